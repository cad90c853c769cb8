"""Times and members from paths, for files that do not hold them."""

import re
from collections import defaultdict

from .spelling import member_label
from .times import Moment, seconds_at

_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
_DEFAULT_FORMAT = "%Y%m%d%H"
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zip)$")
# Between the path of a zip and the name of a file in it.
INSIDE_ZIP = "!/"


class Template:
    """A pattern for the end of a path, such as `{start:%Y%m%d%H}/mem{member}/f{lead:03d}.nc`."""

    def __init__(self, text: str) -> None:
        self.text = text.strip().replace("\\", "/")
        self._groups: list[tuple[str, str]] = []
        # Literal text and placeholders alternate.
        parts = re.split(r"\{([^{}]*)\}", re.sub(r"^(\.\.?/)+", "", self.text))
        pattern = "".join(
            self._placeholder(part) if index % 2 else _literal(part)
            for index, part in enumerate(parts)
        )
        self._regex = re.compile(f"(?:^|/){pattern.removeprefix('/')}$")
        if not self._groups:
            raise ValueError("it holds none of {start}, {valid}, {lead} and {member}")
        for name in "start", "valid":
            codes = {code for group, code in self._groups if group == name}
            if codes and not (codes & {"Y", "y"} and ("j" in codes or codes >= {"m", "d"})):
                raise ValueError(f"{{{name}}} needs a year, a month and a day, as in %Y%m%d")

    def _placeholder(self, text: str) -> str:
        name, _, form = (part.strip() for part in text.partition(":"))
        if name in ("lead", "member"):
            self._groups.append((name, ""))
            if width := re.fullmatch(r"0?(\d)d?", form):
                return rf"(\d{{{width[1]},}})"
            return r"(\d+)" if name == "lead" else r"([^/]+?)"
        if name not in ("start", "valid"):
            raise ValueError(f"{{{name}}} is none of {{start}}, {{valid}}, {{lead}} and {{member}}")
        pattern = ""
        for index, part in enumerate(re.split(r"%(.)", form or _DEFAULT_FORMAT)):
            if index % 2 and part not in _DIGITS:
                raise ValueError(f"%{part} is none of {', '.join('%' + code for code in _DIGITS)}")
            if index % 2:
                self._groups.append((name, part))
            pattern += rf"(\d{{{_DIGITS[part]}}})" if index % 2 else re.escape(part)
        return pattern

    def matches(self, path: str) -> bool:
        return self._search(path) is not None

    def _search(self, path: str) -> re.Match[str] | None:
        """A compressed file also goes by its plain name; a zip is a folder, or else the file."""
        archive, inside, name = path.partition(INSIDE_ZIP)
        forms = [path]
        if inside:
            folders = archive, _COMPRESSED.sub("", archive), archive.rpartition("/")[0]
            forms = [*(f"{folder}/{name}" for folder in folders), archive]
        plain = (one for form in forms for one in (_COMPRESSED.sub("", form), form))
        return next(filter(None, map(self._regex.search, plain)), None)

    def apply(self, path: str, moment: Moment) -> Moment:
        """What the path says wins; the file supplies the rest. ValueError if it is no date."""
        match = self._search(path)
        found: dict[str, dict[str, str]] = defaultdict(dict)
        for (name, code), text in zip(self._groups, match.groups() if match else (), strict=True):
            found[name][code] = text
        times: dict[str, int] = {
            name: _seconds(found[name], moment.calendar)
            for name in ("start", "valid")
            if name in found
        }
        if "lead" in found:
            times["lead"] = 3600 * int(found["lead"][""])
        for name in "valid", "lead", "start":
            if len(times) < 2 and name not in times and getattr(moment, name) is not None:
                times[name] = getattr(moment, name)
        member = member_label(found["member"][""]) if "member" in found else moment.member
        start, lead, valid = map(times.get, ("start", "lead", "valid"))
        return Moment(start, lead, valid, member, moment.calendar).completed()


def _literal(text: str) -> str:
    if "{" in text or "}" in text:
        raise ValueError("a brace has no partner")
    return "[^/]*".join(re.escape(part) for part in re.split(r"\*+", text))


def _seconds(digits: dict[str, str], calendar: str) -> int:
    number = {code: int(text) for code, text in digits.items()}
    year = number["Y"] if "Y" in number else 1950 + (number["y"] - 50) % 100
    clock = tuple(number.get(code, 0) for code in "HMS")
    if "j" in number:
        return seconds_at((year, 1, 1, *clock), calendar) + 86400 * (number["j"] - 1)
    return seconds_at((year, number["m"], number["d"], *clock), calendar)

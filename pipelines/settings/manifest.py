"""YAML manifests as people save them, read within fixed limits."""

import codecs
import glob
import os
import re
from pathlib import Path
from typing import Any

import yaml

from bstats.errors import BstatsError

LARGEST_BYTES = 256 * 1024
DEEPEST_NESTING = 8
MOST_VALUES = 10_000

_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)
# A dollar in one of these may be part of a name or of a password.
_LITERAL_KEYS = ("names", "grib_keys", "storage_options")


class _Loader(yaml.SafeLoader):
    """Leaves 0600, 12:00 and dates as text: YAML 1.1 would make other numbers of them."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                problem = f"the key '{key.value}' is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.bool_values = yaml.SafeLoader.bool_values | {".true.": True, ".false.": False}
_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false|yes|no|on|off|\.true\.|\.false\.",
    "int": r"[-+]?(0|[1-9]\d{0,17})",
    "float": r"[-+]?((\d+\.\d*|\.\d+)(e[-+]?\d+)?|\d+e[-+]?\d+)",
}.items():
    _regex = re.compile(f"^(?:{_pattern})$", re.IGNORECASE)
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", _regex, None)


def read_manifest(path: Path) -> dict[str, Any]:
    """The keys of a manifest, with its paths made absolute."""
    text = _text(path)
    try:
        _check_limits(path, text)
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise BstatsError(
            f"{path}{line}: {error.problem}. Write one 'key: value' a line, indent with spaces, "
            "and put quotes round a value that starts with * or {."
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        raise BstatsError(f"{path} is not a YAML manifest: {error}") from None
    if not isinstance(content, dict):
        raise BstatsError(f"{path} must hold 'key: value' lines, such as 'sources: forecasts/'.")
    keys = {re.sub(r"[- ]", "_", str(key).strip().lower()): value for key, value in content.items()}
    if len(keys) < len(content):
        raise BstatsError(f"{path} gives one key twice, in two spellings. Remove one.")
    keys = {
        key: value if key in _LITERAL_KEYS else _expanded(value, key, path)
        for key, value in keys.items()
        if value is not None
    }
    return _anchored(keys, path.absolute().parent)


def _expanded(value: Any, key: str, path: Path) -> Any:
    """With the environment's $NAME and ${NAME} filled in, unless files have that very name."""
    if isinstance(value, list):
        return [_expanded(item, key, path) for item in value]
    if isinstance(value, dict):
        return {name: _expanded(item, key, path) for name, item in value.items()}
    if not isinstance(value, str) or not _VARIABLE.search(value):
        return value
    pattern = re.sub(r"(?<!\$)\{[^}]*\}", _stars, value) if key == "path_template" else value
    if any(glob.iglob(pattern, root_dir=path.parent, recursive=True)):  # noqa: PTH207
        return value

    def setting(variable: re.Match[str]) -> str:
        # An address may have a dollar of its own, so there only ${NAME} is a variable.
        if variable[1] and "://" in value:
            return variable[0]
        if not (text := os.environ.get(variable[1] or variable[2])):
            raise BstatsError(
                f"{path}: {key} uses {variable[0]}, which is empty or not set. Export it, or "
                "write its value out."
            )
        return text

    return _VARIABLE.sub(setting, value)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise BstatsError(f"Cannot read the manifest {path}: {error.strerror}.") from None
    if len(raw) > LARGEST_BYTES:
        raise BstatsError(
            f"{path} is larger than the {LARGEST_BYTES // 1024} KiB that a manifest may be. "
            "Name folders or globs in place of single files."
        )
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    text = re.sub(r"\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    # What word processors and web pages make of spaces and quotes.
    text = text.replace("\u00a0", " ").replace("\u200b", "").expandtabs(4)
    text = re.sub(r"(?<![^\s\[,{])“([^”\n]*)”", r'"\1"', text)
    return re.sub(r"(?<![^\s\[,{])‘([^’\n]*)’", r"'\1'", text)


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def _check_limits(path: Path, text: str) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent):
            raise BstatsError(
                f"{path}: a manifest may not use YAML aliases (*{event.anchor}). Write the value "
                "out; if it is a glob, put quotes round it."
            )
        if depth > DEEPEST_NESTING:
            raise BstatsError(f"{path} is nested deeper than the limit of {DEEPEST_NESTING}.")
        if count > MOST_VALUES:
            raise BstatsError(
                f"{path} holds more than the limit of {MOST_VALUES} values. "
                "Name folders or globs in place of single files."
            )


def _anchored(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    def anchor(entry: Any, base: str) -> Any:
        if isinstance(entry, bool) or not isinstance(entry, str | int) or "://" in str(entry):
            return entry
        text = str(Path(str(entry).strip().replace("\\", "/")).expanduser())
        return str(folder / text if (folder / text).exists() else Path(base) / text)

    if "sources" not in keys and isinstance(keys.get("path_template"), str):
        keys["sources"] = re.sub(r"(\{[^}]*\}|\*)+", _stars, keys["path_template"])
    if "sources" in keys:
        entries = keys["sources"] if isinstance(keys["sources"], list) else [keys["sources"]]
        keys["sources"] = [anchor(entry, glob.escape(str(folder))) for entry in entries]
    if "balance" in keys:
        keys["balance"] = anchor(keys["balance"], str(folder))
    return keys


def _stars(placeholder: re.Match[str]) -> str:
    return "/".join("*" for _ in placeholder[0].split("/"))

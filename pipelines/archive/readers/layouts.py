"""Which convention a file of named arrays follows, and which of its groups are read."""

from collections.abc import Iterator

from ...settings.quantities import WITNESSES
from ...settings.spelling import some
from . import groups
from .cf import layout as cf
from .headers import Arrays, Contents, Header
from .records import Entry, File, OwnOutput, Scan
from .wrf import layout as wrf

_WITH_STATES = ("bstats analysis", "bstats draws")


def scan(file: File, arrays: Arrays, context: Scan) -> Iterator[Entry]:
    attrs = arrays.attrs()
    kind = str(attrs.get("format", ""))
    if kind.startswith("bstats") and not (context.reads_own_output and kind in _WITH_STATES):
        raise OwnOutput
    headers, is_used, is_aloft = arrays.headers(), False, False
    top = {name: header for name, header in headers.items() if "/" not in name}
    for entry in _entries(Contents(file, arrays, top, attrs, context)):
        if not is_aloft:
            stacks = [stack for stack in entry.stacks if stack.quantity not in WITNESSES]
            is_used, is_aloft = is_used or bool(stacks), any(stack.levels for stack in stacks)
        yield entry
    names = groups.groups_in(headers)
    if names and is_aloft:
        context.note(f"Fields lie at the top of the files, so groups are not read: {some(names)}.")
        return
    for group in names:
        for entry in _in_group(file, arrays, headers, group, context):
            is_used = True
            yield entry
    if not is_used:
        context.unused_fields.update(dict.fromkeys(_described(headers)))


def _entries(contents: Contents) -> Iterator[Entry]:
    layout = wrf if wrf.recognises(contents.headers, contents.attrs) else cf
    return layout.scan(contents)


def _in_group(
    file: File, arrays: Arrays, headers: dict[str, Header], group: str, context: Scan
) -> Iterator[Entry]:
    paths = groups.scope(headers, group)
    inner = groups.GroupArrays(arrays, group, paths)
    if str((attrs := inner.attrs()).get("format", "")).startswith("bstats"):
        return
    own = groups.Group(file, group, tuple(paths.items()))
    for entry in _entries(Contents(own, inner, inner.among(headers), attrs, context)):
        # An inherited field is read where it lies.
        stacks = tuple(
            stack for stack in entry.stacks if f"{group}/{stack.name.split('+')[0]}" in headers
        )
        if stacks:
            yield entry._replace(stacks=stacks)


def _described(headers: dict[str, Header]) -> list[str]:
    """The variables with the most dimensions first."""
    names = [name for name, header in headers.items() if header.dims not in ((), (name,))]
    names.sort(key=lambda name: -len(headers[name].dims))
    return [f"{name}({', '.join(headers[name].dims)})" for name in names]

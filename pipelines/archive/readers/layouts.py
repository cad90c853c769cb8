"""Which convention a file of named arrays follows."""

from collections.abc import Iterator

from . import wrf
from .arrays import Arrays, Contents
from .cf import layout as cf
from .records import Entry, File, OwnOutput, Scan

_WITH_STATES = ("bstats analysis", "bstats draws")


def scan(file: File, arrays: Arrays, context: Scan) -> Iterator[Entry]:
    attrs = arrays.attrs()
    kind = str(attrs.get("format", ""))
    if kind.startswith("bstats") and not (context.reads_own_output and kind in _WITH_STATES):
        raise OwnOutput
    headers = arrays.headers()
    layout = wrf if wrf.recognises(headers, attrs) else cf
    return layout.scan(Contents(file, arrays, headers, attrs, context))

"""Which convention a file of named arrays follows."""

from collections.abc import Iterator

from . import cf, wrf
from .arrays import Arrays, Contents
from .records import Entry, File, OwnOutput, Scan


def scan(file: File, arrays: Arrays, context: Scan) -> Iterator[Entry]:
    attrs = arrays.attrs()
    if str(attrs.get("format", "")).startswith("bstats"):
        raise OwnOutput
    headers = arrays.headers()
    layout = wrf if wrf.recognises(headers, attrs) else cf
    return layout.scan(Contents(file, arrays, headers, attrs, context))

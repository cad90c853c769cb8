"""Which convention a file of named arrays follows."""

from collections.abc import Iterator

from . import cf, wrf
from .arrays import Arrays, Contents
from .records import Entry, File, Scan


def scan(file: File, arrays: Arrays, context: Scan) -> Iterator[Entry]:
    headers, attrs = arrays.headers(), arrays.attrs()
    layout = wrf if wrf.recognises(headers, attrs) else cf
    return layout.scan(Contents(file, arrays, headers, attrs, context))

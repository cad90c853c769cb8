"""Variables beside wind, T, humidity and ps: the known ones, their transforms, and their record."""

from .known import KNOWN, SETS
from .notes import extras_notes
from .record import extras_attrs, extras_of, table_of, table_with, with_bases
from .transforms import changed_by, slope_of, transformed, transformed_row

__all__ = [
    "KNOWN",
    "SETS",
    "changed_by",
    "extras_attrs",
    "extras_notes",
    "extras_of",
    "slope_of",
    "table_of",
    "table_with",
    "transformed",
    "transformed_row",
    "with_bases",
]

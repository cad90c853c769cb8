"""An archive's files: on disk or through fsspec, plain or compressed."""

from .finding import find, natural_order
from .opening import head, hold, is_plain, is_zarr_group, open_binary, signature, whole
from .places import is_url, storage_options

__all__ = [
    "find",
    "head",
    "hold",
    "is_plain",
    "is_url",
    "is_zarr_group",
    "natural_order",
    "open_binary",
    "signature",
    "storage_options",
    "whole",
]

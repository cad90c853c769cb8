"""An archive's files: on disk or through fsspec, plain or compressed."""

from .finding import find, is_zipped_store, natural_order
from .opening import head, hold, is_plain, is_zarr_group, open_binary, signature, whole
from .places import is_url, storage_options

__all__ = [
    "find",
    "head",
    "hold",
    "is_plain",
    "is_url",
    "is_zarr_group",
    "is_zipped_store",
    "natural_order",
    "open_binary",
    "signature",
    "storage_options",
    "whole",
]

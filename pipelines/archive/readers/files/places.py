"""Paths that carry what it takes to open them.

They are text, so that messages, templates and stores see a plain path. The rest travels only in a
pickle: storage options reach the workers, and are written nowhere.
"""

from collections.abc import Mapping
from typing import Any, Self

from ....settings.template import INSIDE_ZIP


class Url(str):
    options: Mapping[str, Any]
    # Asked for once, and not at each opening.
    is_file: bool = False
    size: int | None = None
    # What an HTTP server says of when the file last changed.
    version: str = ""
    magic: bytes | None = None
    gives_ranges: bool = True

    def __new__(cls, text: str, options: Mapping[str, Any] | None = None) -> Self:
        url = super().__new__(cls, text)
        url.options = options or {}
        return url


class Member(str):
    """A file in a zip."""

    archive: str
    name: str

    @classmethod
    def of(cls, archive: str, name: str) -> Self:
        member = cls(f"{archive}{INSIDE_ZIP}{name}")
        member.archive, member.name = archive, name
        return member


def is_url(path: str) -> bool:
    return "://" in path


def as_url(path: str) -> Url:
    return path if isinstance(path, Url) else Url(path)


def storage_options(path: str) -> dict[str, Any] | None:
    """For a library that opens the URL itself."""
    return dict(as_url(path).options) or None

"""A group of a NetCDF-4 file or a Zarr store, as a file of its own (CF 2.7)."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .headers import Arrays, Header, Index, OpenArrays
from .records import Position

_LINKS = ("coordinates", "grid_mapping", "formula_terms")


def groups_in(headers: dict[str, Header]) -> list[str]:
    return list(dict.fromkeys(posixpath.dirname(name) for name in headers if "/" in name))


def _lineage(group: str) -> list[str]:
    parts = group.split("/")
    return ["/".join(parts[:count]) for count in range(len(parts) + 1)]


def scope(headers: dict[str, Header], group: str) -> dict[str, str]:
    """The path of each variable that a group has, inherits, or refers to in another group."""
    paths = {
        posixpath.basename(path): path
        for above in _lineage(group)
        for path in headers
        if posixpath.dirname(path) == above
    }
    for path in list(paths.values()):
        for word in " ".join(map(headers[path].text, _LINKS)).split():
            target = posixpath.normpath(posixpath.join("/", posixpath.dirname(path), word))[1:]
            if "/" in word and target in headers:
                paths[posixpath.basename(target)] = target
    return paths


class GroupArrays:
    def __init__(self, whole: Arrays, group: str, paths: dict[str, str]) -> None:
        self.whole, self.group, self.paths = whole, group, paths
        self.omits_chunks = whole.omits_chunks

    def attrs(self, group: str = "") -> dict[str, Any]:
        return {k: v for above in _lineage(self.group) for k, v in self.whole.attrs(above).items()}

    def headers(self) -> dict[str, Header]:
        return self.among(self.whole.headers())

    def among(self, headers: dict[str, Header]) -> dict[str, Header]:
        return {name: _with_plain_links(headers[path]) for name, path in self.paths.items()}

    def read(self, name: str, index: Index | None = None) -> Any:
        return self.whole.read(self.paths[name], index)


def _with_plain_links(header: Header) -> Header:
    links = {
        key: " ".join(map(posixpath.basename, header.text(key).split()))
        for key in _LINKS
        if key in header.attrs
    }
    return header._replace(attrs=header.attrs | links)


@dataclass(frozen=True)
class Group:
    whole: Any
    group: str
    paths: tuple[tuple[str, str], ...]

    @property
    def path(self) -> str:
        return str(self.whole.path)

    @contextmanager
    def open(self) -> Iterator[OpenArrays]:
        with self.whole.open() as opened:
            yield OpenArrays(GroupArrays(opened.arrays, self.group, dict(self.paths)))

    def identity(self, locator: Any, position: Position) -> str:
        return f"{self.whole.identity(locator, position, self.group)} {self.group}"

    def to_xarray(self) -> Any:
        """The group, with the coordinates that it takes from others."""
        dataset = self.whole.to_xarray(self.group)
        for name, path in self.paths:
            if (other := posixpath.dirname(path)) != self.group:
                with self.whole.to_xarray(other) as source:
                    if source.variables[name].ndim <= 2:
                        dataset[name] = source.variables[name].compute()
        return dataset

"""Finding an archive's files, on disk or through fsspec."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from bstats.errors import BstatsError

_STORE_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


def is_url(path: str) -> bool:
    return "://" in path


def filesystem(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise BstatsError(f"Cannot open {url}: {error}") from None


def open_binary(path: str) -> IO[bytes]:
    if not is_url(path):
        return Path(path).open("rb")
    system, inner = filesystem(path)
    return system.open(inner, "rb")


def signature(path: str) -> str:
    """Changes when the file is replaced or rewritten."""
    if is_url(path):
        system, inner = filesystem(path)
        return f"{path} {system.ukey(inner)}"
    status = Path(path).stat()
    return f"{os.path.realpath(path)} {status.st_size} {status.st_mtime_ns}"


def is_zarr_group(path: str) -> bool:
    """Whether this is the folder of a Zarr group."""
    if not is_url(path):
        return Path(path).is_dir() and any(Path(path, name).exists() for name in _STORE_MARKERS)
    system, inner = filesystem(path)
    return any(system.exists(f"{inner.rstrip('/')}/{name}") for name in _STORE_MARKERS)


def find(sources: tuple[str, ...]) -> tuple[list[str], list[Path]]:
    """Every file and Zarr store, once each; and the local files and folders that were named."""
    found: dict[str, str] = {}
    roots: list[Path] = []
    for source in sources:
        source = source.removeprefix("file://")
        if is_url(source):
            found |= {url: url for url in _remote(source)}
            continue
        for root in _local(source):
            roots.append(root)
            for path in _walk(root, set()):
                found.setdefault(os.path.realpath(path), str(path))
    return list(found.values()), roots


def natural_order(text: Any) -> list[Any]:
    """A sort key that puts 9 before 10."""
    parts = re.split(r"(\d+)", str(text))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _local(source: str) -> list[Path]:
    path = Path(source).expanduser()
    if os.path.lexists(path):
        return [path.absolute()]
    matches = glob.glob(str(path), recursive=True)  # noqa: PTH207
    if not matches:
        what = "Nothing matches" if glob.has_magic(source) else "There is no file or folder"
        raise BstatsError(f"{what} {source}. Check the path.")
    return [Path(match).absolute() for match in sorted(matches, key=natural_order)]


def _walk(path: Path, above: set[Path]) -> Iterator[Path]:
    if not path.is_dir() or is_zarr_group(str(path)):
        yield path
    elif (real := path.resolve()) not in above:
        try:
            children = sorted(path.iterdir(), key=lambda child: natural_order(child.name))
        except OSError as error:
            raise BstatsError(f"Cannot list the folder {path}: {error.strerror}.") from None
        for child in children:
            # Hidden folders hold snapshots and version control, not forecasts.
            if not (child.name.startswith(".") and child.is_dir()):
                yield from _walk(child, above | {real})


def _remote(url: str) -> list[str]:
    system, inner = filesystem(url)
    # In a chain such as zip://*.nc::file:///a.zip, only the first link names the file.
    first, link, rest = url.partition("::")

    def address(path: str) -> str:
        if link:
            return f"{first.partition('://')[0]}://{path}::{rest}"
        return str(system.unstrip_protocol(path))

    def walk(path: str) -> Iterator[str]:
        if is_zarr_group(address(path)) or system.isfile(path):
            yield address(path)
        elif system.isdir(path):
            for child in sorted(system.ls(path, detail=False), key=natural_order):
                if child.rstrip("/") != path.rstrip("/"):
                    yield from walk(child)

    try:
        tops = sorted(system.glob(inner), key=natural_order) if glob.has_magic(inner) else [inner]
        urls = [found for top in tops for found in walk(top)]
    except OSError as error:
        raise BstatsError(f"Cannot list {url}: {error}") from None
    if not urls:
        raise BstatsError(f"There is nothing at {url}. Check the address.")
    return urls

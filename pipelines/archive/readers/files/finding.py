"""Finding an archive's files: in folders, behind URLs and in zips."""

import glob
import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from bstats.errors import BstatsError

from . import remote
from .opening import STORE_MARKERS, ZIP_MAGIC, is_zarr_group, magic, open_zip
from .places import Member, Url, is_url

_ADVICE = (
    "Check the address. Access is set by 'storage_options' in a manifest: {anon: true} for an "
    "open S3 bucket."
)


def find(
    sources: tuple[str, ...], options: Mapping[str, Any] | None = None
) -> tuple[list[str], list[Path]]:
    """Every file and Zarr store, once each; and the local files and folders that were named.

    `options` are fsspec's storage options, which the URLs that are found carry with them.
    """
    found: dict[str, str] = {}
    roots: list[Path] = []
    for source in sources:
        source = source.removeprefix("file://")
        if is_url(source):
            found |= {url: url for url in _remote(Url(source, options))}
            continue
        for root in _local(source):
            roots.append(root)
            for path in _walk(root, set()):
                found.setdefault(os.path.realpath(path), str(path))
    return [member for path in found.values() for member in _members(path)], roots


def _members(path: str) -> list[str]:
    """The files in a zip; else the path itself, whose faults the survey then reports."""
    if PurePosixPath(path).name.startswith(".") or (isinstance(path, Url) and not path.is_file):
        return [path]
    try:
        if not magic(path).startswith(ZIP_MAGIC):
            return [path]
        with open_zip(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
    except (OSError, zipfile.BadZipFile):
        return [path]
    if _hold_a_store(names):
        return [path]
    return [Member.of(path, name) for name in sorted(names, key=natural_order)]


def _hold_a_store(names: list[str]) -> bool:
    return any(PurePosixPath(name).name in STORE_MARKERS for name in names)


def is_zipped_store(path: str, head: bytes) -> bool:
    if not head.startswith(ZIP_MAGIC):
        return False
    try:
        with open_zip(path) as archive:
            return _hold_a_store(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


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


def _remote(url: Url) -> list[Url]:
    system, inner = remote.filesystem(url)
    # In a chain such as zip://*.nc::file:///a.zip, only the first link names the file.
    first, link, rest = url.partition("::")
    is_http = remote.is_http(url)

    def address(path: str) -> Url:
        if link:
            return Url(f"{first.partition('://')[0]}://{path}::{rest}", url.options)
        return Url(system.unstrip_protocol(path), url.options)

    def walk(path: str) -> Iterator[Url]:
        found = address(path)
        found.is_file = _is_http_file(found) if is_http else system.isfile(path)
        if found.is_file or is_zarr_group(found):
            yield found
        elif inside := children(path):
            for child in inside:
                yield from walk(child)
        elif is_http and not path.endswith("/"):
            # A page in place of a file, or no answer: the survey says which.
            yield found

    def children(path: str) -> list[str]:
        folder = path.rstrip("/")
        if not is_http:
            listed = system.ls(path, detail=False) if system.isdir(path) else []
        elif path.endswith("/") or system.exists(path):
            # An index page also links to its parent, and to itself in other orders.
            links = system.ls(f"{folder}/", detail=False) if system.isdir(f"{folder}/") else []
            listed = [
                one for one in links if not re.search(r"[?#]|/\.\.?(/|$)", one[len(folder) :])
            ]
        else:
            listed = []
        return sorted((one for one in listed if one.rstrip("/") != folder), key=natural_order)

    try:
        with remote.failing_as_os_error(url):
            # The ? of a query is no wildcard.
            is_pattern = glob.has_magic(inner.partition("?")[0] if is_http else inner)
            tops = sorted(system.glob(inner), key=natural_order) if is_pattern else [inner]
            urls = [found for top in tops for found in walk(top)]
            if is_http and urls == [url] and not is_zarr_group(urls[0]):
                magic(urls[0])
    except OSError as error:
        raise BstatsError(f"Cannot list {url}: {error}. {_ADVICE}") from None
    if not urls:
        raise BstatsError(f"There is nothing at {url}. {_ADVICE}")
    return urls


def _is_http_file(url: Url) -> bool:
    """HTTP has no folders, only pages of links."""
    try:
        return not url.endswith("/") and not magic(url).lstrip().startswith(b"<")
    except OSError:
        return False

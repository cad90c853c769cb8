"""The bytes of a file, wherever it is and however it was compressed."""

import bz2
import gzip
import lzma
import mmap
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from . import remote
from .places import Member, Url, is_url
from .ranges import read_up_to
from .unpacked import Copies, Copy

STORE_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
ZIP_MAGIC = b"PK\x03\x04"
_STREAMS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b\x08", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90|.{0,5}$)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_MAGIC_BYTES, _BLOCK_BYTES = 16, 2**20
_COPIES = Copies()


def magic(path: str) -> bytes:
    """The first bytes as they are stored; none for a folder."""
    if is_url(path):
        return remote.examined(path).magic or b""
    if Path(path).exists() and not Path(path).is_file():
        return b""
    with Path(path).open("rb", buffering=0) as file:
        return file.read(_MAGIC_BYTES)


def _compression(first: bytes) -> str | None:
    return next((name for name, (mark, _) in _STREAMS.items() if re.match(mark, first)), None)


def _needs_copy(path: str) -> bool:
    if isinstance(path, Member):
        return True
    if is_url(path) and not (path := remote.examined(path)).gives_ranges:
        return True
    return _compression(magic(path)) is not None


def is_plain(path: str) -> bool:
    """Whether a library can open it by its name."""
    return not is_url(path) and not _needs_copy(path)


def _open_stored(path: str) -> IO[bytes]:
    return remote.open_url(remote.examined(path)) if is_url(path) else Path(path).open("rb")


@contextmanager
def _stream(path: str) -> Iterator[IO[bytes]]:
    """The unpacked bytes, from the start. OSError says what is wrong with the packing."""
    kind = None
    with ExitStack() as stack:
        try:
            if isinstance(path, Member):
                kind, archive = "zip", stack.enter_context(open_zip(path.archive))
                file: Any = stack.enter_context(archive.open(path.name))
                first = file.peek(_MAGIC_BYTES)
            else:
                first, file = magic(path), stack.enter_context(_open_stored(path))
            if name := _compression(first):
                kind, file = name, stack.enter_context(_STREAMS[name][1](file))
            yield file
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if kind is None or getattr(error, "errno", None):
                raise
            raise OSError(f"it is a truncated or corrupt {kind} file ({error})") from None
        except (RuntimeError, KeyError) as error:
            # A password, a method such as Deflate64, or a zip that has changed.
            raise OSError(f"it cannot be taken from its zip ({error}), so unzip it") from None


@contextmanager
def open_zip(path: str) -> Iterator[zipfile.ZipFile]:
    with open_binary(path) as file, zipfile.ZipFile(file) as archive:
        yield archive


def _blocks(path: str) -> Iterator[bytes]:
    with _stream(path) as file:
        while block := file.read(_BLOCK_BYTES):
            yield block


def hold(path: str) -> Copy | None:
    """While the result is kept, the file is not unpacked again. None if it needs no unpacking."""
    if not _needs_copy(path):
        return None
    return _COPIES.get(signature(path), lambda: Copy(path, _blocks(path)))


def open_binary(path: str) -> IO[bytes]:
    copy = hold(path)
    return copy.open() if copy else _open_stored(path)


def whole(path: str) -> bytes | mmap.mmap:
    """All of the file, for a library that reads from memory."""
    if copy := hold(path):
        return copy.mapped()
    with _open_stored(path) as file:
        return file.read()


def head(path: str, count: int) -> bytes:
    """The first bytes once unpacked; none for a folder or a store."""
    if not isinstance(path, Member):
        if (is_url(path) and is_zarr_group(path)) or not (first := magic(path)):
            return b""
        if first.startswith(ZIP_MAGIC):
            _refuse_zip(path)
    with _stream(path) as file:
        return read_up_to(file, count)


def _refuse_zip(path: str) -> None:
    """The survey meets a zip only if its members could not be listed, or are a Zarr store."""
    try:
        with open_zip(path):
            pass
    except zipfile.BadZipFile:
        raise OSError("it is a truncated or corrupt zip file") from None


def signature(path: str) -> str:
    """Changes when the file is replaced or rewritten."""
    if isinstance(path, Member):
        return f"{signature(path.archive)} {path.name}"
    if remote.is_http(path):
        # fsspec's key takes an HTTP file never to change.
        url = remote.examined(path)
        return f"{url} {url.size} {url.version}"
    if is_url(path):
        system, inner = remote.filesystem(path)
        with remote.failing_as_os_error(path):
            return f"{path} {system.ukey(inner)}"
    status = Path(path).stat()
    return f"{os.path.realpath(path)} {status.st_size} {status.st_mtime_ns}"


def is_zarr_group(path: str) -> bool:
    """Whether this is the folder of a Zarr group."""
    if isinstance(path, Member) or (isinstance(path, Url) and path.is_file):
        return False
    if not is_url(path):
        return Path(path).is_dir() and any(Path(path, name).exists() for name in STORE_MARKERS)
    system, inner = remote.filesystem(path)
    with remote.failing_as_os_error(path):
        return any(system.exists(f"{inner.rstrip('/')}/{name}") for name in STORE_MARKERS)

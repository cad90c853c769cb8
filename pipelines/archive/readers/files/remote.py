"""Files behind a URL. Only the bytes that are asked for are fetched."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

from bstats.errors import BstatsError

from .places import Url, as_url
from .ranges import open_ranges, read_up_to

_MAGIC_BYTES = 16


def filesystem(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.core.url_to_fs(str(url), **as_url(url).options)
    except (ImportError, TypeError, ValueError) as error:
        raise BstatsError(f"Cannot open {url}: {_reason(url, error)}") from None


def is_http(url: str) -> bool:
    return url.startswith(("http://", "https://")) and "::" not in url


@contextmanager
def failing_as_os_error(url: str) -> Iterator[None]:
    try:
        yield
    except (BstatsError, MemoryError):
        raise
    except Exception as error:  # Each file system has errors of its own.
        raise OSError(_reason(url, error)) from None


def _reason(url: str, error: BaseException) -> str:
    """Without the values of the storage options, since reasons become notes in a B file."""
    if isinstance(error, FileNotFoundError):
        return _reason(url, error.__cause__) if error.__cause__ else "it was not found"
    text = str(error) or type(error).__name__
    if isinstance(status := getattr(error, "status", None), int):
        text = f"the server answered {status}"
    for secret in _texts(as_url(url).options):
        text = text.replace(secret, "...")
    return text


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
    elif isinstance(value, str) and len(value) > 3:
        yield value


def examined(path: str) -> Url:
    """The URL with its first bytes, and with its size if the server gives ranges."""
    url = as_url(path)
    if url.magic is None:
        system, inner = filesystem(url)
        with failing_as_os_error(url):
            info = system.info(inner)
            url.size, url.version = (
                info.get("size"),
                info.get("Last-Modified", info.get("ETag", "")),
            )
            if is_http(url):
                first = _first_bytes(url, system.kwargs.get("headers", {}))
                url.gives_ranges = len(first) <= _MAGIC_BYTES and url.size is not None
            else:
                with open_url(url) as file:
                    first = file.read(_MAGIC_BYTES)
        url.magic = first[:_MAGIC_BYTES]
    return url


def _first_bytes(url: Url, headers: Mapping[str, str]) -> bytes:
    """More than were asked for if the server ignores ranges; a stream stops it sending all."""
    ranged = {**headers, "Range": f"bytes=0-{_MAGIC_BYTES - 1}"}
    system, inner = filesystem(Url(url, {**url.options, "headers": ranged}))
    with system.open(inner, "rb", block_size=0, size=url.size) as stream:
        return read_up_to(stream, _MAGIC_BYTES + 1)


def open_url(url: Url) -> IO[bytes]:
    """From a server that gives no ranges, a stream that cannot seek."""
    system, inner = filesystem(url)

    def fetch(start: int, end: int) -> bytes:
        with failing_as_os_error(url):
            data = system.cat_file(inner, start=start, end=end)
        return data[start:end] if len(data) > end - start else data

    # fsspec's own files read up to 50 MiB ahead. Those of archives and caches are local.
    if url.gives_ranges and url.size is not None and "::" not in url:
        return open_ranges(fetch, url.size)
    with failing_as_os_error(url):
        return system.open(inner, "rb", **({} if url.gives_ranges else {"block_size": 0}))

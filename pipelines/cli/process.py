"""Settings that a program may make for its own process, and a library may not."""

import atexit
import ctypes
import gc
import os
import signal
import sys
from contextlib import AbstractContextManager, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from bstats.errors import BstatsError

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_MALLOC_OPTIONS = {-1: 128 * 2**20, -3: 32 * 2**20}
_HANG_UP = getattr(signal, "SIGHUP", None)


class Stopped(KeyboardInterrupt):
    """By the signal that is its argument. Unwinding removes scratch files and cancels jobs."""


def own_the_process() -> None:
    # Idle BLAS threads spin, and the parallelism is Dask's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Cluster file systems may refuse HDF5's locks, and no file here is changed in place.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # A batch system sends the first at the wall time, and a lost terminal the second.
    signal.signal(signal.SIGTERM, _unwind)
    if _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:
        signal.signal(_HANG_UP, _unwind)
    # Imports make many objects and no garbage, and at exit there is no need to look for any.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    _start_xarray_without_dask_arrays()


def _unwind(number: int, _: object) -> None:
    # A hang-up comes from both the terminal and the shell; the second must not cut the tidying.
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Stopped(signal.Signals(number))


def stopped_status(stop: KeyboardInterrupt) -> int:
    """130 for Ctrl-C and SIGTERM. After a hang-up the process ends by that signal."""
    cause = stop.args[0] if isinstance(stop, Stopped) else None
    with suppress(OSError):
        print(f"bstats: stopped{f' by {cause.name}' if cause else ''}.", file=sys.stderr)
    if cause and cause == _HANG_UP:
        signal.signal(cause, signal.SIG_DFL)
        signal.raise_signal(cause)
    return 130


class _CheckedOutput:
    """Tells a failure of standard output from that of any other file."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            count = self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            # Python would try what is left again at exit, and print a traceback.
            with suppress(OSError), Path(os.devnull).open("w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if isinstance(error, BrokenPipeError):
                raise
            raise BstatsError(
                f"Cannot write to standard output: {error.strerror}. What was printed is "
                "incomplete; free some space, or send it elsewhere."
            ) from error
        return count


def checked_output() -> AbstractContextManager[Any]:
    return redirect_stdout(sys.stdout and cast(TextIO, _CheckedOutput(sys.stdout)))


def _start_xarray_without_dask_arrays() -> None:
    """xarray looks once for dask.array, whose import takes half a second. No command uses it."""
    if "dask.array" in sys.modules:
        return
    sys.modules["dask.array"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.Dataset(coords={"x": [0]})
    finally:
        del sys.modules["dask.array"]


def _keep_freed_memory() -> None:
    """Fields are freed as fast as they are made, and pages given back must be faulted in again."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)

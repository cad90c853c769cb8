"""Settings that a program may make for its own process, and a library may not."""

import atexit
import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_MALLOC_OPTIONS = {-1: 128 * 2**20, -3: 32 * 2**20}


def own_the_process() -> None:
    # Idle BLAS threads spin, and the parallelism is Dask's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Cluster file systems may refuse HDF5's locks, and no file here is changed in place.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # A batch system sends this at the wall time; unwinding removes scratch files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Imports make many objects and no garbage, and at exit there is no need to look for any.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    _start_xarray_without_dask_arrays()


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

"""The least that any estimator does: decode each field, and transform each difference, once.

python benchmarks/floor.py TRUNCATION LONGER SHORTER [LONGER SHORTER ...]
"""

import sys
from collections.abc import Iterator

import numpy as np
from ducc0.sht import analysis_2d


def fields(path: str) -> Iterator[np.ndarray]:
    if path.endswith(".nc"):
        import netCDF4

        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            for variable in file.variables.values():
                if variable.ndim >= 2:
                    yield from variable[:].reshape(-1, *variable.shape[-2:])
        return
    import eccodes

    with open(path, "rb") as file:  # noqa: PTH123
        while handle := eccodes.codes_grib_new_from_file(file):
            yield eccodes.codes_get_float_array(handle, "values").reshape(721, 1440)
            eccodes.codes_release(handle)


if __name__ == "__main__":
    truncation, *paths = sys.argv[1:]
    for longer, shorter in zip(paths[::2], paths[1::2], strict=True):
        rule = "GL" if longer.endswith(".nc") else "CC"
        for first, second in zip(fields(longer), fields(shorter), strict=True):
            analysis_2d(map=(first - second)[None], spin=0, lmax=int(truncation), geometry=rule)

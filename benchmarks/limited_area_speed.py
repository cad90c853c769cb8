"""From wrfout files to B and be.dat, against the least work that can take; medians of three runs.

python -m benchmarks.limited_area_speed FOLDER    (keeps about 8 GB of archives there)

The floor reads every field once and takes one cosine transform of each difference.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import netCDF4
import numpy as np
from scipy import fft

PAIRS, STEP = 10, 12e3
# Columns, rows and levels.
USUAL, SMALL, LARGE = (300, 250, 45), (150, 125, 50), (600, 500, 50)
# Each field's mean at the ground and the σ of its errors.
FIELDS = {"U": (5, 2), "V": (0, 2), "T": (-10, 1), "QVAPOR": (5e-3, 3e-4), "P": (0, 40)}
PLANE = ("south_north", "west_east")


def floor(archive: Path) -> None:
    def read(path: Path) -> list[np.ndarray]:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            return [file[name][0] for name in (*FIELDS, "PB", "PSFC")]

    paths = sorted(archive.glob("*/wrfout*"), key=lambda path: path.name)
    for first, second in zip(paths[::2], paths[1::2], strict=True):
        fields = list(zip(read(first), read(second), strict=True))
        rows, columns = fields[-1][0].shape
        for a, b in fields[:4]:
            fft.dctn((a - b)[:, :rows, :columns], axes=(1, 2))


def errors(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Of unit variance, with a red spectrum along all three axes."""
    waves = np.meshgrid(*(np.arange(n, dtype="f4") / n for n in shape), indexing="ij", sparse=True)
    size = (1 + (8 * waves[0]) ** 2) * (1 + 30**2 * (waves[1] ** 2 + waves[2] ** 2)) ** 1.25
    field = fft.idctn(rng.standard_normal(shape, "f4") / size, norm="ortho")
    return field / field.std()


def write(path: Path, size: tuple[int, int, int], start: datetime, valid: datetime) -> None:
    import pyproj

    columns, rows, levels = size
    rng = np.random.default_rng([int(f"{time:%d%H}") for time in (start, valid)])
    eta = 1 - (np.arange(levels) + 0.5) / levels
    x, y = np.meshgrid(*(STEP * (np.arange(n) - (n - 1) / 2) for n in (columns, rows)))
    lambert = pyproj.Proj(proj="lcc", lat_1=30, lat_2=60, lat_0=45, lon_0=10, R=6370e3)
    longitude, latitude = lambert(x, y, inverse=True)
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        file.setncatts({"TITLE": " OUTPUT FROM WRF V4.4 MODEL", "MAP_PROJ": 1, "USE_THETA_M": 0})
        file.setncatts({"DX": STEP, "DY": STEP, "TRUELAT1": 30.0, "TRUELAT2": 60.0})
        file.setncatts({"STAND_LON": 10.0, "CEN_LAT": 45.0, "CEN_LON": 10.0})
        file.START_DATE = file.SIMULATION_START_DATE = f"{start:%Y-%m-%d_%H:%M:%S}"

        def put(name: str, dims: tuple[str, ...], values: np.ndarray, kind: str = "f4") -> None:
            for dim, count in zip(("Time", *dims), (1, *values.shape), strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, count)
            file.createVariable(name, kind, ("Time", *dims))[0] = values

        put("Times", ("DateStrLen",), np.array([*f"{valid:%Y-%m-%d_%H:%M:%S}"], "S1"), "S1")
        put("XLAT", PLANE, latitude)
        put("XLONG", PLANE, longitude)
        put("ZNU", ("bottom_top",), eta)
        put("P_TOP", (), np.array(5e3))
        put("PSFC", PLANE, 1e5 + 60 * errors(rng, (1, rows, columns))[0])
        column = eta[:, None, None]
        put("PB", ("bottom_top", *PLANE), (5e3 + 95e3 * column) * np.ones(x.shape))
        for name, (mean, std) in FIELDS.items():
            wider = name == "V", name == "U"
            dims = (dim + "_stag" * extra for dim, extra in zip(PLANE, wider, strict=True))
            values = mean + std * errors(rng, (levels, rows + wider[0], columns + wider[1]))
            values = values * column**4 if name == "QVAPOR" else values
            put(name, ("bottom_top", *dims), values - 50 * np.log(column) * (name == "T"))


def make(folder: Path, size: tuple[int, int, int]) -> Path:
    archive = folder / "x".join(map(str, size))
    if not archive.exists():
        scratch = archive.with_suffix(".partial")
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            for pair, lead in np.ndindex(PAIRS, 2):
                valid = datetime(2024, 1, 3) + timedelta(hours=12 * pair)
                start = valid - timedelta(hours=12 + 12 * lead)
                path = scratch / f"{start:%Y%m%d%H}" / f"wrfout_d01_{valid:%Y-%m-%d_%H}"
                path.parent.mkdir(parents=True, exist_ok=True)
                pool.submit(write, path, size, start, valid).result()
        scratch.rename(archive)
    return archive


def main(folder: Path) -> None:
    from .archives import BSTATS, run

    def ours(size: tuple[int, int, int], model: str, workers: int = 1) -> list[list]:
        options = ["--leads", "24h", "12h", "--model", model, "--workers", str(workers)]
        sources, b = sorted(make(folder, size).iterdir()), folder / "B.nc"
        export = [*BSTATS, "export", b, "--format", "wrfda", "-o", folder / "be.dat"]
        return [[*BSTATS, "estimate", *sources, *options, "-o", b], *[export] * (model == "wrfda")]

    def measure(*cases: list[list]) -> np.ndarray:
        """CPU seconds, wall seconds and peak MiB of each, in turns."""
        runs = [[np.array([run(step) for step in steps]) for steps in cases] for _ in range(3)]
        totals = [[[*r[:, :2].sum(axis=0), r[:, 2].max() * 1e9 / 2**20] for r in rs] for rs in runs]
        return np.median(totals, axis=0)

    models = "wrfda", "cmc"
    least = [[sys.executable, __file__, make(folder, USUAL), "--floor"]]
    least, *found = measure(least, *(ours(USUAL, model, n) for model in models for n in (1, 2)))
    print(f"floor: {least[0]:.1f} s of CPU, {least[2]:.0f} MiB")
    for model, one, two in zip(models, found[::2], found[1::2], strict=True):
        print(
            f"{model}: {one[0]:.1f} s of CPU, {one[0] / least[0]:.1f} × the floor, "
            f"{one[2]:.0f} MiB; two workers take {two[1] / one[1]:.2f} of one's wall time"
        )
    modules = "pipelines.tasks.estimate", "formats.export"
    imports = [[sys.executable, "-c", f"import bstats.{name}"] for name in modules]
    start_up, *found = measure(imports, ours(SMALL, "wrfda"), ours(LARGE, "wrfda"))[:, 0]
    for size, seconds in zip((SMALL, LARGE), found, strict=True):
        print(f"{size}: {1e6 * (seconds - start_up) / np.prod(size):.2f} µs a grid point")


if __name__ == "__main__":
    (floor if "--floor" in sys.argv else main)(Path(sys.argv[1]))

"""Time and peak memory of `bstats estimate` on two threads, beside the memory that it predicts.

python benchmarks/scaling.py FOLDER    (keeps about 4 GB of archives there)
"""

import sys
from datetime import timedelta
from pathlib import Path

from archives import BSTATS, make, run

from bstats.geometry.sphere import Sphere
from bstats.pipelines import inspect
from bstats.pipelines.archive.synthetic import FIRST_VALID_TIME


def measure(archive: Path, truncation: int, pairs: int) -> None:
    end = (FIRST_VALID_TIME + timedelta(hours=12 * (pairs - 1))).isoformat()
    options = ["--truncation", str(truncation), "--end", end, "--workers", "2"]
    usage = run([*BSTATS, "estimate", archive, *options, "-o", archive.with_name("B.nc")])
    found = inspect(archive, truncation=truncation, end=end)
    needs = found["needs_bytes"]
    predicted = (needs["memory_shared"] + 2 * needs["memory_per_worker"]) / 1e9
    print(
        f"T{truncation}, {len(found['levels'])} levels, {found['samples']} pairs: "
        f"CPU {usage.cpu_seconds:.1f} s, wall {usage.wall_seconds:.1f} s, peak "
        f"{usage.peak_gigabytes:.3f} GB (predicted {predicted:.2f} GB)"
    )


def main(folder: Path) -> None:
    long = make(folder / "long", Sphere(62), levels=30, pairs=200)
    for pairs in 20, 110, 200:
        measure(long, 62, pairs)
    deep = make(folder / "deep", Sphere(255), levels=137, pairs=4)
    for pairs in 2, 4:
        measure(deep, 255, pairs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

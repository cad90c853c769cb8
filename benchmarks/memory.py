"""Peak memory of `bstats estimate` for each model, over the memory that it predicts.

python benchmarks/memory.py FOLDER [TRUNCATION ...]    (keeps about 1.5 GB of archives there)
"""

import sys
from pathlib import Path

from archives import BSTATS, make, run

from bstats.covariance.models import model_names
from bstats.geometry.sphere import Sphere
from bstats.pipelines import inspect

LEVELS = 137
# One for each block of dates; more pairs add nothing to the sums.
PAIRS = 10


def main(folder: Path, truncations: list[int]) -> None:
    ratios = []
    for truncation in truncations:
        archive = make(folder / f"t{truncation}", Sphere(truncation), LEVELS, PAIRS)
        for model in model_names():
            options = ["--truncation", str(truncation), "--model", model, "--workers", "1"]
            usage = run([*BSTATS, "estimate", archive, *options, "-o", folder / "B.nc"])
            needs = inspect(archive, truncation=truncation, model=model)["needs_bytes"]
            predicted = (needs["memory_shared"] + needs["memory_per_worker"]) / 1e9
            ratios.append(usage.peak_gigabytes / predicted)
            print(
                f"T{truncation} {model:10} peak {usage.peak_gigabytes:.2f} GB, predicted "
                f"{predicted:.2f} GB: {ratios[-1]:.2f}   CPU {usage.cpu_seconds:.0f} s",
                flush=True,
            )
    if not all(0.5 <= ratio <= 1 for ratio in ratios):
        sys.exit("A peak is not within 0.5 to 1 times its prediction.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(word) for word in sys.argv[2:]] or [42, 85])

"""`bstats estimate` against floor.py, as whole processes; the median of three runs.

python benchmarks/estimate_speed.py FOLDER    (keeps about 2 GB of archives there)
"""

import sys
from pathlib import Path

import numpy as np
from archives import BSTATS, make, run

from bstats.geometry.sphere import Sphere

CASES = {
    "t62": {"sphere": Sphere(62, rows=96), "levels": 30, "pairs": 30},
    "quarter": {"sphere": Sphere(255), "levels": 13, "pairs": 8, "grib": True},
}


def main(folder: Path) -> None:
    seconds = np.median([run([*BSTATS, "--help"]).wall_seconds for _ in range(9)])
    print(f"--help: {seconds:.2f} s")
    for name, case in CASES.items():
        archive, truncation = make(folder / name, **case), str(case["sphere"].truncation)
        longer, shorter = (sorted(archive.glob(f"*_f0{lead}.*")) for lead in (48, 24))
        pairs = [path for pair in zip(longer, shorter, strict=True) for path in pair]
        commands = (
            [sys.executable, Path(__file__).with_name("floor.py"), truncation, *pairs],
            [*BSTATS, "estimate", archive, "--truncation", truncation, "-o", folder / "B.nc"],
        )
        floor, ours = np.median([[run(command) for command in commands] for _ in range(3)], axis=0)
        print(
            f"{name}: CPU {ours[0]:.1f} s, {ours[0] / floor[0]:.2f} × {floor[0]:.1f} s; "
            f"wall {ours[1]:.1f} s, {ours[1] / floor[1]:.2f} × {floor[1]:.1f} s"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))

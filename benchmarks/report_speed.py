"""Time `bstats report`.

    python benchmarks/report_speed.py SOURCE_OR_B_FILE [--repeats 3]

A folder of forecasts, such as speedy-winter, is first made into a `cmc` B, which is not timed. The
time is that of the whole command, start-up included, and the best of the repeats.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BSTATS = [sys.executable, "-m", "bstats.pipelines"]


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(*arguments: str | Path) -> dict[str, float]:
    start, cpu = time.perf_counter(), cpu_seconds()
    subprocess.run([*BSTATS, *arguments], check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    return {"seconds": round(seconds, 1), "cpu_seconds": round(cpu_seconds() - cpu, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        b, page = args.source, Path(folder, "report.html")
        if b.is_dir():
            b = Path(folder, "B.nc")
            timed("estimate", args.source, "-o", b)
        figures = {
            name: min(
                (timed("report", b, *options) for _ in range(args.repeats)),
                key=lambda run: run["seconds"],
            )
            for name, options in {"verdict": (), "report": ("-o", page)}.items()
        }
        size = {
            "figures": page.read_text(encoding="utf-8").count("<figure"),
            "page_mb": round(page.stat().st_size / 1e6, 1),
        }
    print(json.dumps(figures | size, indent=2))


if __name__ == "__main__":
    main()

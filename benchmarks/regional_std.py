"""How well each model's σ by region holds on dates that it was not fitted to.

python benchmarks/regional_std.py ARCHIVE [--models cmc waveband ...] [--truncation T]

Each model is fitted to the earlier half of the dates. A figure is the largest gap, at any level and
in any region, between its σ and that of the later half's samples. The regions are bands of 30° on
the globe, and thirds of the rows of a limited area.
"""

import argparse
import logging
import tempfile

import numpy as np

from bstats.covariance.diagnostics import describe_implied
from bstats.formats.b_file import read_chain
from bstats.pipelines import estimate

VARIABLES = ("u", "v", "t", "ps")
MODELS = ("cmc", "waveband", "ecmwf", "hough", "metoffice", "gsi")
DRAWS = 200


def regional_std(figures, source, name, space):
    """(regions, levels)."""
    weights = np.array([space.row_weights * rows for rows in space.geometry.regions.values()])
    variances = weights @ figures[f"{source}_row_std_{name}"].values.T ** 2
    return np.sqrt(variances / weights.sum(axis=1, keepdims=True))


def gaps(figures, source, later):
    space, found = read_chain(later).space, []
    for name in VARIABLES:
        if f"sample_row_std_{name}" in later:
            wanted = regional_std(later, "sample", name, space)
            ratios = regional_std(figures, source, name, space)[wanted > 0] / wanted[wanted > 0]
            found.append(f"{name} {np.abs(ratios - 1).max():4.0%}")
    return "   ".join(found)


def main(archive, models, **options):
    times = np.unique(estimate(archive, **options)["valid_time"].values).tolist()
    last, first = times[len(times) // 2 - 1 :][:2]
    later = estimate(archive, start=first, **options)
    print(f"{'samples':10}", gaps(estimate(archive, end=last, **options), "sample", later))
    for model in models:
        chain = read_chain(estimate(archive, end=last, model=model, **options))
        print(f"{model:10}", gaps(describe_implied(chain, DRAWS), "implied", later), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive")
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--truncation", type=int)
    given = parser.parse_args()
    logging.getLogger("bstats").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        main(given.archive, given.models, truncation=given.truncation, work_dir=folder)

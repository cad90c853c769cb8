"""How often the 90% intervals hold the truth, over seeded archives drawn from a known B.

python benchmarks/interval_coverage.py [--archives 100] [--samples 60] [--correlation 0.7]
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bstats.covariance.core.fitting import gather_from
from bstats.covariance.core.sample import Sample
from bstats.covariance.diagnostics import fit_and_describe
from bstats.covariance.models import cmc
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere

LEVELS = Levels("sigma", (0.25, 0.5, 0.75, 0.95))


def known_b(truncation):
    return synthetic_chain(Space(Sphere(truncation), LEVELS, ("psi", "chi", "t", "lnq", "lnps")))


def balance_to_fit(chain):
    """The winds and the two regressions of `cmc`, which are also those of the known B."""
    return replace(chain, blocks=cmc.build(chain.space, cmc.Options()).blocks[:3])


def serial_samples(chain, count, correlation, seed):
    """A first-order autoregression with the covariance B, about its own mean."""
    rng = np.random.default_rng(seed)
    controls = rng.standard_normal((count, chain.control.size))
    for index in range(1, count):
        controls[index] *= np.sqrt(1 - correlation**2)
        controls[index] += correlation * controls[index - 1]
    controls -= controls.mean(axis=0)
    blocks = min(count, 10)
    return [
        Sample(
            chain.space,
            chain.forward(chain.control.split(control)),
            dof=1 - 1 / count,
            date_block=index * blocks // count,
            index=index,
        )
        for index, control in enumerate(controls)
    ]


def truth_of(chain):
    """What endless samples would give, exactly: the products of the columns of U add up to B.

    Truncating the winds changes the Ekman coupling a little from the one that B was made with.
    """
    size = chain.control.size
    columns = (chain.forward(chain.control.split(np.eye(1, size, k))) for k in range(size))
    samples = (Sample(chain.space, column, 1 / size, index=k) for k, column in enumerate(columns))
    winds, *balance = balance_to_fit(chain).blocks
    exact = (winds, *(replace(block, regularisation="none") for block in balance))
    fitted, figures = fit_and_describe(replace(chain, blocks=exact), gather_from(list(samples)))
    for block in fitted.blocks:
        figures |= block.parameters
    return {name: figure.values for name, figure in figures.items()}


def hits(fitted, figures, truth):
    """For each kind of figure, whether each of its intervals holds the truth."""
    for stored, lower in figures.items():
        quantity, found, name = stored.partition("_lower_")
        if found:
            true, upper = truth[f"{quantity}_{name}"], figures[f"{quantity}_upper_{name}"]
            yield quantity, (lower.values <= true) & (true <= upper.values)
    for block in fitted.blocks:
        for name, value in block.parameters.items():
            yield name, np.abs(value.values - truth[name]) <= figures[f"{name}_margin"].values


def coverage(archives, samples=60, correlation=0.7, truncation=15):
    chain = known_b(truncation)
    truth = truth_of(chain)
    found = defaultdict(list)
    for seed in range(archives):
        gather = gather_from(serial_samples(chain, samples, correlation, seed))
        for kind, inside in hits(*fit_and_describe(balance_to_fit(chain), gather), truth):
            found[kind].extend(inside.ravel())
    return {kind: float(np.mean(inside)) for kind, inside in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--archives", type=int, default=100)
    parser.add_argument("--samples", type=int, default=60)
    parser.add_argument("--correlation", type=float, default=0.7)
    parser.add_argument("--truncation", type=int, default=15)
    for kind, share in coverage(**vars(parser.parse_args())).items():
        print(f"{kind:24}{share:7.1%}")

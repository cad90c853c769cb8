"""How often the 90% intervals hold the truth, over seeded archives drawn from a known B.

python benchmarks/interval_coverage.py [--archives 100] [--samples 60] [--correlation 0.7]
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bstats.covariance.diagnostics import describe_implied, fit_and_describe
from bstats.covariance.fitting import gather_from
from bstats.covariance.sample import Sample
from bstats.covariance.synthetic import synthetic_chain
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere

LEVELS = Levels("sigma", (0.25, 0.5, 0.75, 0.95))


def known_b(truncation):
    return synthetic_chain(Space(Sphere(truncation), LEVELS, ("psi", "chi", "t", "lnq", "lnps")))


def balance_to_fit(chain):
    """The winds and the two regressions of the known B, without their coefficients."""
    return replace(chain, blocks=tuple(replace(b, parameters={}) for b in chain.blocks[:3]))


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


def truth_of(chain, draws):
    """The true figures. Those that B gives only by drawing need many more draws than an archive."""
    implied = describe_implied(chain, draws)
    truth = {name.replace("implied", "sample"): item.values for name, item in implied.items()}
    ekman, mass, deviations = chain.blocks[1:4]
    for name in "chi", "t", "lnps":
        unbalanced = deviations.std(name) ** 2 @ chain.space.row_weights
        truth[f"explained_variance_{name}"] = 1 - unbalanced / truth[f"sample_std_{name}"] ** 2
    for block in ekman, mass:
        truth |= {name: item.values for name, item in block.parameters.items()}
    return truth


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


def coverage(archives, samples=60, correlation=0.7, truncation=15, draws=20000):
    chain = known_b(truncation)
    truth = truth_of(chain, draws)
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
    parser.add_argument("--draws", type=int, default=5000, help="draws that give the truth")
    for kind, share in coverage(**vars(parser.parse_args())).items():
        print(f"{kind:24}{share:7.1%}")

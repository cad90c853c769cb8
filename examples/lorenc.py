"""The two-dimensional experiments of Lorenc (1997), section 7.

    python examples/lorenc.py [FOLDER]

One field of unit variance lies on 31 × 31 points 100 km apart, with a correlation scale s of
400 km. One observation, of value 1 and error 1, lies at the centre. The script prints the condition
numbers and the iterations needed with and without preconditioning, and draws two figures in FOLDER:
lorenc-filters.png (his figure 2) and lorenc-convergence.png (his figure 4).
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import cg

from bstats.analysis.minimisers import Minimiser, solve
from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.covariance.blocks.recursive_filter import RecursiveFilter, response
from bstats.covariance.blocks.sine_filter import SineFilter
from bstats.covariance.core.chain import Chain
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.geometry.space import Space
from bstats.report import style
from bstats.report.figure_files import save_figure

POINTS, SPACING, SCALE = 31, 100e3, 400e3
LATITUDE, LONGITUDE, LEVEL = 45.0, 0.0, 500.0
# The factor by which the gradient must fall.
TOLERANCE = 1e-6


def filters():
    """U for each panel of figure 2."""
    plane = Plane.cartesian(POINTS, POINTS, SPACING, LATITUDE, LONGITUDE)
    space, names = Space(plane, Levels("pressure", (LEVEL,)), ("t",)), ("t",)
    blocks = {
        "recursive filter": RecursiveFilter(space, names),
        "double sine, matching it": SineFilter(space, names, "recursive"),
        "double sine, isotropic": SineFilter(space, names, "soar"),
    }
    return {
        title: Chain(space, names, (block.with_scales({"t": np.array([SCALE])}),))
        for title, block in blocks.items()
    }


def observe_centre(chain):
    return linearise(chain, Observations.of("t", LATITUDE, LONGITUDE, level=LEVEL))


def preconditioned(chain):
    """Minimise over v, where the increment is U v: the increment, and the gradient's norms."""
    minimiser = Minimiser(tolerance=TOLERANCE)
    solution = solve(chain, observe_centre(chain), np.ones(1), np.ones(1), minimiser)
    return solution.increment["t"][0], [step.gradient_norm for step in solution.steps]


def hessians(chain):
    """The second derivatives of Jb and of J by the increment, and of J by v, as dense matrices.

    For v they are given on the range of Uᵀ; on the rest of the control space they are the identity.
    """
    root = chain.square_root().T @ np.eye(chain.state.size)
    values, vectors = np.linalg.eigh(root.T @ root)
    inverse = vectors / values @ vectors.T
    h = observe_centre(chain).adjoint(np.ones(1))["t"].ravel()
    hu = h @ vectors * np.sqrt(values)
    return inverse, inverse + np.outer(h, h), np.eye(h.size) + np.outer(hu, hu)


def unpreconditioned(chain, hessian):
    """Minimise over the increment itself, by the same method."""
    pull = observe_centre(chain).adjoint(np.ones(1))["t"].ravel()
    norms = [np.linalg.norm(pull)]

    def record(increment):
        norms.append(np.linalg.norm(hessian @ increment - pull))

    increment, _ = cg(hessian, pull, rtol=TOLERANCE, maxiter=50_000, callback=record)
    return increment.reshape(POINTS, POINTS), norms


def condition_number(matrix):
    values = np.linalg.eigvalsh(matrix)
    return values[-1] / values[0]


def draw_filters(increments):
    figure, panels = style.panels(len(increments), height=3, sharey=True)
    km = (np.arange(POINTS) - POINTS // 2) * SPACING / 1e3
    scale = style.from_zero(0.5)
    for letter, axes, (title, field) in zip("abc", panels, increments.items(), strict=True):
        axes.contourf(km, km, field, scale.edges, extend="both", **scale.style)
        axes.set(title=f"({letter}) {title}", xlabel="x (km)", aspect=1, xticks=km[5::10])
    panels[0].set_ylabel("y (km)")
    style.colour_bar(panels, scale, "increment (observation = 1)")
    return figure


def draw_convergence(histories):
    figure, (axes,) = style.panels(1, columns=2, height=3.2)
    for index, (label, norms) in enumerate(histories.items()):
        relative = np.maximum(np.divide(norms, norms[0]), np.finfo(float).eps)
        axes.plot(relative, label=label, marker="o" * (len(norms) < 9), **style.series(index))
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="iteration", ylabel="norm of the gradient, over its first value")
    axes.set(yscale="log", xlim=(0, None), ylim=(1e-17, 1e2))
    style.legend(figure)
    return figure


def main(folder):
    chains = filters()
    results = {title: preconditioned(chain) for title, chain in chains.items()}
    chain, (exact, fast) = chains["recursive filter"], results["recursive filter"]
    inverse, by_increment, by_control = hessians(chain)
    increment, slow = unpreconditioned(chain, by_increment)
    found = {
        # Lorenc's figure is that of the background term, from the filter's response.
        "condition number of B⁻¹, by equation 25": response(np.pi, SCALE / SPACING, 1) ** -4,
        "condition number of B⁻¹, from its matrix": condition_number(inverse),
        "condition number of the whole Hessian": condition_number(by_increment),
        "condition number with preconditioning": condition_number(by_control),
        "iterations without preconditioning": len(slow) - 1,
        **{f"iterations, {title}": len(norms) - 1 for title, (_, norms) in results.items()},
        "largest difference between the two solutions": np.abs(increment - exact).max(),
    }
    for label, value in found.items():
        print(f"{label}: {value:.4g}")

    folder.mkdir(parents=True, exist_ok=True)
    with style.styled():
        increments = draw_filters({title: field for title, (field, _) in results.items()})
        convergence = draw_convergence({"preconditioned": fast, "not preconditioned": slow})
    save_figure(increments, folder / "lorenc-filters.png")
    save_figure(convergence, folder / "lorenc-convergence.png")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the figures")
    main(parser.parse_args().folder)

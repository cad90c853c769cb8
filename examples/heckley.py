"""Figures 1 to 4 of Heckley, Courtier, Pailleux and Andersson: single observations at 500 hPa.

    python examples/heckley.py [FOLDER] [--truncation 106]

B is prescribed on 19 sigma levels with the paper's spectrum. As there, every vertical mode is
split, and those beyond the seventh take its Hough modes. The script draws heckley-1.png to
heckley-4.png in FOLDER, and heckley-kelvin.png for what the text says of Kelvin modes. It prints
the numbers that say what the figures show.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise
from bstats.constants import EARTH_ROTATION, GRAVITY
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.hough import Options
from bstats.covariance.models.parametric import Correlations
from bstats.covariance.models.prescribed import prescribed_chain
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.modes.hydrostatic import Column
from bstats.report import maps, style
from bstats.report.figure_files import save_figure

SIGMA = ((np.arange(19) + 0.5) / 19).tolist()
LEVEL = SIGMA.index(0.5)
# In metres: the seventh equivalent depth of these levels, and one so great that balance is linear.
SEVENTH_DEPTH, GREAT_DEPTH = 44.0, 1e7
INNOVATIONS = {"height": 10.0, "u": 2.0, "v": 2.0}
RADIUS = 2.5e6


def background(truncation, **options):
    """The chain of `bstats prescribe` with these options."""
    space = Space(Sphere(truncation), Levels("sigma", tuple(SIGMA)), ("psi", "chi", "t", "lnps"))
    options = {"split_modes": len(SIGMA), "least_depth": SEVENTH_DEPTH} | options
    return prescribed_chain(space, {}, Correlations(), Options(**options))[0]


def height_weights(chain):
    """The height of the level's pressure surface, from T on each level and ln ps."""
    return Column.of(chain.space).to_mass[LEVEL] / GRAVITY


def observe(chain, variable, latitude):
    """The transpose of the observation operator, as a state."""
    if variable != "height":
        observation = Observations.of(variable, latitude, 0.0, level=SIGMA[LEVEL])
        return linearise(chain, observation).adjoint(np.ones(1))
    profile = Observations.of(["t"] * len(SIGMA) + ["lnps"], latitude, 0.0, level=[*SIGMA, np.nan])
    return linearise(chain, profile).adjoint(height_weights(chain))


def correlation(chain, first, second, latitude):
    """That of the errors of two variables at one place."""
    a, b = (
        chain.control.flatten(chain.adjoint(observe(chain, variable, latitude)))
        for variable in (first, second)
    )
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


@dataclass(frozen=True)
class Increment:
    """The analysis at 500 hPa of one observation whose error is the background's."""

    chain: Chain
    latitude: float
    height: np.ndarray
    u: np.ndarray
    v: np.ndarray

    @classmethod
    def of(cls, chain, variable, latitude, sign=1):
        pull = observe(chain, variable, latitude)
        column = chain.multiply(pull)
        variance = sum(np.vdot(pull[name], column[name]) for name in pull)
        gain = sign * INNOVATIONS[variable] / (2 * variance)
        height = np.tensordot(height_weights(chain), np.vstack([column["t"], column["lnps"]]), 1)
        fields = height, column["u"][LEVEL], column["v"][LEVEL]
        return cls(chain, latitude, *(gain * field[None] for field in fields))

    def ageostrophic_share(self):
        """The root mean square of f k × v + g ∇z, over that of f k × v."""
        sphere = self.chain.space.geometry
        f = 2 * EARTH_ROTATION * np.sin(np.radians(sphere.row_latitudes))[:, None]
        fu, fv = sphere.winds(GRAVITY * self.height, 0 * self.height)
        left = sphere.mean_square(f * self.u - fu) + sphere.mean_square(f * self.v - fv)
        return float(np.sqrt(left / sphere.mean_square(f * np.hypot(self.u, self.v)))[0])

    def divergent_share(self):
        """Of the kinetic energy."""
        sphere = self.chain.space.geometry
        psi, chi = map(sphere.mean_square_gradient, sphere.potentials(self.u, self.v))
        return float((chi / (psi + chi))[0])

    def draw(self, axes, title):
        view = maps.View.around(self.chain.space.geometry, self.latitude, 0.0, RADIUS)
        height = view.scalar(self.height, *np.meshgrid(view.x, view.y))[0]
        scale = style.centred(height)
        axes.contourf(view.x, view.y, height, scale.edges, **scale.style)
        view.arrows(axes, self.u[0], self.v[0])
        view.frame(axes)
        axes.set_title(title)
        ends = replace(scale, ticks=(scale.ticks[0], 0, scale.ticks[-1]))
        style.colour_bar(axes, ends, "height (m)", location="bottom", shrink=0.8, aspect=25)


def experiments(truncation):
    """The increments in each figure, by the title of their panel."""
    paper = background(truncation)
    by_share = {share: background(truncation, gravity_share=share) for share in (0.5, 0.9)}
    linear = background(truncation, least_depth=GREAT_DEPTH)
    kelvin = background(truncation, slow_kelvin=True)
    every_kelvin = background(truncation, slow_kelvin=True, kelvin_period=0)
    westerly = Increment.of(paper, "u", 0)
    return {
        "1": {name: Increment.of(paper, name, 60) for name in ("height", "u", "v")},
        "2": {
            "westerly": westerly,
            "easterly": Increment.of(paper, "u", 0, -1),
            "southerly": Increment.of(paper, "v", 0),
        },
        "3": {"linear balance": Increment.of(linear, "u", 0)},
        "4": {f"ε = {share}": Increment.of(chain, "u", 0) for share, chain in by_share.items()},
        "kelvin": {
            "Kelvin fast": westerly,
            "Kelvin slow": Increment.of(kelvin, "u", 0),
            "all Kelvin slow": Increment.of(every_kelvin, "u", 0),
        },
    }


def measure(figures):
    found = {
        f"ageostrophic share at 60°N, {name} observed": increment.ageostrophic_share()
        for name, increment in figures["1"].items()
    }
    for title, increment in (figures["kelvin"] | figures["3"]).items():
        found[f"u–φ correlation at 0°, {title}"] = correlation(increment.chain, "u", "height", 0)
    for title, increment in ({"ε = 0.1": figures["2"]["westerly"]} | figures["4"]).items():
        north = Increment.of(increment.chain, "u", 60)
        found[f"divergent share at 0°, {title}"] = increment.divergent_share()
        found[f"ageostrophic share at 60°N, {title}"] = north.ageostrophic_share()
    return found


def draw(figures, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, increments in figures.items():
        with style.styled():
            figure, panels = style.panels(len(increments), height=3.7)
            # Leave room for the arrow of the last panel's key.
            figure.get_layout_engine().set(rect=(0, 0, 0.97, 1))
            for letter, axes, title in zip("abc", panels, increments, strict=False):
                increments[title].draw(axes, f"({letter}) {title}" if len(panels) > 1 else title)
        save_figure(figure, folder / f"heckley-{name}.png")


def main(folder, truncation):
    figures = experiments(truncation)
    for label, value in sorted(measure(figures).items()):
        print(f"{label}: {value:.2f}")
    draw(figures, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="for the figures")
    parser.add_argument("--truncation", type=int, default=106, help="default: the paper's, 106")
    arguments = parser.parse_args()
    main(arguments.folder, arguments.truncation)

"""The mass variable and the way back from it."""

import numpy as np
import pytest

from bstats.atmosphere import standard_temperature
from bstats.constants import DRY_GAS_CONSTANT
from bstats.covariance.blocks.mass import Mass
from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.statistics import Product
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.modes.hydrostatic import REFERENCE_TEMPERATURE, Column
from tests.support import assert_chain_adjoint, draw_samples, small_space

ETA = (np.arange(19) + 0.5) / 19
ETA = ETA**2 * (3 - 2 * ETA) * 0.8 + 0.2 * ETA
LEVELS = {
    "sigma": Levels("sigma", tuple(ETA)),
    "hybrid": Levels("hybrid", tuple(range(19)), tuple(101325 * (ETA - ETA**2)), tuple(ETA**2)),
    "open top": Levels("hybrid", (1, 2, 3, 4), (0, 2e4, 1e4, 0), (0, 0.1, 0.6, 1)),
    "subset": Levels("sigma", tuple(ETA[[3, 4, 9, 12]])),
    "underground": Levels("pressure", (300, 500, 850, 1000, 1025, 1050)),
    "two": Levels("pressure", (500, 850)),
}


def column_on(levels):
    return Column.of(small_space(3, levels))


@pytest.mark.parametrize("name", LEVELS)
def test_mass_is_the_hydrostatic_integral(name):
    column = column_on(LEVELS[name])
    height = np.log(column.surface_pressure / column.pressure)
    mass = column.to_mass @ np.append(np.full(height.size, 2.0), 1e-3)
    np.testing.assert_allclose(mass, DRY_GAS_CONSTANT * (2 * height + REFERENCE_TEMPERATURE * 1e-3))
    thickness = np.diff(column.to_mass @ np.append(height, 0))
    np.testing.assert_allclose(thickness, DRY_GAS_CONSTANT * np.diff(height**2) / 2)


@pytest.mark.parametrize("name", LEVELS)
def test_the_way_back_leaves_mass_unchanged(name):
    column = column_on(LEVELS[name])
    identity = np.eye(column.pressure.size)
    np.testing.assert_allclose(column.to_mass @ column.from_mass, identity, atol=1e-12)
    np.testing.assert_allclose(column.to_mass @ column.kernel, 0, atol=1e-10)


@pytest.mark.parametrize("name", ["sigma", "hybrid"])
def test_a_smooth_profile_comes_back_within_tenths_of_a_kelvin(name):
    column = column_on(LEVELS[name])
    profile = np.append(standard_temperature(column.pressure), np.log(0.98))
    error = column.from_mass @ column.to_mass @ profile - profile
    assert np.abs(error[:-1]).max() < 0.2
    assert abs(error[-1]) < 1e-5
    # Without the choice of kernel the same P gives a profile that is far out.
    crude = np.linalg.solve(column.to_mass[:, :-1], column.to_mass @ profile)
    assert np.abs(crude - profile[:-1]).max() > 50


@pytest.fixture(scope="module")
def samples():
    drawn = draw_samples(synthetic_chain(small_space(6)), 8)
    return [sample.replace({"ps": 101325 * sample.field("lnps")}) for sample in drawn]


@pytest.mark.parametrize("surface", ["lnps", "ps", None])
@pytest.mark.parametrize("kernel", ["fitted", "smooth"])
def test_the_block(samples, surface, kernel):
    space = samples[0].space
    (block,) = fit_blocks([Mass(space, surface, kernel)], gather_from(samples))
    assert_chain_adjoint(Chain(space, block.outer_variables, (block,)))

    inner = block.remove(samples[0])
    back = block.forward({name: inner.grid(name) for name in block.inner_variables})
    again = block.remove(samples[0].replace(back))
    np.testing.assert_allclose(again.grid("mass"), inner.grid("mass"), atol=1e-9)
    lossless = all(np.allclose(back[name], samples[0].grid(name)) for name in back)
    assert lossless == (kernel == "fitted")

    for product in Product("mass", "mass", "wavenumber", True), Product("psi", "mass", "latitude"):
        derived = block.derive(product, samples[0].measure)
        np.testing.assert_allclose(derived, inner.measure(product), atol=1e-9 * derived.max())


def test_what_is_left_of_the_kernel_is_uncorrelated_with_mass(samples):
    (block,) = fit_blocks([Mass(samples[0].space)], gather_from(samples))
    inner = [block.remove(sample) for sample in samples]

    def total(first, second):
        return sum(sample.measure(Product(first, second, column=True))[0] for sample in inner)

    scale = np.sqrt(total("mass_kernel", "mass_kernel") * total("mass", "mass").diagonal())
    assert np.abs(total("mass_kernel", "mass") / scale).max() < 1e-5


def test_without_surface_pressure_the_lowest_level_is_balanced(samples):
    inner = Mass(samples[0].space, None, "smooth").remove(samples[0])
    np.testing.assert_allclose(inner.grid("mass")[-1], samples[0].grid("balanced_mass")[-1])


@pytest.mark.parametrize(
    ("levels", "kernel", "message"),
    [
        (Levels("model", (1, 2, 3)), "fitted", "pressure of each level"),
        (Levels("hybrid", (1, 2), (5e4, 1e4), (0, 0)), "fitted", "pressures that rise"),
        (Levels("pressure", (500,)), "smooth", "two levels"),
    ],
)
def test_levels_that_cannot_work_are_refused(levels, kernel, message):
    with pytest.raises(BstatsError, match=message):
        Mass(small_space(3, levels), kernel=kernel)

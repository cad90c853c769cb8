"""The sizes that are predicted, against the arrays that a fit really asks for."""

import numpy as np
import pytest

from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.diagnostics import Probe, fit_and_describe
from bstats.covariance.footprint import footprint, values_in
from bstats.covariance.models import find_model, model_names, parse_options
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.covariance.uncertainty.jackknife import leave_one_out
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from tests.geometry.plane.support import map_grid
from tests.support import draw_samples, small_space

LEVELS = Levels("sigma", tuple(np.linspace(0.1, 0.95, 9).tolist()))
CASES = [("globe", model, {}) for model in model_names()] + [
    ("area", "cmc", {}),
    ("area", "ecmwf", {}),
    ("area", "wrfda", {}),
    ("area", "wrfda", {"estimator": "gen_be"}),
]


@pytest.fixture(scope="module")
def samples():
    spaces = {
        "globe": small_space(10, LEVELS),
        "area": small_space(levels=LEVELS, geometry=Plane(map_grid("lambert", 14, 16))),
    }
    lengths = {"globe": 1500e3, "area": 200e3}
    return {key: draw_samples(synthetic_chain(spaces[key], lengths[key]), 4) for key in spaces}


@pytest.mark.parametrize(("where", "model", "options"), CASES)
def test_no_sum_is_larger_than_predicted(samples, where, model, options):
    space, sizes, totals = samples[where][0].space, {}, []
    chain = find_model(model).build(space, parse_options(model, options))

    def gather(walk):
        sums = gather_from(samples[where])(walk)
        asked = {key: array for key, array in sums.totals.items() if key[0] in walk.statistics}
        sizes.update({statistic: array.size for (statistic, _), array in asked.items()})
        totals.append(sum(array.nbytes for array in asked.values()))
        return sums

    fit_and_describe(chain, gather)
    assert {s: size for s, size in sizes.items() if size > values_in(s, space)} == {}
    # What a further block of dates costs tells the sums apart from the allowance for working.
    four, none = footprint(chain, 4), footprint(chain, 0)
    assert sum(totals) <= four.of_fit
    assert 0 < four.of_fit - none.of_fit <= 1.2 * sum(totals)


def test_one_block_of_dates_is_a_row_of_all(samples):
    space = samples["globe"][0].space
    first, second, *_ = (
        block
        for block in find_model("ecmwf").build(space, parse_options("ecmwf", {})).blocks
        if block.explains
    )
    probe = Probe(space, "", tuple(second.wants()), by_dates=True)
    *_, found = fit_blocks([first, probe], gather_from(samples["globe"]))
    for moments in found.moments, *leave_one_out(found.moments):
        for statistic in probe.statistics:
            rows = [moments.of_dates(statistic, index) for index in range(moments.dof.size)]
            np.testing.assert_allclose(
                np.sum(rows, 0) / moments.dof.sum(),
                moments.mean(statistic),
                atol=1e-9 * np.abs(rows).max(),
            )
    np.testing.assert_array_equal(
        found.moments.of_dates(statistic, 2), found.moments.by_dates(statistic)[2]
    )

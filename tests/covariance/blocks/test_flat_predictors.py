import numpy as np
import pytest

from bstats.covariance.blocks.regression import Regression
from bstats.covariance.core.fitting import fit_blocks, gather_from
from bstats.covariance.core.sample import Sample
from tests.support import small_space


@pytest.mark.parametrize("column", [True, False])
@pytest.mark.parametrize("regularisation", ["ridge", "eof", "none"])
def test_rounding_predicts_nothing(regularisation, column):
    """χ holds only rounding at n = 0 and on its top level. T is 2 χ and a little noise."""
    space, rng, samples = small_space(5), np.random.default_rng(0), []
    for index in range(20):
        chi, noise = rng.standard_normal((2, 4, 36))
        chi[:, 0] *= 1e-8
        chi[0] *= 1e-8
        samples.append(Sample(space, {"chi": chi, "t": 2 * chi + 0.01 * noise}, 1, index // 4))
    block = Regression(space, ("t",), ("chi",), column, "wavenumber", regularisation=regularisation)
    (fitted,) = fit_blocks([block], gather_from(samples))
    expected = np.outer(np.arange(6) > 0, [0, 2, 2, 2])
    expected = expected[..., None] * np.eye(4) if column else expected
    np.testing.assert_allclose(fitted.coefficients("t", "chi"), expected, atol=0.05)

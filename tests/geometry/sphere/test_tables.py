"""Four levels or more go by tables, and one level by ducc0, which is the outside answer here."""

import numpy as np
import pytest

from bstats.geometry.grids import GlobalGrid
from bstats.geometry.sphere import Sphere, harmonics
from bstats.geometry.sphere.harmonics import Transform, row_weights

CASES = {
    **{f"T{truncation}": (truncation, Sphere(truncation).grid) for truncation in (1, 15, 16, 37)},
    "a row on the equator": (20, Sphere(20, 23).grid),
    "rows on the poles": (17, GlobalGrid(tuple(np.linspace(-90, 90, 37)), (72,) * 37)),
    "odd columns, barely enough": (17, GlobalGrid(tuple(np.arange(-87.5, 90, 5)), (35,) * 36)),
    "lopsided": (8, GlobalGrid(tuple(np.arange(-88, 90, 5)), (72,) * 36)),
}


@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize(("precision", "tolerance"), [(float, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("case", CASES)
def test_tables_give_what_ducc0_gives(case, precision, tolerance, components, monkeypatch):
    monkeypatch.setattr("bstats.cores._PART_VALUES", 10)
    truncation, grid = CASES[case]
    transform, rng = Transform(truncation, grid), np.random.default_rng(0)
    spectral = rng.standard_normal((13, components, (truncation + 1) ** 2))
    values = rng.standard_normal((13, components, *grid.shape))
    for apply, fields in (transform.synthesis, spectral), (transform.synthesis_adjoint, values):
        for weights in None, row_weights(grid):
            expected = np.concatenate([apply(level[None], weights) for level in fields])
            found = apply(fields.astype(precision), weights)
            assert found.dtype == precision
            np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * expected.std())
    assert bool(transform._tables) == (case != "lopsided")


def test_the_largest_tables_keep_double_precision():
    sphere = Sphere(harmonics._TABLE_TRUNCATION)
    psi, chi = np.random.default_rng(0).standard_normal((2, 4, *sphere.stored_shape))
    psi[:, 0] = chi[:, 0] = 0
    np.testing.assert_allclose(sphere.to_grid(psi)[:1], sphere.to_grid(psi[:1]), rtol=0, atol=1e-9)
    np.testing.assert_allclose(sphere.potentials(*sphere.winds(psi, chi)), [psi, chi], atol=1e-10)
    assert len(sphere._transform._tables) == 2
    harmonics.transform.cache_clear()

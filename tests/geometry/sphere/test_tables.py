"""Four levels or more go by tables, and fewer by one FFT. ducc0's own transform is the answer."""

from itertools import product

import numpy as np
import pytest

from bstats.geometry.grids import GlobalGrid
from bstats.geometry.sphere import Sphere, harmonics
from bstats.geometry.sphere.harmonics import Transform, row_weights
from bstats.geometry.sphere.rings import Rings

CASES = {
    **{f"T{truncation}": (truncation, Sphere(truncation).grid) for truncation in (1, 15, 16, 37)},
    "a row on the equator": (20, Sphere(20, 23).grid),
    "rows on the poles": (17, GlobalGrid(tuple(np.linspace(-90, 90, 37)), (72,) * 37)),
    "odd columns, barely enough": (17, GlobalGrid(tuple(np.arange(-87.5, 90, 5)), (35,) * 36)),
    "from 180°W": (17, GlobalGrid(tuple(np.linspace(-90, 90, 37)), (72,) * 37, -177.5)),
    "lopsided": (8, GlobalGrid(tuple(np.arange(-88, 90, 5)), (72,) * 36)),
}


@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize(("precision", "tolerance"), [(float, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("case", CASES)
def test_tables_give_what_ducc0_gives(case, precision, tolerance, components, monkeypatch):
    monkeypatch.setattr("bstats.cores._PART_VALUES", 10)
    truncation, grid = CASES[case]
    transform, rng = Transform(truncation, grid), np.random.default_rng(0)
    outside = Transform(truncation, grid)
    outside._rings = Rings(outside.packing, grid, outside._colatitudes)
    spectral = rng.standard_normal((13, components, (truncation + 1) ** 2))
    values = rng.standard_normal((13, components, *grid.shape))
    for method, fields in ("synthesis", spectral), ("synthesis_adjoint", values):
        for weights, count in product((None, row_weights(grid)), (13, 2)):
            expected = np.concatenate([getattr(outside, method)(x[None], weights) for x in fields])
            found = getattr(transform, method)(fields[:count].astype(precision), weights)
            assert found.dtype == precision
            np.testing.assert_allclose(found, expected[:count], 0, tolerance * expected.std())
    assert bool(transform._tables) == (case not in ("lopsided", "from 180°W"))


def test_the_largest_tables_keep_single_precision():
    sphere = Sphere(harmonics._TABLE_TRUNCATION)
    psi, chi = np.random.default_rng(0).standard_normal((2, 4, *sphere.stored_shape), np.float32)
    expected = np.array(sphere.winds(psi.astype(float), chi.astype(float)))
    np.testing.assert_allclose(sphere.winds(psi, chi), expected, 0, 1e-5 * expected.std())
    assert len(sphere._transform._tables) == 1
    harmonics.transform.cache_clear()


def test_the_largest_tables_keep_double_precision():
    sphere = Sphere(harmonics._DOUBLE_TABLE_TRUNCATION)
    psi, chi = np.random.default_rng(0).standard_normal((2, 4, *sphere.stored_shape))
    psi[:, 0] = chi[:, 0] = 0
    np.testing.assert_allclose(sphere.to_grid(psi)[:1], sphere.to_grid(psi[:1]), rtol=0, atol=1e-9)
    np.testing.assert_allclose(sphere.potentials(*sphere.winds(psi, chi)), [psi, chi], atol=1e-10)
    assert len(sphere._transform._tables) == 2
    harmonics.transform.cache_clear()

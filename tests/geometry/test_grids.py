import numpy as np
import pytest

from bstats.geometry.grids import GlobalGrid


@pytest.mark.parametrize("rows", [5, 48, 640])
def test_gaussian_rows_are_told_from_others_within_a_fiftieth_of_a_row(rows):
    exact = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))
    for shift, wanted in (
        (0, True),
        (0.0199, True),
        (-0.0199, True),
        (0.0201, False),
        (-0.0201, False),
    ):
        grid = GlobalGrid(tuple(exact + shift * 180 / rows), (2 * rows,) * rows)
        assert grid.is_gaussian == wanted

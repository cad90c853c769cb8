import numpy as np
import pytest

from bstats.extras import (
    KNOWN,
    SETS,
    changed_by,
    extras_attrs,
    extras_of,
    slope_of,
    transformed,
    transformed_row,
)
from bstats.units import factor_between, is_amount

VALUES = np.array([0, 1e-7, 2e-6, 1e-4, 5e-3])


def test_the_sets_are_as_many_as_wrfda_reads():
    sizes = {name: len(set(SETS[name]) & KNOWN.keys()) for name in SETS}
    assert [sizes[name] for name in ("hydrometeors", "gocart", "mosaic", "made_vbs")] == [
        5,
        19,
        36,
        39,
    ]


@pytest.mark.parametrize("power", [0, 1e-6, 0.4, 1])
def test_a_change_of_the_transform_is_undone_by_it(power):
    row = transformed_row(KNOWN["qrain"], power, 1e-6)
    slopes, above = slope_of(row, VALUES), np.maximum(VALUES, 1e-6)
    change = 0.3 * above / slopes
    moved = changed_by(row, above, change)
    np.testing.assert_allclose(transformed(row, moved) - transformed(row, above), change, 1e-7)
    small = changed_by(row, VALUES, 1e-6 * change) - VALUES
    np.testing.assert_allclose(small, 1e-6 * change * slopes, 1e-5)
    np.testing.assert_array_equal(changed_by(row, VALUES, 0 * change), VALUES)
    assert np.isfinite(changed_by(row, VALUES, -1e9 * change)).all()
    assert extras_of(extras_attrs([row])) == (row,)


@pytest.mark.parametrize(
    ("units", "target", "molar_mass", "factor"),
    [
        ("ppmv", "kg kg-1", 47.997, 1.657e-6),
        ("kg kg**-1", "ug/kg-dryair", 0, 1e9),
        ("µg/kg", "g/kg", 0, 1e-6),
        ("ppbv", "mol mol-1", 0, 1e-9),
        ("cm/s", "m s-1", 0, 0.01),
        ("dBZ", "dbz", 0, 1),
        ("ug/m3", "ug m^-3", 0, 1),
        ("kg m**-3", "µg/m^3", 0, 1e9),
        ("kg kg(-1)", "g/kg", 0, 1e3),
        ("ppmv", "kg kg-1", 0, None),
        ("1", "ppmv", 47.997, None),
        ("ug m-3", "ug/kg", 0, None),
    ],
)
def test_factors_between_units(units, target, molar_mass, factor):
    assert factor_between(units, target, molar_mass) == (factor and pytest.approx(factor, 1e-3))


def test_which_units_are_of_amounts():
    assert all(map(is_amount, ("kg/kg", "ug/m^3", "µg m-3", "kg m-2", "#/kg", "kg-1", "ppbv")))
    assert all(map(is_amount, ("  kg(-1)", "DU", "molecules cm-3", "mol m-2")))
    assert not any(map(is_amount, ("K", "1", "m s-1", "kg m-2 s-1", "dBZ", "J kg-1", "unknown")))

"""ψ, χ and the balanced mass, kept from one pass over a limited area to the next."""

import pytest
import xarray as xr

from bstats.geometry.plane import Plane
from bstats.pipelines import estimate
from bstats.pipelines.store.derived import DerivedFields
from tests.pipelines.archive import weather
from tests.pipelines.archive.writers import put

PAIRS = 4


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Gives B, and the number of winds that were split for it."""
    for index, run in enumerate(weather.runs(PAIRS)):
        put(tmp_path / "in" / f"{index}.nc", weather.forecast(*run))
    splits, split = [], Plane.potentials
    monkeypatch.setattr(Plane, "potentials", lambda *given: splits.append(1) or split(*given))

    def run(**options):
        splits.clear()
        b = estimate(tmp_path / "in", box="-50 50 0 90", workers=1, **options)
        return b, len(splits)

    return run


def test_each_wind_is_split_once_and_b_is_the_same(fit, tmp_path):
    (kept, once), (anew, each_pass) = fit(), fit(work_dir=tmp_path / "work")
    xr.testing.assert_equal(kept, anew)
    assert each_pass - once >= PAIRS


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"\1\2" + data[2:]])
def test_a_damaged_field_is_derived_again(fit, monkeypatch, damage):
    expected, splits = fit()
    keep = DerivedFields.measure_and_keep

    def keep_badly(derived, walk, index):
        sums = keep(derived, walk, index)
        if index == 1:
            path = derived.folder / "chi_1"
            path.write_bytes(damage(path.read_bytes()))
        return sums

    monkeypatch.setattr(DerivedFields, "measure_and_keep", keep_badly)
    found, more = fit()
    xr.testing.assert_equal(found, expected)
    assert more > splits

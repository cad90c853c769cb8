"""Archives whose conventions change partway."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from bstats.errors import BstatsError
from tests.pipelines.archive.decoding.checks import test_winds as winds
from tests.pipelines.archive.decoding.checks.air import column, found, of
from tests.pipelines.archive.reading import archive_of
from tests.pipelines.archive.weather import forecast, runs
from tests.pipelines.archive.writers import name_of, put


def archive(folder, write, odd=range(6, 8)):
    for index, run in enumerate(runs(4)):
        put(folder / name_of(*run), write(*run, index in odd))
    return folder


@pytest.mark.parametrize("odd", [range(2, 8), range(6, 8), range(2, 6)])
@pytest.mark.parametrize("level", [None, [200, 500, 850, 1000]])
def test_levels_that_turn_over(tmp_path, level, odd):
    def write(start, lead, is_odd):
        attrs = {"units": "hPa"} if level else {}
        return column(of("t", "q", upwards=is_odd), level, start, lead, **attrs)

    first = name_of(*runs(4)[odd[0]])
    with pytest.raises(BstatsError, match=f"order of their levels.*But first in .*{first}"):
        archive_of(archive(tmp_path, write, odd))
    assert not archive_of(tmp_path, end="2020-01-03T00").warnings


def test_headers_that_number_the_levels_from_opposite_ends(tmp_path):
    def write(start, lead, is_odd):
        return column(of("t"), None, start, lead, positive="up" if is_odd else "down")

    with pytest.raises(BstatsError, match="opposite ends"):
        archive_of(archive(tmp_path, write, [2]))
    assert not archive_of(tmp_path, first_level="top").warnings


@pytest.mark.parametrize(
    ("name", "factor", "outcome"), [("rh", 0.01, "refused"), ("q", 1e-3, "warning")]
)
def test_humidity_that_changes_its_unit_for_a_while(tmp_path, name, factor, outcome):
    def write(start, lead, is_odd):
        profiles = of("t") | {name: np.multiply(of(name)[name], factor if is_odd else 1)}
        return column(profiles, [200, 500, 850, 1000], start, lead, units="hPa")

    assert found(archive(tmp_path, write, range(2, 6)), "units")[0] == outcome


@pytest.mark.parametrize(("said", "outcome"), [("earth", "warning"), ("grid", "passed")])
def test_winds_that_change_their_axes(tmp_path, said, outcome):
    def write(start, lead, is_odd):
        dataset = winds.weather(*(("grid", said) if is_odd else ("earth", "earth")))
        return dataset.assign_coords(reftime=start, step=((), lead, {"units": "hours"}))

    assert found(archive(tmp_path, write), "wind_axes")[0] == outcome


def test_spectral_winds_that_change_their_form(tmp_path):
    for index, run in enumerate(runs(2)):
        power = index // 2
        fields = {
            name: winds.coefficients(lambda a, b, f=f, n=power: f(a, b) * np.cos(a) ** n, 21)[None]
            for name, f in winds.ROTATION.items()
        }
        winds.spectral_file(tmp_path / f"{index}", fields, 21, *run)
    assert "seem to differ in the form" in found(tmp_path, "spectral_winds")[1]


def test_a_fraction_of_rh_in_the_upper_troposphere_is_warned_of(tmp_path):
    def write(start, lead, _):
        return column({"t": [220, 230], "rh": [0.5, 0.7]}, [250, 300], start, lead, units="hPa")

    assert found(archive(tmp_path, write), "units")[0] == "warning"
    for unit in "1", "%":
        assert found(tmp_path, "units", units={"rh": unit})[0] == "passed"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perturbation_of_height_says_nothing_of_the_order(sign):
    dataset = column(of("t")).drop_vars(["time", "reftime"])
    z = np.random.default_rng(0).normal(size=dataset.t.shape)
    z[:, 0, 0] = sign * np.arange(4)
    dataset["z"] = dataset.t.dims, z, {"units": "m"}
    assert archive_of(dataset, method="differences").space.levels.values == (1, 2, 3, 4)


def test_files_of_one_lead_each_are_warned_of_where_they_give_several_pairs(tmp_path):
    starts = [start for start, _ in runs(4, [0], 24)]
    for lead in 0, 24, 48:
        fields = [forecast(start, lead)[["t"]].drop_vars("reftime") for start in starts]
        origin = starts[0] - timedelta(hours=lead)
        joined = xr.concat(fields, "time").assign_coords(time=starts)
        joined.time.encoding["units"] = f"hours since {origin}"
        put(tmp_path / f"step{lead}.nc", joined)
    found = archive_of(tmp_path)
    assert len(found.cases) > 1
    assert any("step{lead}.nc" in one for one in found.warnings)
    assert not archive_of(tmp_path, path_template="step{lead}.nc").warnings

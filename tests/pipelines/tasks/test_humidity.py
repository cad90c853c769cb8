"""The forms of humidity, from forecasts through the store to B."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.covariance.models import model_names
from bstats.errors import BstatsError
from bstats.pipelines import compare, estimate, import_b, ingest, regress
from bstats.pipelines.store.zarr_group import write_group
from tests.pipelines.archive import weather
from tests.pipelines.archive.reading import archive_of, decode
from tests.pipelines.archive.writers import put
from tests.support import saturation

BOX = {"box": "-50 50 0 90"}
PRESSURE = 100 * np.array(weather.LEVELS)[:, None, None]
RELEASE = Path(__file__).parents[2] / "release" / "format_1"


def inside(dataset):
    return dataset.sel(lat=slice(-50, 50), lon=slice(0, 90))


def write_pairs(folder, pairs, change=lambda forecast, index: None):
    """T and q are independent in these."""
    forecasts = [weather.forecast(*run) for run in weather.runs(pairs)]
    for index, forecast in enumerate(forecasts):
        change(forecast, index)
        put(folder / f"{index}.nc", forecast)
    return forecasts


def with_dry_row(value):
    def change(forecast, index):
        forecast.q[0] = value
        forecast.q[2, 5] = 2e-5 if index % 2 else value

    return change


def in_store(store, name):
    tree = xr.open_datatree(store, engine="zarr", consolidated=False)
    return np.concatenate([tree[case][name].values for case in sorted(tree.children)])


def notes(b):
    return " ".join(json.loads(b.attrs["notes"]))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs")
    write_pairs(folder / "forecasts", 8)
    ingest(folder / "forecasts", folder / "store.zarr", workers=1)
    return folder / "store.zarr"


@pytest.mark.parametrize("method", ["nmc", "ensemble"])
def test_negative_zero_and_tiny_humidity_give_one_ln_q(tmp_path, method):
    found = []
    for value in -1e-5, 0, 1e-12:
        folder = tmp_path / str(value)
        source, forecasts = folder, write_pairs(folder, 1, with_dry_row(value))
        if method == "ensemble":
            source = xr.concat(forecasts, "number", coords="minimal", compat="override")
            source = source.assign_coords(number=[0, 1])
        one = decode(archive_of(source, method=method, **BOX))[0]
        np.testing.assert_allclose(one.nonpositive_humidity, [1, 0, 1 / 6])
        found.append(one.fields["lnq"] * (2 if method == "ensemble" else 1))
    np.testing.assert_allclose(found[0], found[1], atol=1e-6)
    np.testing.assert_allclose(found[2], found[1], atol=1e-6)
    first, second = (inside(forecast.q) for forecast in forecasts)
    expected = np.log(first / second).values
    mean = ((first + second) / 2)[2].weighted(np.cos(np.radians(first.lat))).mean().item()
    expected[2, 2] = -2e-5 / (0.1 * mean)
    np.testing.assert_allclose(found[2], expected, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("held", ["q", "rh"])
def test_a_store_holds_q_over_the_saturation_of_the_pair(tmp_path, held):
    first, second = (weather.forecast(*run) for run in weather.runs(1))
    for index, one in enumerate((first, second)):
        attrs = {"standard_name": "relative_humidity", "units": "1"}
        rh = (one.q / saturation(one.t, PRESSURE)).assign_attrs(attrs)
        put(tmp_path / f"in/{index}.nc", one if held == "q" else one.drop_vars("q").assign(rh=rh))
    ingest(tmp_path / "in", tmp_path / "store.zarr", workers=1, **BOX)
    expected = inside((first.q - second.q) / saturation((first.t + second.t) / 2, PRESSURE))
    np.testing.assert_allclose(
        in_store(tmp_path / "store.zarr", "pseudo_rh")[0], expected, atol=2e-5
    )


@pytest.mark.parametrize("model", model_names())
def test_every_model_takes_pseudo_rh_and_then_t_hardly_moves_q(store, model):
    b = estimate(store, model=model, options={"humidity": "pseudo_rh"}, workers=1)
    assert bstats.summarise(b)["humidity"] == "pseudo_rh"
    assert "rh" in bstats.summarise(b)["variables"]
    assert b.format_version == 2
    np.testing.assert_allclose(b.implied_std_q, b.sample_std_q, rtol=0.2)
    increment = bstats.single_obs(b, "t", 40, 30, "500hPa")
    # At a fixed RH it would be 8% of q for each K. Wavebands hold the luck of so few samples.
    share = abs(increment.q).max() / 1e-3 / abs(increment.t).max()
    assert share < {"gsi": 1e-3, "waveband": 0.03}.get(model, 1e-12)


@pytest.mark.parametrize("form", ["lnq", "pseudo_rh", "rh", "q"])
def test_implied_sigma_of_q_is_that_of_the_draws(store, form):
    b = estimate(store, options={"humidity": form}, workers=1)
    squares = (bstats.sample(b, 100).q.values.astype(float) ** 2).mean(axis=(0, 3))
    weights = np.polynomial.legendre.leggauss(squares.shape[1])[1] / 2
    implied = bstats.summarise(b)["implied_std"]["q"]
    np.testing.assert_allclose(implied, np.sqrt(squares @ weights), rtol=0.05)


def test_the_rh_of_a_single_observation_is_the_rh_of_its_increment(store):
    b = estimate(store, model="metoffice", workers=1)
    lat, lon = b.latitude.values[3], b.longitude.values[2]
    result = bstats.single_obs(b, "rh", lat, lon, "500hPa")
    assert result.rh.item(1, 3, 2) == pytest.approx(result.solver)
    assert result.q.item(1, 3, 2) / result.solver == pytest.approx(
        saturation(b.mean_t.item(1, 3), 5e4), 1e-4
    )


@pytest.mark.parametrize(
    ("model", "options"),
    [("wrfda", {}), ("wrfda", {"humidity": "rh"}), ("wrfda", {"estimator": "gen_be"}), ("cmc", {})],
)
@pytest.mark.parametrize("variables", [None, ["t", "rh"]])
def test_a_temporary_store_omits_only_what_is_not_read(tmp_path, model, options, variables):
    write_pairs(tmp_path / "in", 3)
    given = {"model": model, "options": options, "variables": variables, "workers": 1, **BOX}
    kept = estimate(tmp_path / "in", work_dir=tmp_path / "work", **given)
    xr.testing.assert_identical(estimate(tmp_path / "in", **given), kept)


@pytest.mark.parametrize("options", [{"model": "gsi"}, {"model": "ecmwf", "variables": "u t"}])
def test_an_ensemble_s_b_does_not_depend_on_what_else_is_stored(tmp_path, options):
    for member in range(12):
        put(tmp_path / "in" / f"{member}.nc", weather.forecast(*weather.runs(1)[0], member))
    ingest(tmp_path / "in", tmp_path / "store", method="ensemble")
    direct = estimate(tmp_path / "in", method="ensemble", **options)
    stored = estimate(tmp_path / "store", **options)
    for name in direct:
        xr.testing.assert_equal(stored[name], direct[name])


def test_compare_tells_rh_from_pseudo_rh(store):
    forms = "pseudo_rh", "rh"
    bs = {form: estimate(store, options={"humidity": form}, workers=1) for form in forms}
    few = {"stations": 10, "end": "2020-01-04T00", "workers": 1}
    result = compare(bs, store, **few)
    turned = compare(dict(reversed(bs.items())), store, **few)
    np.testing.assert_allclose(result.score_rh, turned.score_rh[::-1])
    assert result.score_rh[0] < result.score_rh[1]
    assert "different forms" in result.notes


def test_gen_be_measures_rh_and_means_pseudo_rh(store):
    source, options = store.with_name("forecasts"), {"model": "wrfda", "workers": 1, **BOX}
    b = estimate(source, options={"estimator": "gen_be"}, **options)
    plain = estimate(source, options={"humidity": "rh"}, **options)
    np.testing.assert_allclose(b.sample_std_rh, plain.sample_std_rh)
    assert b.rh_form == "pseudo"
    exported = store.with_name("be.dat")
    assert "q follows T" in " ".join(bstats.export_b(plain, exported, format="wrfda")["notes"])
    assert import_b(exported, format="wrfda", like=plain).rh_form == "pseudo"


def test_a_balance_keeps_the_form_that_it_was_fitted_to(store, tmp_path):
    plain, pseudo = tmp_path / "plain.nc", tmp_path / "pseudo.nc"
    of_rh = regress(store, plain, regressions="rh on t", workers=1)
    b = estimate(store, model="wrfda", balance=plain, workers=1)
    assert bstats.summarise(b)["humidity"] == "rh"
    with pytest.raises(BstatsError, match="humidity=rh"):
        estimate(store, model="wrfda", options={"humidity": "pseudo_rh"}, balance=plain)
    of_pseudo = regress(store, pseudo, model="wrfda", regressions="rh on t", workers=1)
    assert of_pseudo.explained_variance_rh.max() < 0.1 < 0.5 < of_rh.explained_variance_rh.min()
    assert estimate(store, model="wrfda", balance=pseudo, workers=1).rh_form == "pseudo"


def test_a_form_that_the_samples_cannot_give_is_refused(store):
    with pytest.raises(BstatsError, match="only as lnq"):
        estimate(store, variables=["t", "lnq"], options={"humidity": "pseudo_rh"})


def test_a_store_of_format_1_is_extended_as_it_was_made(tmp_path, caplog):
    forecasts = write_pairs(tmp_path / "in", 1, with_dry_row(0))
    store = tmp_path / "store.zarr"
    ingest(tmp_path / "in", store, workers=1, **BOX)
    root = xr.open_zarr(store, consolidated=False, chunks=None).load().drop_encoding()
    for key in "humidity_floor", "has_pseudo_rh", "arrays_crc32c", "crc32c":
        del root.attrs[key]
    shutil.rmtree(store)
    write_group(store, root.assign_attrs(format_version=1), checked=False)

    ingest(tmp_path / "in", store, workers=1, **BOX)
    assert "no floor under ln q and no pseudo-RH" in caplog.text
    first, second = (inside(one.q.where(one.q > 0)) for one in forecasts)
    expected = np.log(first / second).fillna(0)
    np.testing.assert_allclose(in_store(store, "lnq")[0], expected, atol=1e-6)
    assert not list(store.glob("*/pseudo_rh"))


def test_a_store_of_format_1_says_what_it_lacks():
    store = RELEASE / "samples.zarr"
    assert "no floor" in notes(estimate(store, workers=1))
    b = estimate(store, model="gsi", workers=1)
    assert "no pseudo-RH" in notes(b)
    assert bstats.summarise(b)["humidity"] == "rh"
    with pytest.raises(BstatsError, match="new store"):
        estimate(store, options={"humidity": "pseudo_rh"}, workers=1)

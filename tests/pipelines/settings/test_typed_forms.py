"""What people commonly type is taken where it has one meaning, and refused where it has two."""

import argparse

import pytest

from bstats.errors import BstatsError
from bstats.pipelines.cli.degrees import latitude, longitude
from bstats.pipelines.compute.options import parse_walltime
from bstats.pipelines.settings import spelling
from bstats.pipelines.settings.schema import resolve_settings


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("leads", "48/24", (48, 24)),
        ("levels", "500/850hPa", ("500hPa", "850hPa")),
        ("months", "DJF", (12, 1, 2)),
        ("cycles", "00/12", (0, 12)),
        ("start", "2001-02", "2001-02-01T00:00:00"),
        ("end", "2001-01", "2001-01-31T23:59:59"),
        ("end", "2001-02", "2001-02-30T23:59:59"),
        ("start", 2001, "2001-01-01T00:00:00"),
        ("end", "2001", "2001-12-31T23:59:59"),
    ],
)
def test_settings(key, typed, meant):
    assert getattr(resolve_settings((), {key: typed}), key) == meant


@pytest.mark.parametrize(
    ("key", "typed", "words"),
    [
        ("leads", "48-24", "pair or a range; list each lead, as in '48 24'"),
        ("leads", "24h–48h", "as in '24h 48h'"),
        ("end", "200101", "not a date"),
        ("end", "2001-13", "not a date"),
        ("months", "winter", "DJF"),
        ("months", "JJ", "DJF"),
        # MARS has another order.
        ("box", "10/20/0/40", "south, north, west, east"),
    ],
)
def test_refusals(key, typed, words):
    with pytest.raises(BstatsError, match=words):
        resolve_settings((), {key: typed})


def test_a_moment_is_no_month():
    with pytest.raises(ValueError, match="not a date"):
        spelling.date_text("2001-01")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("DJF", [12, 1, 2]),
        ("jjas", [6, 7, 8, 9]),
        ("MAM", [3, 4, 5]),
        ("Mar", [3]),
        ("Nov-Feb", [11, 12, 1, 2]),
        ("6..8", [6, 7, 8]),
    ],
)
def test_seasons(typed, meant):
    assert spelling.month_numbers(typed) == meant


def test_slashes():
    assert spelling.slashed("48/24") == ["48", "24"]
    assert spelling.slashed("500/850hPa") == ["500hpa", "850hpa"]
    assert spelling.slashed("1/to/137") == ["1..137"]
    with pytest.raises(ValueError, match="list each"):
        spelling.slashed("0/to/48/by/6")


@pytest.mark.parametrize("typed", ["1h30m", "1.5H", "90m", "90 min", "1 hour 30 minutes", "5400s"])
def test_walltimes(typed):
    assert parse_walltime(typed) == 5400


@pytest.mark.parametrize(
    ("typed", "words"), [("90", "90min"), (90, "90min"), ("1h30", "1h30m"), ("1e999h", "1h30m")]
)
def test_walltimes_in_doubt(typed, words):
    with pytest.raises(BstatsError, match=words):
        parse_walltime(typed)


def test_degrees():
    assert [latitude(text) for text in ("45N", "33.5°s", "-10")] == [45, -33.5, -10]
    assert [longitude(text) for text in ("75W", "10 E")] == [-75, 10]
    for text in "45E", "-45S":
        with pytest.raises(argparse.ArgumentTypeError, match=r"45\.5N"):
            latitude(text)


def manifest(folder, text):
    (folder / "m.yaml").write_text(text)
    return resolve_settings(folder / "m.yaml", {})


def test_fortran_s_truth_values(tmp_path):
    found = manifest(tmp_path, "sources: a\nskip_bad: .TRUE.\noptions: {x: .false.}")
    assert (found.skip_bad, found.options) == (True, {"x": False})


def test_variables_of_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("DATA", "/data")
    monkeypatch.setenv("CDATE", "2024010106")
    (tmp_path / "$DATA").mkdir()
    found = manifest(
        tmp_path,
        "sources: [$DATA/gfs, $DATA, 'https://host/${CDATE}/$value']\nend: ${CDATE}\n"
        "storage_options: {secret: a$DATA}",
    )
    assert found.sources == ("/data/gfs", f"{tmp_path}/$DATA", "https://host/2024010106/$value")
    assert (found.end, found.storage_options) == ("2024-01-01T06:00:00", {"secret": "a$DATA"})
    assert manifest(tmp_path, "path_template: ${DATA}/{start}.nc").sources == ("/data/*.nc",)
    monkeypatch.delenv("DATA")
    with pytest.raises(BstatsError, match=r"m\.yaml: sources uses \$DATA, which is empty or not"):
        manifest(tmp_path, "sources: $DATA/gfs")

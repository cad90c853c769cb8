import re
import shutil
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from bstats.errors import BstatsError
from bstats.pipelines.settings.schema import Settings, resolve_settings
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, decode
from tests.pipelines.archive.weather import runs
from tests.pipelines.archive.writers import grib, put

ROOT = Path(__file__).parents[3]
TYPED = "# Vinter på Svalbard\nsources: data/\nleads: [48h, 24h]\nstart: 2024-01-01T06:00\n"


def settings_of(folder, content, **overrides):
    return resolve_settings(put(folder / "m.yaml", content), overrides)


@pytest.mark.parametrize(
    "content",
    [
        TYPED.encode("utf-8-sig"),
        TYPED.encode("utf-16"),
        TYPED.encode("utf-16-be"),
        TYPED.encode("cp1252"),
        TYPED.replace("\n", "\r\n"),
        TYPED.replace("leads:", "Leads:\t").replace("data/", "“data”"),
        *(
            TYPED.replace("[48h, 24h]", leads)
            for leads in (
                "[48, 24]",
                "24 48",
                "PT48H, P1D",
                "[48 h, 24 hours]",
                "[048, 024]",
                "2d 1440min",
            )
        ),
        *(
            TYPED.replace("2024-01-01T06:00", start)
            for start in (
                "2024010106",
                "202401010600",
                "2024-01-01 06:00:00Z",
                "2024/1/1 6:00",
                "2024-01-01T07:00+01:00",
            )
        ),
    ],
)
def test_a_manifest_means_the_same_however_it_is_typed(tmp_path, content):
    found = settings_of(tmp_path, content)
    assert found == Settings(sources=[tmp_path / "data"], leads=(48, 24), start="2024-01-01T06")
    assert found.start == "2024-01-01T06:00:00"


def test_python_values_mean_the_same():
    leads = [timedelta(days=2), np.timedelta64(24, "h")]
    found = Settings(
        leads=leads, start=datetime(2024, 1, 1, 6), end=date(2024, 1, 2), members=range(2)
    )
    assert found == Settings(
        leads="48 24", start=2024010106, end=np.datetime64("2024-01-02"), members="0..1"
    )
    assert Settings(**found.model_dump(mode="json")) == found


def test_options_win_and_what_was_given_is_known(tmp_path):
    content = (
        "sources: a\ntruncation: T63\nbalance: b.nc\noptions: {x: 1, y: true}\ncycles: [00, 06]"
    )
    found = settings_of(tmp_path, content, truncation="30", options={"x": 2.5}, levels=None)
    assert (found.truncation, found.options, found.cycles) == (30, {"x": 2.5, "y": True}, (0, 6))
    assert found.balance == tmp_path / "b.nc"
    assert found.model_fields_set == {"sources", "truncation", "balance", "options", "cycles"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("trunction: 30", "Unknown key 'trunction'. Did you mean 'truncation'?"),
        ("method: ensamble", "Did you mean 'ensemble'?"),
        ("variables: [temp]", "Unknown variable 'temp'"),
        ("names: {tt: x}", "Did you mean 't'?"),
        ("units: {t: furlongs}", "'furlongs' is not a unit"),
        ("leads: [48h]", "two different leads"),
        ("leads: [48x, 24h]", "'48x' is not a lead"),
        ("start: 01/02/2024", "is not a date"),
        ("start: 2024-13-01", "not a date in any calendar"),
        ("start: 2024-02-01\nend: 2024-01-01", "is after end"),
        ("box: [60, 30, 0, 10]", "south, north, west, east"),
        ("scaling: 0", "scaling: input should be greater than 0"),
        ("truncation: yes", "give a number"),
        ("path_template: '{begin}.nc'", "{begin} is none of"),
        ("path_template: '{start:%H}.nc'", "needs a year"),
        ("rim: 1\nrim: 2", "line 3: the key 'rim' is given twice"),
        ("levels: [500", "line 2"),
        ("model: !!python/object/apply:os.getcwd []", "could not determine a constructor"),
        ("levels: &a [1]\nmonths: *a", "aliases"),
        ("options: " + "[" * 5000, "nested deeper than the limit of 8"),
        ("levels: [" + "1," * 20_000 + "]", "limit of 10000 values"),
        ("#" * 300_000, "256 KiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_manifest_is_refused_in_one_message(bstats, tmp_path, line, words):
    result = bstats("inspect", put(tmp_path / "m.yaml", f"sources: data\n{line}"))
    assert result.code == 1
    assert words in result.err
    assert "m.yaml" in result.err


def test_a_manifest_is_the_only_source_and_names_files(tmp_path):
    with pytest.raises(BstatsError, match="must be the only source"):
        resolve_settings(["a.nc", "m.yaml"], {})
    with pytest.raises(BstatsError, match="names no files"):
        settings_of(tmp_path, "leads: 48 24")


def test_globs_work_from_a_folder_with_brackets_in_its_name(plain, tmp_path):
    shutil.copytree(plain, tmp_path / "run[1]" / "data")
    assert len(archive_of(put(tmp_path / "run[1]" / "m.yml", "sources: data/*.nc")).cases) == 3


def test_every_key_is_documented():
    documented = re.findall(r"^\| `(\w+)`", (ROOT / "docs/manifests.md").read_text(), re.MULTILINE)
    assert set(documented) >= set(Settings.model_fields)


def gfs(folder):
    for start, lead in runs(2):
        fields = grib(start, lead, latitude=np.linspace(90, -90, 13), centre="kwbc")
        fields[:6] = map(writers.share_message, fields[:3], fields[3:6])
        name = f"gfs.{start:%Y%m%d/%H}/atmos/gfs.t{start:%H}z.pgrb2.0p25.f{lead:03d}"
        put(folder / name, b"".join(fields))
        put(folder / f"{name}.idx", "1:0:d=2020010100:TMP:500 mb")


def ecmwf_open_data(folder):
    for start, lead in runs(2):
        grid = {"latitude": np.linspace(90, -90, 13), "longitude": weather.LONGITUDES - 180}
        name = f"{start:%Y%m%d/%H}z/ifs/0p25/oper/{start:%Y%m%d%H}0000-{lead}h-oper-fc.grib2"
        put(folder / name, b"".join(grib(start, lead, packingType="grid_ccsds", **grid)))


def ecmwf_model_levels(folder):
    keys = {"hybrid": True, "setLocalDefinition": 1, "marsType": "fc"}
    writers.grib_archive(folder / "ml", pairs=2, write=writers.spectral_grib, **keys)


def era5_ensemble(folder):
    fields = [grib(weather.FIRST, 0, edition=1, number=member) for member in range(3)]
    put(folder / "era5-members" / "download.grib", b"".join(map(b"".join, fields)))


def ufs(folder):
    for start, lead in runs(2):
        name = f"gfs.{start:%Y%m%d/%H}/atmos/gfs.t{start:%H}z.atmf{lead:03d}.nc"
        put(folder / name, writers.ufs(start, lead))


def weatherbench2(folder):
    writers.weatherbench(2).to_zarr(folder / "hres.zarr", zarr_format=2)


def wrf(folder):
    for start, lead in runs(2, (24, 12)):
        valid = start + timedelta(hours=lead)
        name = f"{start:%Y%m%d%H}/wrfout_d01_{valid:%Y-%m-%d_%H:%M:%S}"
        put(folder / name, writers.wrfout(start, [lead], size=14))


def harmonie_arome(folder):
    for member in 1, 2:
        options = {
            "edition": 1,
            "size": 20,
            "step": 5e4,
            "hybrid": True,
            "deleteLocalDefinition": 1,
        }
        name = f"2020/01/03/00/mbr{member:03d}/fc2020010300+006grib"
        put(folder / name, b"".join(writers.lambert_grib(weather.FIRST, 6, member, **options)))


LAYOUTS = {
    "gfs-pgrb2": (gfs, "pressure"),
    "ecmwf-open-data": (ecmwf_open_data, "pressure"),
    "ecmwf-model-levels": (ecmwf_model_levels, "hybrid"),
    "era5-ensemble": (era5_ensemble, "pressure"),
    "ufs": (ufs, "hybrid"),
    "weatherbench2": (weatherbench2, "pressure"),
    "wrf": (wrf, "hybrid"),
    "harmonie-arome": (harmonie_arome, "hybrid"),
}


@pytest.mark.parametrize(
    "manifest", sorted((ROOT / "data_manifests").glob("*.yaml")), ids=lambda p: p.stem
)
def test_each_manifest_reads_an_archive_in_its_layout(bstats, tmp_path, manifest):
    write, kind = LAYOUTS[manifest.stem]
    write(tmp_path)
    path = put(tmp_path / manifest.name, bstats("manifest", manifest.stem).out)
    assert path.read_text() == manifest.read_text()
    summary = bstats("inspect", path, "--json").json
    assert (summary["samples"], summary["level_kind"]) == (2, kind)
    assert summary["variables"] == {"u": 3, "v": 3, "t": 3, "q": 3, "ps": 1}
    for difference in decode(archive_of(path)):
        assert all(np.isfinite(x).all() and x.any() for x in difference.fields.values())
        assert len(difference.fields) == 8


def test_the_manifests_are_listed_and_a_misspelt_one_is_refused(bstats):
    listed = [line.split()[0] for line in bstats("manifest").out.splitlines()]
    assert listed == sorted(LAYOUTS)
    result = bstats("manifest", "gfs-pgrb")
    assert (result.code, result.out) == (1, "")
    assert "gfs-pgrb2" in result.err


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("gfs-pgrb2", "atmos/", ""),
        ("gfs-pgrb2", "atmos/", "products/atmos/grib2/0p25/"),
        ("ufs", "atmos/", "model/atmos/history/"),
        ("harmonie-arome", "006grib", "006grib2"),
        ("harmonie-arome", "006grib", "006_grib"),
    ],
)
def test_a_manifest_covers_the_other_layouts_of_its_producer(tmp_path, name, old, new):
    LAYOUTS[name][0](tmp_path / "made")
    for path in (tmp_path / "made").rglob("*"):
        if path.is_file():
            moved = path.relative_to(tmp_path / "made").as_posix().replace(old, new)
            put(tmp_path / "kept" / moved, path.read_bytes())
            put(tmp_path / "kept" / f"{moved}_fp", path.read_bytes()[:500])
    archive = archive_of(shutil.copy(ROOT / "data_manifests" / f"{name}.yaml", tmp_path / "kept"))
    assert sum(len(case.members) for case in archive.cases) == 2

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from bstats.covariance.blocks import block_class
from bstats.errors import BstatsError
from bstats.formats.b_file import read_chain
from bstats.geometry.levels import Levels
from bstats.geometry.plane import Plane
from bstats.pipelines.cli import main
from bstats.report import blocks, page
from bstats.report.facts import facts, tables
from bstats.report.page import write_report
from bstats.validation.verdict.finding import Finding
from tests.covariance.cases import mixed_samples
from tests.report.known import estimated_from, known_chain, plain_b, temperature_chain, times
from tests.support import SIGMA, as_b, fit_model, small_space

pytestmark = pytest.mark.usefixtures("rough_figures")

MARKUP = '<img src=x onerror=alert(1)> & <b>"bold" $x^$'
ONE_LEVEL = Levels("pressure", (500,))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, tag, key):
        return [attrs[key] for name, attrs in self.tags if name == tag and key in attrs]

    @property
    def figures(self):
        return [name.removeprefix("figure-") for name in self.values("figure", "id")]


def read(path):
    return Page(path.read_text(encoding="utf-8"))


def assert_no_empty_panel(plate):
    for panel in plate.figure.axes:
        if panel.get_label() == "<colorbar>":
            continue
        lines = [
            line.get_xydata() for line in panel.lines if line.get_transform() == panel.transData
        ]
        assert panel.collections or any(np.isfinite(xy).all(axis=1).sum() > 1 for xy in lines), (
            plate.name
        )
    assert plate.caption.endswith(".")


@pytest.fixture
def sketch(monkeypatch, tmp_path):
    """Gives a report's page, with each figure examined and not rendered, which is the slow part."""

    def examine(plate, kind):
        assert_no_empty_panel(plate)
        return b""

    def write(b, **options):
        write_report(b, tmp_path / "report.html", **options)
        return read(tmp_path / "report.html")

    monkeypatch.setattr(page, "render", examine)
    return write


@pytest.fixture
def small_b(tmp_path):
    path = tmp_path / "B.nc"
    plain_b(temperature_chain(small_space(5, ONE_LEVEL))).to_netcdf(path)
    return str(path)


def test_a_full_b_has_every_figure_in_order(sketch, sound_b):
    result = sketch(sound_b)
    assert result.figures == [
        "sample-sizes",
        "std-profiles",
        "std-sections",
        "std-rows",
        "std-map-wind",
        "std-map-t",
        "std-map-lnq",
        "std-map-lnps",
        "effective-std",
        "correlation-by-distance",
        "length-scales",
        "unbalanced-length-scales",
        "spectra",
        "parametric-spectrum",
        "vertical-correlations",
        "correlations-by-scale",
        "eofs",
        "divergent-share",
        "unbalanced-share",
        "balance-chi-on-psi",
        "balance-t-lnps-on-balanced-mass",
        "single-obs-upper-wind",
        "single-obs-lowest-wind",
        "single-obs-temperature",
        "single-obs-equatorial-temperature",
        "single-obs-surface-pressure",
        "single-obs-humidity",
    ]
    assert result.values("section", "id")[:2] == ["verdict", "data"]
    assert "<code>" not in result.text
    targets = {attrs["id"] for _, attrs in result.tags if "id" in attrs}
    assert {link.removeprefix("#") for link in result.values("a", "href")} <= targets


def test_a_limited_area_without_samples_or_pressures(sketch):
    b = plain_b(known_chain(Plane.cartesian(10, 12, 100e3), 250e3))
    result = sketch(b.assign_attrs(level_kind="model"))
    assert {"unbalanced-share", "single-obs-surface-pressure", "std-sections"} <= set(
        result.figures
    )
    assert not {"sample-sizes", "single-obs-equatorial-temperature"} & set(result.figures)
    assert "sample σ" not in result.text


def test_humidity_on_fewer_levels_with_one_dry(sketch):
    space = replace(small_space(6), humidity_levels=SIGMA.select([1, 2, 3]))
    result = sketch(estimated_from(temperature_chain(space, [[0], [0.1], [0.2]], name="lnq"), 5))
    assert "Humidity lies on 3 of them" in result.text
    assert "Grey levels have no variance" in result.text
    assert "eofs" not in result.figures


def test_surface_pressure_alone(sketch):
    result = sketch(estimated_from(temperature_chain(small_space(6), 100, name="ps"), 3))
    assert result.figures == [
        "std-rows",
        "std-map-ps",
        "correlation-by-distance",
        "spectra",
        "single-obs-surface-pressure",
    ]


@pytest.mark.parametrize("model", ["ecmwf", "gsi", "metoffice", "wrfda", "hough", "waveband"])
def test_every_model_has_figures_of_its_blocks(model):
    b = estimated_from(known_chain(), 8, model=model)
    plates = list(blocks.plates(b, read_chain(b)))
    assert plates
    for plate in plates:
        assert_no_empty_panel(plate)


def test_the_table_of_figures_names_real_blocks():
    assert all(block_class(kind) for kind in blocks._PLATES)


def test_a_damaged_b_gets_its_verdict_and_no_figure(sketch, sound_b):
    result = sketch(times(sound_b, np.nan, "control_std_t"))
    assert "Do not use this B" in result.text
    assert "control_std_t" in result.text
    assert not result.figures


def test_what_needs_attention_comes_first_and_the_rest_is_folded(monkeypatch, small_b, tmp_path):
    statuses = ["pass", "warn", "skip", "fail", "pass"]
    findings = [
        Finding(f"c{index}", f"Check {index}", status, 1.0, 1.0, "found", "wanted", f"Cure {index}")
        for index, status in enumerate(statuses)
    ]
    monkeypatch.setattr(page, "examine", lambda dataset, chain: (findings, None))
    write_report(small_b, tmp_path / "report.html")
    shown, *folded = (tmp_path / "report.html").read_text(encoding="utf-8").split("<details")
    assert re.findall(r"Cure (\d)", shown) == ["3", "1"]
    assert [re.findall(r"Check (\d)", part) for part in folded] == [["0", "4"], ["2"]]
    assert not read(tmp_path / "report.html").values("details", "open")


def test_a_file_of_the_first_release_shows_b_alone_where_it_lacks_the_samples(sketch):
    result = sketch(Path(__file__).parents[1] / "release" / "format_1" / "cmc-plane.nc")
    assert {"std-map-t", "correlation-by-distance", "unbalanced-length-scales"} <= set(
        result.figures
    )
    assert "holds no map of its samples" in result.text
    assert "holds no such curve of its samples" in result.text


def test_markup_shows_as_text(sketch, tmp_path):
    b = plain_b(temperature_chain(small_space(5, ONE_LEVEL)))
    texts = {"notes": [MARKUP], "settings": {MARKUP: [MARKUP]}}
    b = b.assign_attrs({key: json.dumps(value) for key, value in texts.items()}, model=MARKUP)
    b.to_netcdf(path := tmp_path / "<b>&amp;.nc")
    for result, count in (sketch(path), 4), (sketch(path, title=MARKUP), 6):
        assert result.text.count(MARKUP) == count
        assert "b" not in {tag for tag, _ in result.tags}
        assert all(source.startswith("data:image/png") for source in result.values("img", "src"))
    assert "Report on <b>&amp;.nc" in sketch(path).text


def test_a_users_cases_replace_the_usual_ones(sketch, small_b, tmp_path):
    cases = tmp_path / "cases.csv"
    cases.write_text("Variable;Lat;Lon;Level;Innovation\nT;-33,5;200;500hPa;-2\nt;90;0;500;1\n")
    result = sketch(small_b, cases=cases)
    assert result.figures[-2:] == ["single-obs-1-t", "single-obs-2-t"]
    assert "T at 33.5°S 160°W, 500 hPa" in result.text
    assert "single-obs-temperature" not in result.figures


@pytest.mark.parametrize(
    ("rows", "message"),
    [("t,0,0,500\nu,0,0,500", "row 3"), ("t,0,0,100hPa", "row 2"), ("t,0,0,500\n" * 51, "50")],
)
def test_a_bad_case_is_refused_before_any_drawing(small_b, tmp_path, rows, message):
    (cases := tmp_path / "cases.csv").write_text(f"variable,latitude,longitude,level\n{rows}")
    with pytest.raises(BstatsError, match=message):
        write_report(small_b, tmp_path / "report.html", cases=cases)
    assert not (tmp_path / "report.html").exists()


def test_the_command_writes_a_page_that_needs_no_other_file(small_b, tmp_path):
    output, folder = tmp_path / "report.html", tmp_path / "figures"
    command = ["report", small_b, "-o", str(output), "--figures", str(folder)]
    assert main([*command, "--figure-format", "pdf"]) == 0
    result = read(output)
    assert {path.name for path in folder.iterdir()} == {f"{name}.pdf" for name in result.figures}
    assert all(path.read_bytes().startswith(b"%PDF") for path in folder.iterdir())
    sources = [attrs[key] for _, attrs in result.tags for key in ("src", "href") if key in attrs]
    assert all(source.startswith(("data:image/png;base64,iVBOR", "#")) for source in sources)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "report.pdf"], "end its name in .html"),
        (["-o", "missing/report.html"], "create the folder"),
        (["-o", "report.html", "--figures", "B.nc"], "it is a file"),
        (["-o", "report.html", "--figure-format", "pdf"], "Add --figures"),
        (["--figures", "figures"], "Add -o"),
    ],
)
def test_a_bad_output_is_refused(small_b, tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    assert main(["report", small_b, *options]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["B.nc"]


@pytest.mark.parametrize(
    "where", ["v --level 600hPa", "rh --level 0.75", "t --level 0.5 --innovation 0"]
)
def test_single_obs_draws_its_plot(tmp_path, where):
    plain_b(known_chain()).to_netcdf(tmp_path / "B.nc")
    place = ["--lat", "-89", "--lon", "180", "--plot", str(tmp_path / "plot.png")]
    assert main(["single-obs", str(tmp_path / "B.nc"), *place, "--variable", *where.split()]) == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


# Runs in the browser, on a frame that holds the report.
MEASURE = """<iframe src="report.html" style="width: 1280px; height: 800px" onload="
  const page = this.contentDocument, root = page.documentElement;
  document.body.textContent = JSON.stringify({
    heading: page.querySelector('h1').textContent,
    overflow: root.scrollWidth - root.clientWidth,
    verdictTop: page.querySelector('.banner').getBoundingClientRect().bottom,
    images: [...page.images].map(image => [image.naturalWidth, image.clientWidth]),
  })"></iframe>"""


@pytest.mark.skipif(
    not os.environ.get("BSTATS_TEST_BROWSER"),
    reason="set BSTATS_TEST_BROWSER to Chromium's command",
)
def test_chromium_shows_and_prints_the_report(sound_b, tmp_path):
    browser = shutil.which(os.environ["BSTATS_TEST_BROWSER"])
    assert browser, "BSTATS_TEST_BROWSER names no program"
    write_report(sound_b, tmp_path / "report.html", title=MARKUP)
    (tmp_path / "measure.html").write_text(MEASURE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
    ] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def run(action, name):
        command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", action]
        command.append((tmp_path / name).as_uri())
        return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout

    seen = json.loads(Page(run("--dump-dom", "measure.html").decode()).text)
    figures = read(tmp_path / "report.html").figures
    assert (seen["heading"], seen["overflow"]) == (MARKUP, 0)
    assert seen["verdictTop"] < 400
    assert len(seen["images"]) == len(figures)
    assert all(natural >= shown > 400 for natural, shown in seen["images"])
    run(f"--print-to-pdf={tmp_path / 'report.pdf'}", "report.html")
    printed = (tmp_path / "report.pdf").read_bytes()
    assert printed.count(b"/Subtype /Image") >= len(figures)


def test_pseudo_rh_is_named_as_such():
    space = replace(small_space(4), variables=("t", "rh"), pseudo_rh=True)
    chain = fit_model(mixed_samples(space, 4), humidity="pseudo_rh")[0]
    dataset = as_b(chain)
    assert "pseudo-relative humidity" in facts(dataset, chain)["Variables"]
    assert any(table.title.startswith("pseudo-relative") for table in tables(dataset, chain))

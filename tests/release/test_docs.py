"""The tutorial and the API's example are run. Commands on other pages name users' files, so they
are parsed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bstats.covariance.models import model_names, parse_options
from bstats.pipelines.cli import build_parser, main
from bstats.pipelines.settings.schema import resolve_settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def test_the_tutorial_and_the_api_example_run(tmp_path, monkeypatch, capsys):
    script = "".join(blocks(ROOT / "docs/tutorial.md", "sh"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    report = tmp_path / "bstats-demo/report.html"
    assert f"Open the report: {report}" in result.stdout
    assert "synthetic" in report.read_text("utf-8")
    assert all((tmp_path / name).exists() for name in ("jet.png", "analysis.nc", "berror_stats"))

    monkeypatch.chdir(tmp_path)
    assert main(["report", "bstats-demo/B.nc", "--fail-on", "warn"]) == 0
    (example,) = blocks(ROOT / "docs/api.md", "python")
    names = {}
    exec(example, names)
    sigma = names["b"]["implied_row_std_t"][4, 18].item()
    assert names["column"]["t"][4, 18, 0].item() == pytest.approx(sigma**2, rel=0.15)


def test_the_demo_overwrites_nothing_of_a_user_s(tmp_path, capsys):
    (tmp_path / "B.nc").write_text("mine")
    assert main(["demo", str(tmp_path)]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["B.nc"]


@each_page
def test_commands_and_manifests_are_valid(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    parser = build_parser()
    for line in re.findall(r"^ *(?:\$ )?(?:\.venv/bin/)?bstats ([a-z-]+ .*)$", text, re.M):
        words = shlex.split(re.sub(r" [>|].*|[][]", "", line), comments=True)
        if words[0] not in parser._subparsers._group_actions[0].choices:
            continue  # A sentence that starts with the name.
        args = parser.parse_args(words)
        if getattr(args, "option", None):
            parse_options(getattr(args, "model", "hough") or "cmc", dict(args.option))
    for manifest in blocks(page, "yaml"):
        resolve_settings((), yaml.safe_load(manifest))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("model", model_names())
def test_a_model_s_page_names_all_its_options(model):
    page = (ROOT / f"docs/models/{model}.md").read_text("utf-8")
    assert [name for name in parse_options(model, {}).model_dump() if name not in page] == []

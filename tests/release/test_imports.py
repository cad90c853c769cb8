import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_help_imports_nothing_slow():
    script = (
        "import sys; from bstats.pipelines.cli import main; main(['--help']);"
        "sys.exit(' '.join({'numpy', 'pydantic', 'dask', 'yaml'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "estimate" in result.stdout


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts).replace("pipelines", "bstats.pipelines")
        for folder in ("bstats", "pipelines")
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert set(listed) == found | {"bstats.data_manifests"}

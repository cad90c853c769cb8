import ast
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imports(path):
    """Every dotted name that a file imports, in functions too; relative ones without their dots."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module or ''}.{alias.name}" for alias in node.names)


def importers(folder, *packages):
    return {
        path.relative_to(ROOT).parent.as_posix()
        for path in (ROOT / folder).rglob("*.py")
        if any(set(name.split(".")) & set(packages) for name in imports(path))
    }


def test_the_science_imports_neither_dask_nor_the_pipelines():
    assert importers("pipelines", "dask")
    assert not importers("bstats", "dask", "distributed", "dask_jobqueue", "pipelines")


def test_ducc0_stays_in_the_geometry():
    assert importers("bstats", "ducc0") | importers("pipelines", "ducc0") == {"bstats/geometry"}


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
    assert set(listed) == found

"""An editable install finds a package that pyproject.toml forgot, and a wheel does not."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_package_is_listed():
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([name, *module.parent.relative_to(ROOT / folder).parts])
        for name, folder in setuptools["package-dir"].items()
        for pattern in ("*.py", "*.yaml")
        for module in (ROOT / folder).rglob(pattern)
    }
    assert found == set(setuptools["packages"])

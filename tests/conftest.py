import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not part of the project."""
    folder = os.environ.get("BSTATS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BSTATS_TEST_DATA does not name the folder of real test files")
    return Path(folder).resolve()

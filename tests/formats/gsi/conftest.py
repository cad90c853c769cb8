import pytest

from bstats.geometry.plane import Plane
from tests.formats.gsi import known


@pytest.fixture(scope="package")
def samples():
    return known.global_samples(200)


@pytest.fixture(scope="package")
def b(samples):
    return known.fitted_b(samples)


@pytest.fixture(scope="package")
def regional_b():
    return known.fitted_b(known.regional_samples(6, Plane.cartesian(26, 20, known.DX)))

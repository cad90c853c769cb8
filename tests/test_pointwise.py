import numpy as np
import pytest

from bstats.pointwise import pointwise


@pytest.mark.parametrize("cached", [1, 6, 40, 100])
@pytest.mark.parametrize("shape", [(), (7,), (5, 1), (3, 1, 1), (1, 5, 7), (3, 5, 7)])
def test_runs_give_what_the_whole_field_gives(cached, shape, monkeypatch):
    monkeypatch.setattr("bstats.pointwise.CACHED_VALUES", cached)
    rng, sizes = np.random.default_rng(0), []
    field, other = rng.random((3, 5, 7), np.float32)[:, ::-1], rng.random(shape)

    def formula(first, second, third):
        sizes.append(first.size)
        return first * second - third

    found = pointwise(formula)(field, other, 2.0)
    assert max(sizes) <= cached
    np.testing.assert_array_equal(found, formula(field, other, 2.0), strict=True)

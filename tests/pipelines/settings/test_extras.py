import pytest

from bstats.errors import BstatsError
from bstats.pipelines.settings.schema import resolve_settings


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("Hydrometeors,W", ("hydrometeors", "w")),
        (["o3", "z", "dust1", "hr"], ("o3", "z", "dust1", "hr")),
        ("made-vbs; REFL_10CM", ("made_vbs", "REFL_10CM")),
    ],
)
def test_names(typed, names):
    assert resolve_settings("x", {"extra": typed}).extra == names


def test_a_variable_s_own_transform_wins_over_its_set_s():
    given = {"transform": ["hydrometeors = 0.4", "qice=log : 1e-8"]}
    found = map(resolve_settings("x", given).transform_of, ("qrain", "qice", "w"))
    assert list(found) == [(0.4, 1e-6), (0, 1e-8), None]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"extra": ["o3", False]}, "put quotes round it"),
        ({"extra": "Foo foo"}, "differ only in case"),
        ({"extra": "T"}, "t is read without it"),
        ({"variables": "smoke"}, "under --extra as well"),
        ({"transform": "qrain"}, "give qrain 'log' or a power"),
        ({"transform": "qrain=2"}, "from 0 to 1"),
        ({"transform": "o3=log"}, "needs a positive floor"),
        ({"transform": "qrain=log:nan"}, "needs a positive floor"),
        ({"transform": "qrain=log qrain=1"}, "two transforms"),
        ({"transform": "qrain=log", "method": "differences"}, "applied to each forecast"),
        ({"units": {"qrain": "K"}}, "not a unit that bstats knows for qrain"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(BstatsError, match=message):
        resolve_settings("x", keys)

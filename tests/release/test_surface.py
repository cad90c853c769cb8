"""What has been released keeps working. New public names are added to surface.txt."""

import inspect
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import bstats
import bstats.pipelines
from bstats.covariance.models import find_model, model_names
from bstats.pipelines.cli import build_parser
from bstats.pipelines.compute.options import Compute
from bstats.pipelines.settings.schema import Settings

LISTED = Path(__file__).with_name("surface.txt")
TINY_B = Path(__file__).with_name("format_1") / "cmc.nc"


def surface():
    """Each owner, with its public names."""
    for package in bstats, bstats.pipelines:
        for name in package.__all__:
            item = getattr(package, name)
            parameters = inspect.signature(item).parameters if inspect.isfunction(item) else ()
            yield f"{package.__name__}.{name}", list(parameters)
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"command {name}", [flag for a in command._actions[1:] for flag in a.option_strings]
    for name in model_names():
        yield f"model {name}", list(find_model(name).Options.model_fields)
    yield "manifest", list(Settings.model_fields)
    yield "where to run", [field.name for field in fields(Compute)]
    yield "json show", list(bstats.summarise(TINY_B))
    yield "json check", list(bstats.check(TINY_B))
    yield "json inspect", list(bstats.pipelines.inspect(TINY_B.with_name("samples.zarr")))


def test_the_surface_is_the_listed_one():
    listed = (line.partition(":") for line in LISTED.read_text().splitlines())
    assert dict(surface()) == {owner: names.split() for owner, _, names in listed}


def test_b_is_a_symmetric_scipy_operator_with_a_root():
    from scipy.sparse.linalg import LinearOperator

    operator = bstats.as_operator(TINY_B)
    assert isinstance(operator, LinearOperator)
    x, y = np.random.default_rng(0).standard_normal((2, operator.shape[0]))
    assert x @ (operator @ y) == pytest.approx((operator.T @ x) @ y, rel=1e-12)
    assert x @ (operator @ x) == pytest.approx(np.sum((operator.square_root.T @ x) ** 2), rel=1e-12)
    fields = operator.to_dataset(x)
    np.testing.assert_array_equal(operator.to_vector(fields.transpose("longitude", ...)), x)
    with pytest.raises(bstats.BstatsError, match="latitude of u is not B's"):
        operator.to_vector(fields.isel(latitude=slice(None, None, -1)))
    with pytest.raises(bstats.BstatsError, match="need t with"):
        operator.to_vector(fields.drop_vars("t"))

import numpy as np
import xarray as xr

from bstats.formats.b_file import read_chain
from bstats.pipelines.cli import main


def bstats(*arguments):
    return main([str(argument) for argument in arguments])


def assert_same_b(first, second, tolerance=1e-10):
    """By their action, as eigenvectors of equal eigenvalues may differ."""
    one, other = read_chain(first), read_chain(second)
    assert one.state == other.state
    state = one.state.noise(np.random.default_rng(0))
    for name in state:
        alone = one.state.zeros() | {name: state[name]}
        expected = other.multiply(alone)
        for key, found in one.multiply(alone).items():
            assert np.abs(found - expected[key]).max() <= tolerance * np.abs(expected[key]).max()


def rewrite(path, change):
    dataset = xr.load_dataset(path, decode_timedelta=False)
    change(dataset)
    dataset.to_netcdf(path)


def hole(forecast):
    forecast["t"][1, 2, 3] = np.nan

"""Reading an archive to its differences, and comparing them."""

import pickle

import numpy as np
import xarray as xr

from bstats.pipelines.archive.decoding.contents import open_archive
from bstats.pipelines.archive.decoding.differences import differences
from bstats.pipelines.settings.schema import resolve_settings


def archive_of(source, **options):
    if isinstance(source, xr.Dataset):
        return open_archive(resolve_settings((), options), source)
    return open_archive(resolve_settings(source, options))


def decode(archive):
    """Through pickle, as on the way to a worker."""
    cases = pickle.loads(pickle.dumps(archive.cases))
    return [one for case in cases for one in differences(case, archive.space)]


def samples(source, **options):
    """For each variable, (samples, levels, ...)."""
    archive = archive_of(source, **options)
    decoded = decode(archive)
    assert all(set(one.fields) == set(archive.space.variables) for one in decoded)
    return {name: np.array([one.fields[name] for one in decoded]) for name in decoded[0].fields}


def assert_same(found, expected, tolerance=1e-3, names=None):
    """The root-mean-square error of each variable, as a share of its size."""
    assert names or set(found) == set(expected)
    for name in names or expected:
        assert found[name].shape == expected[name].shape, name
        error = np.linalg.norm(found[name] - expected[name]) / np.linalg.norm(expected[name])
        assert error < tolerance, (name, error)

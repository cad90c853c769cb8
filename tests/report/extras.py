"""Samples with extra variables, made from arrays whose patches and faults are known."""

from dataclasses import replace

import numpy as np

from bstats.covariance.core.sample import Sample
from bstats.extras import KNOWN
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.variables import Variable

LEVELS = Levels("sigma", (0.1, 0.25, 0.5, 0.7, 0.85, 0.97))
SPHERE = Sphere(7)
RAIN = KNOWN["qrain"]


def tracer(name, **traits):
    return replace(Variable(name, name, "ppb", "extra"), **traits)


def smooth_noise(count, levels=6, seed=0, geometry=SPHERE):
    """(samples, levels, rows, columns), with a σ of about 1 and correlated between levels."""
    space = Space(geometry, LEVELS, ("t",))
    white = np.random.default_rng(seed).standard_normal((count, levels + 1, *geometry.shape))
    spectra = [Sample(space, {"t": one[1:] + one[:-1]}).spectral("t") for one in white]
    fields = np.array([Sample(space, {"t": spectrum}).grid("t") for spectrum in spectra])
    return fields / fields.std()


def samples_of(fields, rows, geometry=SPHERE):
    """About their mean. `fields` has an array (samples, ...) for each variable."""
    space = Space(geometry, LEVELS, tuple(fields), extras=tuple(rows))
    count = len(next(iter(fields.values())))
    centred = {name: values - values.mean(axis=0) for name, values in fields.items()}
    return [
        Sample(
            space,
            {name: values[index] for name, values in centred.items()},
            dof=1 - 1 / count,
            date_block=index * min(count, 10) // count,
            index=index,
        )
        for index in range(count)
    ]

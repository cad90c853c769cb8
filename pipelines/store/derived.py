"""Fields that are dear to derive from a sample, kept on disk from one pass to the next."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bstats.covariance.core.fitting import Pass
from bstats.covariance.core.sums import Sums
from bstats.variables import POTENTIALS, Fields

from . import chunks
from .samples import SampleSet

# On a limited area each group takes a Poisson solver.
_GROUPS = POTENTIALS, ("balanced_mass",)
# They are kept only where the disk has this many times the room that they take.
_ROOM = 4


@dataclass(frozen=True)
class DerivedFields:
    """`folder` serves these samples alone. What cannot be written or read is derived again."""

    samples: SampleSet
    folder: Path

    def are_worth_keeping(self) -> bool:
        space = self.samples.space
        if space.geometry.wind_variables == POTENTIALS or not space.has_winds:
            return False
        field = np.prod(space.shape("psi"), dtype=float) * np.dtype(space.precision).itemsize
        whole = field * sum(map(len, _GROUPS)) * len(self.samples)
        return bool(_ROOM * whole < shutil.disk_usage(self.folder).free)

    def measure_and_keep(self, walk: Pass, index: int) -> Sums:
        sample = self.samples.load(index)
        sums = walk.measure(sample)
        for name in (name for group in _GROUPS for name in group if sample.holds(name)):
            field = sample.field(name)
            with suppress(OSError):
                little = field.astype(field.dtype.newbyteorder("<"), copy=False)
                chunks.write(self._path(index, name), little, checked=True)
        return sums

    def measure(self, walk: Pass, index: int) -> Sums:
        kept = {
            name: field for group in _GROUPS for name, field in self._read(index, group).items()
        }
        return walk.measure(self.samples.load(index, kept))

    def _read(self, index: int, names: tuple[str, ...]) -> Fields:
        """All of them, or none."""
        space, fields = self.samples.space, {}
        dtype, shape = np.dtype(space.precision).name, space.shape("psi")
        for name in names:
            with suppress(OSError, ValueError):
                field = chunks.read(self._path(index, name), dtype, shape, range(shape[0]), True)
                if field is not None:
                    fields[name] = field.astype(dtype, "C", copy=False)
        return fields if len(fields) == len(names) else {}

    def _path(self, index: int, name: str) -> Path:
        return self.folder / f"{name}_{index}"

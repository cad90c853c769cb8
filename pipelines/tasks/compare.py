"""Several B's, tried on the samples of any SOURCE."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from os import PathLike as OsPath
from typing import Any

import xarray as xr

from bstats.covariance.core.sample import Sample
from bstats.errors import BstatsError
from bstats.formats.b_file import BLike, open_b, read_chain, settings_of
from bstats.output import PathLike, check_output, write_netcdf
from bstats.validation.comparison.comparison import Design, compare_chains, shared_network

from ..store.samples import SampleSet
from .compared_extras import with_extras
from .job import Job, open_job
from .source import Source


def compare(
    bs: Sequence[BLike] | Mapping[str, BLike],
    on: Source,
    output: PathLike | None = None,
    *,
    stations: int | None = None,
    error_ratio: float = 1.0,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """The share of the error that each B leaves, when the samples of `on` are analysed away.

    `bs` is a list of B's, or maps a label to each; changes are from the first. `options` choose the
    samples, as for `estimate`. The extra variables that the B's share are read without being named.
    """
    design, named = Design(stations, error_ratio, seed), _labelled(bs)
    check_output(output, named.values())
    datasets = {label: open_b(b) for label, b in named.items()}
    chains = {label: read_chain(b) for label, b in datasets.items()}
    on = on if isinstance(on, str | OsPath | xr.Dataset) else list(on)
    strict = options.pop("strict", False)
    options = with_extras(options, on, [chain.space for chain in chains.values()])
    with open_job(on, strict=strict, **options) as job:
        job.check_output(output)
        shared_network(chains, job.space)
        for chain in chains.values():
            job.expect(chain)
        samples = job.samples
        for label, b in datasets.items():
            _note_shared_dates(job, label, b)

        def total(function: Callable[[Sample], Any]) -> Any:
            task = partial(_of_sample, function, samples)
            return job.runner.reduce(task, range(len(samples)), "Comparing")

        result = compare_chains(chains, samples.space, total, design, samples.times)
    result.attrs["notes"] = json.dumps(job.notes + json.loads(result.attrs["notes"]))
    if output is not None:
        write_netcdf(result, output)
    return result


def _of_sample(function: Callable[[Sample], Any], samples: SampleSet, index: int) -> Any:
    return function(samples.load(index))


def _labelled(bs: Sequence[BLike] | Mapping[str, BLike]) -> dict[str, BLike]:
    if isinstance(bs, str | OsPath | xr.Dataset) or len(bs) < 2:
        raise BstatsError("A comparison needs two B's or more.")
    if isinstance(bs, Mapping):
        return {str(label): b for label, b in bs.items()}
    labels = [b.attrs.get("model", "B") if isinstance(b, xr.Dataset) else str(b) for b in bs]
    return {
        f"{label} ({number})" if labels.count(label) > 1 else label: b
        for number, (label, b) in enumerate(zip(labels, bs, strict=True), 1)
    }


def _note_shared_dates(job: Job, label: str, b: xr.Dataset) -> None:
    used = set(b["valid_time"].values.tolist()) if "valid_time" in b.variables else set()
    times = set(job.samples.times)
    # Undated differences have running numbers, which mean the same only in the same files.
    same_files = settings_of(b).get("sources") == list(job.settings.sources)
    if shared := sorted(time for time in used & times if "T" in time or same_files):
        job.note(
            f"{label} was fitted to {len(shared)} of these {len(times)} dates ({shared[0]} to "
            f"{shared[-1]}), which flatters it. Choose other dates with --start and --end.",
            logging.WARNING,
        )

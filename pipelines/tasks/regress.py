"""From any SOURCE to its balance alone."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from bstats.covariance import balance
from bstats.covariance.balance_scores import score_balance
from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics import fit_and_describe
from bstats.errors import BstatsError
from bstats.formats.balance_file import to_dataset
from bstats.geometry.space import Space
from bstats.output import PathLike, write_netcdf

from ..settings.schema import Settings
from .estimate import build_chain, recorded_settings, with_dates
from .humidity import note_floor, samples_for_model
from .job import open_job
from .source import Source


def regress(
    source: Source,
    output: PathLike | None = None,
    *,
    regressions: str | Sequence[str] | None = None,
    figures: PathLike | None = None,
    figure_format: str = "png",
    **options: Any,
) -> xr.Dataset:
    """Fit the balance of a model, or a list of `regressions` such as "t,lnps on psi,chi".

    It is written to `output`, and drawn into the folder `figures`, where those are given.
    `options` are those of `estimate`.
    """
    lines = [regressions] if isinstance(regressions, str) else list(regressions or ())
    if figures is not None:
        from bstats.report.figure_files import check_figure_folder  # noqa: PLC0415
        from bstats.report.regression import write_figures  # noqa: PLC0415 (matplotlib is slow)

        check_figure_folder(figures, figure_format)
    with open_job(source, **options) as job:
        job.check_output(output)
        settings = job.settings.model_copy(update={"balance": None})
        model = settings.model if _names_a_model(settings) or not lines else ""
        # Built once before the decoding, so that a list that cannot work here says so at once.
        planned = _balance_chain(job.space, settings, model, lines)
        balance.refuse_where_present(planned, settings.where_present)
        job.expect(planned, all_by_dates=True)
        samples = samples_for_model(job, settings) if model else job.samples
        chain = _balance_chain(samples.space, settings, model, lines)
        chain, found = fit_and_describe(chain, job.gather, samples.times, samples.members)
        found = score_balance(chain, job.gather) | found
        if "lnq" in balance.named_by(balance.regressions_of(chain)):
            note_floor(job)
        if len(set(samples.date_blocks)) < 2:
            job.note("The samples are too few to hold any out.", logging.WARNING)
        recorded = recorded_settings(settings) | {"model": model, "regressions": lines}
        dataset = to_dataset(chain, found, model=model, settings=recorded, notes=job.notes)
        dataset = with_dates(dataset, samples)
    if output is not None:
        write_netcdf(dataset, output)
    if figures is not None:
        write_figures(dataset, Path(figures), figure_format)
    return dataset


def _names_a_model(settings: Settings) -> bool:
    return "model" in settings.model_fields_set or bool(settings.options)


def _balance_chain(space: Space, settings: Settings, model: str, lines: list[str]) -> Chain:
    """A list takes the place of a named model's regressions, and stands alone without one."""
    listed = balance.parse_regressions(space, lines)
    if not model:
        return balance.chain_for(space, listed)
    chain = build_chain(space, settings)
    if listed:
        chain = balance.with_regressions(chain, listed)
    if not balance.regressions_of(chain):
        raise BstatsError(
            f"The {model} model has no regression for {', '.join(chain.variables)} with these "
            "options. List your own with --regression, or choose another --model."
        )
    return balance.balance_of(chain)

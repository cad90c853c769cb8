"""Which humidity of the samples a B is fitted to, and what its user must know of that."""

import logging
from dataclasses import replace

import numpy as np

from bstats.covariance.models import parse_options
from bstats.errors import BstatsError
from bstats.formats.balance_file import read_balance, rh_is_pseudo
from bstats.geometry.space import Space

from ..archive.decoding.humidity import PSEUDO_RH
from ..settings.schema import Settings
from ..store.samples import SampleSet, centre
from .job import Job

_NEW_STORE = "Ingest the forecasts into a new store"


def space_as_asked(space: Space, settings: Settings) -> Space:
    """With the meaning of rh that the option asks for; else the balance, or else the model."""
    options = parse_options(settings.model, settings.options)
    if options.humidity_in(space) != ("rh",):
        return space
    pseudo = None
    if options.humidity is None and settings.balance is not None:
        pseudo = rh_is_pseudo(read_balance(settings.balance))
    return replace(space, pseudo_rh=options.takes_rh_as_pseudo if pseudo is None else pseudo)


def samples_for_model(job: Job, settings: Settings) -> SampleSet:
    """The job's samples, with rh from here on in the form that the model holds."""
    options = parse_options(settings.model, settings.options)
    if not space_as_asked(job.space, settings).pseudo_rh:
        if options.takes_rh_as_pseudo and options.humidity_in(job.space) == ("rh",):
            job.note("B holds RH, as its balance does, and so moves q with T.", logging.WARNING)
        return job.samples
    view, entries = job.stored(unread=PSEUDO_RH if options.fits_plain_rh else "rh")
    store = view.store
    if store.lacks_pseudo_rh and not options.fits_plain_rh:
        fault = f"The store {store.path} is of format 1, and has no pseudo-RH"
        if options.humidity:
            raise BstatsError(f"{fault}. {_NEW_STORE}, or leave out the option humidity.")
        job.note(f"{fault}. B holds RH, and so moves q with T. {_NEW_STORE}.", logging.WARNING)
        return job.samples
    stored = store.has_pseudo_rh and not options.fits_plain_rh
    view = replace(view, space=replace(view.space, pseudo_rh=True), pseudo_rh=stored)
    job.samples = centre(view, entries, job.settings, job.runner)
    note = "rh is pseudo-RH, the change of q over the background's saturation"
    if stored:
        job.note(f"{note}.")
    elif options.fits_plain_rh:
        job.note(f"{note}, with the statistics of the differences of rh, as gen_be has it.")
    else:
        job.note(
            f"{note}, and the samples' rh is taken for that. If theirs is a difference of RH, at "
            "which q follows T, `--option humidity=rh` holds it so."
        )
    return job.samples


def note_floor(job: Job) -> None:
    """Say at how many points ln q is not the logarithm of the forecasts' q."""
    view = job.samples.view
    entries = dict.fromkeys(place.entry for place in job.samples.places)
    records = (view.store.read_records(entry)["nonpositive_humidity"] for entry in entries)
    known = [shares for record in records for shares in record if shares is not None]
    if not known:
        return
    shares = np.mean(known, axis=0)[view.level_indices("lnq")]
    where = (
        f"at {100 * shares.mean():.2g}% of the samples' points, on {np.count_nonzero(shares)} "
        f"levels ({np.count_nonzero(shares >= 1)} of them throughout, the others at up to "
        f"{100 * shares[shares < 1].max(initial=0):.2g}%)"
    )
    if view.store.lacks_floor:
        zeroed = f" Where q ≤ 0, {where}, it has no difference." * bool(shares.any())
        job.note(
            f"The store {view.store.path} is of format 1, whose ln q has no floor: tiny values of "
            f"q make its σ too large.{zeroed} {_NEW_STORE}.",
            logging.WARNING,
        )
    elif shares.any():
        floor = f"{view.space.humidity_floor:.0%} of its level's mean"
        job.note(
            f"q is under the floor of ln q, {floor}, {where}. There a change of ln q is that of q "
            "over the floor, with negative q taken as zero."
        )

"""A run over the samples of any SOURCE: what `estimate`, `regress` and `compare` share."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.covariance.core.fitting import Pass
from bstats.covariance.core.sums import Sums
from bstats.errors import BstatsError
from bstats.geometry.space import Space
from bstats.output import PathLike, check_output, check_outside_zarr, enclosing

from ..archive.decoding.contents import Archive, open_archive
from ..archive.decoding.humidity import PSEUDO_RH
from ..compute.cluster import is_remote, start_runner
from ..compute.options import Compute
from ..compute.resources import needs, size, with_fit
from ..compute.runner import Runner
from ..settings.schema import Settings, manifest_among
from ..store.derived import DerivedFields
from ..store.extras import without_extras
from ..store.history import read_history
from ..store.samples import SampleSet, centre
from ..store.signature import Decoding
from ..store.store import Entry, Store, store_name
from ..store.view import View, is_chosen, select
from .ingest import announce, check_transforms, fill, needs_of, unpaired_note
from .source import Source, resolve_source, store_among
from .strict import refuse

# A temporary store this large took long enough to be worth keeping.
_WORTH_KEEPING_BYTES = 1e9

logger = logging.getLogger("bstats")


class Job:
    """Reads headers and a few fields until `samples` is asked for, to refuse mistakes early.

    `notes` collects what a user should know about the result. With `strict`, a `fault` is an error.
    """

    def __init__(
        self,
        settings: Settings,
        dataset: xr.Dataset | None,
        compute: Compute,
        stack: ExitStack,
        strict: bool = False,
        manifest: PathLike | None = None,
    ) -> None:
        self.settings = settings
        self.notes: list[str] = []
        self._compute, self._stack, self._strict = compute, stack, strict
        self._passes, self._manifest = 0, manifest
        self._scratch: Path | None = None
        self._derived: DerivedFields | None = None
        self._origin: Archive | tuple[View, list[Entry]]
        if path := store_among(settings.sources):
            view, entries, gaps = select(Store.open(path), settings)
            self._origin = view, entries
            self.settings = settings.model_copy(update=view.store.decoding._asdict())
            self.space: Space = view.space
            self._needs = needs(view.space, len(entries))
            self._recall(view.store, entries, gaps)
        else:
            archive = self._origin = open_archive(settings, dataset)
            self.space = archive.space
            self._needs = needs_of(archive)
        check_transforms(self.space, settings)

    def check_output(self, output: PathLike | None) -> None:
        origin = self._origin
        paths = origin.paths if isinstance(origin, Archive) else self.settings.sources
        check_output(output, [*paths, self.settings.balance, self._manifest])

    def expect(self, chain: Chain, *, all_by_dates: bool = False) -> None:
        """Count a chain in the memory that the job needs, before `samples` is asked for."""
        origin = self._origin
        cases = origin.cases if isinstance(origin, Archive) else origin[1]
        times = [case.time for case in cases for _ in case.members]
        by_cycle = self.settings.mean_by_cycle
        self._needs = with_fit(self._needs, chain, times, by_cycle, all_by_dates=all_by_dates)

    def note(self, text: str, level: int = logging.INFO) -> None:
        self.notes.append(text)
        logger.log(level, "%s", text)

    def fault(self, *texts: str) -> None:
        """Say that the result is incomplete or wrong."""
        for text in texts:
            self.note(text, logging.WARNING)
        if self._strict:
            refuse(texts)

    def _recall(self, store: Store, entries: list[Entry], gaps: list[str]) -> None:
        # Those that lack an extra variable are in the store all the same.
        held = (
            [one for one in store.entries() if is_chosen(one, self.settings)] if gaps else entries
        )
        history = read_history(store, held, partial(is_chosen, settings=self.settings))
        for text in history.warnings:
            self.note(text, logging.WARNING)
        self.fault(*history.gaps, *gaps)

    @cached_property
    def runner(self) -> Runner:
        return self._stack.enter_context(start_runner(self._compute, self._needs))

    @cached_property
    def samples(self) -> SampleSet:
        return centre(*self.stored(), self.settings, self.runner)

    def stored(self, unread: str = PSEUDO_RH) -> tuple[View, list[Entry]]:
        """The first call decodes an archive. A temporary store omits the `unread` form of rh."""
        if isinstance(self._origin, Archive):
            self._origin = self._ingest(self._origin, unread)
        return self._origin

    def gather(self, walk: Pass) -> Sums:
        self._passes += 1
        label = f"Fitting, pass {self._passes}"
        samples = self.samples
        measure = samples.measure
        if self._passes == 1 and self._scratch:
            derived = DerivedFields(samples, self._scratch)
            if derived.are_worth_keeping():
                self._derived, measure = derived, derived.measure_and_keep
        elif self._derived and self._derived.samples is samples:
            measure = self._derived.measure
        return self.runner.reduce(partial(measure, walk), range(len(samples)), label)

    def _ingest(self, archive: Archive, unread: str) -> tuple[View, list[Entry]]:
        settings = self.settings
        announce(archive, settings)
        if why := [text for text in archive.warnings if text.startswith("There is only one pair")]:
            raise BstatsError(f"Too few samples. {why[0]}")
        self.notes += [*archive.notes, *unpaired_note(archive)]
        runner = self.runner
        space, decoding = without_extras(archive.space), Decoding.of(settings)
        name = store_name(space, decoding)
        path, is_kept = self._work_dir(archive) / name, self._compute.work_dir is not None
        store = Store.open_or_create(
            path, space, decoding, None if is_kept else unread, durable=is_kept
        )
        done = fill(store, archive.space, archive.cases, runner, settings.skip_bad)
        skipped = [f"Skipped: {text}" for text in done.skipped]
        self.notes += skipped
        if self._strict:
            refuse(skipped)
        return View(
            store, archive.space, extras={one.row.name: one for one in done.extras}
        ), done.entries

    def _work_dir(self, archive: Archive) -> Path:
        given = self._compute.work_dir
        default = Path.cwd() if is_remote(self._compute) else Path(tempfile.gettempdir())
        if given is not None:
            check_outside_zarr(given, archive.paths)
        elif folder := enclosing(default, archive.paths):
            raise BstatsError(
                f"The samples would go to {default}, within the archive {folder}. Give a "
                "--work-dir outside it."
            )
        try:
            if given is not None:
                Path(given).mkdir(parents=True, exist_ok=True)
                return Path(given)
            scratch = tempfile.TemporaryDirectory(prefix=".bstats-", dir=default)
        except OSError as error:
            raise BstatsError(
                f"Cannot make the work folder {error.filename}: {error.strerror}. Choose another "
                "with --work-dir."
            ) from error
        if self._needs.disk > _WORTH_KEEPING_BYTES:
            logger.info(
                "%s of samples go to a temporary folder; --work-dir would keep them for a rerun",
                size(self._needs.disk),
            )
        self._scratch = Path(self._stack.enter_context(scratch))
        return self._scratch


@contextmanager
def open_job(source: Source, *, strict: bool = False, **options: Any) -> Iterator[Job]:
    """`options` are the keys of a manifest, and those of `Compute`."""
    compute, options = Compute.split(options)
    manifest = None
    if not isinstance(source, xr.Dataset):
        paths: Any = [source] if isinstance(source, str | os.PathLike) else source
        source = names = [os.fspath(path) for path in paths]
        manifest = manifest_among(names)
    settings, dataset = resolve_source(source, options)
    with ExitStack() as stack:
        yield Job(settings, dataset, compute, stack, strict, manifest)

"""Fields that an archive holds twice."""

import filecmp
from collections import Counter

import numpy as np

from bstats.errors import BstatsError

from ...settings.spelling import counted
from ..planning.holdings import Held, Place
from ..planning.recipe import Recipe
from ..readers.files import is_plain
from ..readers.records import Scan, Unreadable
from .forecast import Forecast, OpenFiles

# Of a surface pressure this is 3 hPa on average, which two interpolations of mountains may give.
_SLIGHT_SHARE = 3e-3


def resolve(held: Held, recipe: Recipe, context: Scan) -> Forecast:
    """One place for each field. Copies are compared, which alone decodes anything here."""
    places: dict[str, dict[int, Place]] = {}
    repeats: Counter[tuple[str, str]] = Counter()
    with OpenFiles() as files:
        for quantity in recipe.routes.inputs:
            levels, places[quantity] = held.holdings[quantity], {}
            for index in recipe.indices(quantity):
                level = None if None in levels else recipe.levels[index]
                first, *copies = levels[level.value if level else None]
                if copies and not level:
                    first, *copies = _beside_the_levels(held, [first, *copies], files, context)
                places[quantity][index] = first
                for copy in copies:
                    if not _equal(first, copy, files, context):
                        raise _conflict(held, first, copy, f" at {level}" if level else "")
                    repeats[first.stack.file.path, copy.stack.file.path] += 1
    for (kept, other), count in repeats.items():
        where = "holds twice" if kept == other else f"is a duplicate of {kept} in"
        context.note(
            f"{other} {where} {counted(count, 'field')} of {held.run.moment}; "
            "the duplicates are equal, and are used once."
        )
    return Forecast(held.run.moment, places)


def _beside_the_levels(
    held: Held, places: list[Place], files: OpenFiles, context: Scan
) -> list[Place]:
    """Of slightly different surface fields, the one in the file that has the levels.

    A model's dynamics and its physics may each write their own, as in UFS's atmf and sfcf.
    """
    stacks = (stack for entry in held.run.entries for stack in entry.stacks)
    aloft = {stack.file.path for stack in stacks if len(stack.levels) > 1}
    own = [place for place in places if place.stack.file.path in aloft]
    others = [place for place in places if place not in own]
    if not own or not others:
        return places
    try:
        values = files.read(own[:1])
        gaps = [np.nanmean(np.abs(files.read([other]) - values)) for other in others]
    except Unreadable:
        return places
    if not 0 < max(gaps) < _SLIGHT_SHARE * np.nanmean(np.abs(values)):
        return places
    if "surface twice" not in context.cache:
        context.cache["surface twice"] = True
        context.note(
            f"{own[0].stack.name} differs slightly between files of one forecast, such as "
            f"{own[0].stack.file.path} and {others[0].stack.file.path}. That of the file with "
            "the levels is used."
        )
    return own


def _equal(first: Place, second: Place, files: OpenFiles, context: Scan) -> bool:
    paths = first.stack.file.path, second.stack.file.path
    same_place = (first.stack.locator, *first[1:]) == (second.stack.locator, *second[1:])
    if same_place and paths[0] != paths[1] and all(map(is_plain, paths)):
        if ("same file", paths) not in context.cache:
            context.cache["same file", paths] = filecmp.cmp(*paths, shallow=False)
        if context.cache["same file", paths]:
            return True
    try:
        return np.array_equal(files.read([first]), files.read([second]), equal_nan=True)
    except Unreadable:
        return False


def _conflict(held: Held, first: Place, second: Place, level: str) -> BstatsError:
    lines = "".join(f"\n  {one.stack.file.path}, {one.stack.name}" for one in (first, second))
    return BstatsError(
        f"Conflicting duplicates: {first.stack.quantity}{level} of {held.run.moment} is there "
        f"twice, with different values.{lines}\nRemove one, or tell them apart in a manifest: by "
        "'path_template' for times and members in paths, by 'names' or by 'grib_keys'."
    )

"""Each extra variable is a store of its own within the samples', so it can be added later.

Its groups are named after those that they go with. So when a pair is replaced, its old extra
variables cannot be taken for the new one's.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bstats.errors import BstatsError
from bstats.extras import KNOWN, SETS, with_bases
from bstats.extras.transforms import as_option
from bstats.geometry.space import Space
from bstats.variables import Variable

from ..archive.decoding.contents import Case
from ..settings.extras import members_of
from ..settings.schema import Settings
from ..settings.spelling import some
from .signature import digest, signature_of
from .store import Entry, Store

_PREFIX = "extra_"


@dataclass(frozen=True)
class Extra:
    """`entries` are by the name of the entry that each goes with."""

    store: Store
    entries: dict[str, Entry]

    @property
    def row(self) -> Variable:
        return row_of(self.store)


def row_of(store: Store) -> Variable:
    return store.space.describe(store.space.variables[0])


def without_extras(space: Space) -> Space:
    variables = tuple(name for name in space.variables if name not in space.extra_variables)
    return replace(space, variables=variables, extras=())


def open_extra(parent: Store, space: Space, name: str) -> Store:
    own = Space(space.geometry, space.levels, (name,), extras=with_bases(space.extras, [name]))
    path = parent.path / f"{_PREFIX}{name}_{digest(signature_of(own, parent.decoding))}"
    return Store.open_or_create(path, own, parent.decoding, durable=parent.durable)


def entry_in(store: Store, beside: Entry, case: Case) -> Entry:
    own = digest(case.extra_fingerprints[row_of(store).family])
    return replace(beside, name=f"{beside.name}_{own}")


def _parent_name(entry: Entry) -> str:
    return entry.name.rpartition("_")[0]


def remove_outdated(parent: Store, current: Sequence[Extra]) -> None:
    """Those whose samples are gone, and those of the `current` that came from earlier files."""
    wanted = {extra.store.path.name: extra.entries for extra in current}
    for store in _stores_in(parent):
        for entry in store.entries(skip_damaged=True):
            name = _parent_name(entry)
            is_old = wanted.get(store.path.name, {}).get(name, entry) != entry
            if is_old or not parent.has(replace(entry, name=name)):
                store.remove(entry)


def _stores_in(parent: Store) -> list[Store]:
    return [Store.open(path) for path in sorted(parent.path.glob(f"{_PREFIX}*"))]


def chosen_extras(parent: Store, settings: Settings) -> list[Extra]:
    """Those that are asked for; all, unless the settings name variables or extra ones."""
    if settings.variables and not settings.extra_names:
        return []
    forms: dict[str, list[Store]] = defaultdict(list)
    for store in _stores_in(parent):
        forms[row_of(store).family.lower()].append(store)
    order = {name: index for index, name in enumerate(KNOWN)}
    names = sorted(forms, key=lambda name: order.get(name, len(order)))
    for name in settings.extra_names:
        if forms.keys().isdisjoint(SETS.get(name, [name.lower()])):
            held = some([row_of(forms[one][0]).family for one in names], 40) or "none"
            raise BstatsError(
                f"The store {parent.path} has no {name}; its extra variables are: {held}. Add it "
                f"with `bstats ingest FILES --extra {name} -o {parent.path}`."
            )
    asked = [name.lower() for name in members_of(settings.extra_names)]
    chosen = [_one_form(forms[name], settings) for name in asked or names if name in forms]
    return [Extra(store, _entries_of(store)) for store in chosen]


def _one_form(stores: list[Store], settings: Settings) -> Store:
    name = row_of(stores[0]).family
    how = settings.transform_of(name)
    if len(stores) == 1 and not how:
        return stores[0]
    fitting = [one for one in stores if (row_of(one).power, row_of(one).floor) == (how or (0, 0))]
    if len(fitting) == 1:
        return fitting[0]
    held = "".join(f"\n  {one.path}: {_described(one)}" for one in stores)
    cure = "Remove the folders of those that are not wanted"
    if not fitting:
        cure = "Give --transform as one of them has it, or ingest the forecasts with this one"
    raise BstatsError(f"The store has {name} in these forms.{held}\n{cure}.")


def _described(store: Store) -> str:
    row, name = row_of(store), store.space.variables[0]
    how = f", with {as_option(row)}" if row.transform else ""
    return f"in {store.space.describe(row.family).units} on {store.space.count(name)} levels{how}"


def _entries_of(store: Store) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for entry in store.entries():
        if entries.setdefault(_parent_name(entry), entry) != entry:
            raise BstatsError(
                f"{store.path} has two versions of {entry.time}, as an ingest was cut short or is "
                "still running. Run `bstats ingest` on the right files again."
            )
    return entries

"""The extra variables that WRFDA reads from be.dat, and which of B's they are.

The file does not say which it has. The namelist names one set, and WRFDA reads all of that, with w
if `use_cv_w` is on. Without a set it reads no w either.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bstats.covariance.balance import named_by, regressions_of
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.extras import KNOWN, SETS
from bstats.extras.known import GASES
from bstats.units import factor_between
from bstats.variables import Variable


class Scheme(NamedTuple):
    """`name` is that of `--extra`. `tuned` are the species in the order of their scalings."""

    name: str
    option: str
    value: int
    tuned: tuple[str, ...]

    @property
    def species(self) -> tuple[str, ...]:
        return SETS[self.name]

    def __str__(self) -> str:
        return f"{self.option} = {self.value}"


# fmt: off
CLOUDS = Scheme("hydrometeors", "cloud_cv_options", 2, SETS["hydrometeors"])
# The orders are those of the packages in Registry/registry.var_chem.
CHEMISTRY = (
    Scheme("gocart", "chem_cv_options", 10, (
        "sulf", "p10", "p25", *GASES, "bc1", "bc2", "oc1", "oc2",
        *(f"{kind}_{n}" for kind in ("dust", "seas") for n in range(1, 5)),
    )),
    Scheme("mosaic", "chem_cv_options", 20, SETS["mosaic"]),
    Scheme("made_vbs", "chem_cv_options", 108, (
        *GASES,
        *(name[:-1] + mode for name in SETS["made_vbs"] if name.endswith("j") for mode in "ji"),
        "antha", "seas", "soila",
    )),
)
# fmt: on
SCHEMES = CLOUDS, *CHEMISTRY


def _in_wrf_units(row: Variable) -> Variable:
    return replace(row, units=row.units or ("ppmv" if row.molar_mass else "ug/kg-dryair"))


ROWS = {
    name: _in_wrf_units(KNOWN[name])
    for name in ("w", *(name for scheme in SCHEMES for name in scheme.species))
}


class Held(NamedTuple):
    """B's name for a species, and what takes its values to WRFDA's units."""

    name: str
    factor: float


def schemes_with(names: Collection[str]) -> list[Scheme]:
    return [scheme for scheme in SCHEMES if set(names) <= {*scheme.species, "w"}] if names else []


def scheme_that_reads(names: Collection[str]) -> Scheme | None:
    """Of a file with just these extra blocks."""
    return next((s for s in SCHEMES if set(names) - {"w"} == set(s.species)), None)


def extra_rows(chain: Chain) -> list[Variable]:
    return [row for row in chain.space.extras if row.name in chain.variables]


def held_by(chain: Chain) -> dict[str, Held]:
    """B's extra variables by WRFDA's names. One that the file has no place for is refused."""
    rows = extra_rows(chain)
    if strays := [row.name for row in rows if row.known not in ROWS or row.at_surface]:
        kept = [row.family for row in rows if row.name not in strays]
        raise BstatsError(
            f"be.dat has no place for {', '.join(strays)}: WRFDA reads only w and the sets "
            f"{', '.join(scheme.name for scheme in SCHEMES)}, on the model's levels. "
            f"{_estimate_with(kept)}."
        )
    if transformed := [row for row in rows if row.transform]:
        raise BstatsError(
            f"be.dat has no place for {', '.join(row.name for row in transformed)}, since WRFDA "
            "has no transforms. Estimate B from the forecasts without --transform."
        )
    joined = named_by(regressions_of(chain))
    if regressed := [row.name for row in rows if row.name in joined]:
        raise BstatsError(
            f"This B's balance names {', '.join(regressed)}, which WRFDA takes to be independent "
            "of all else. Estimate B without --balance, or with one that leaves that out."
        )
    held: dict[str, Held] = {}
    for row in rows:
        if row.known in held:
            raise BstatsError(
                f"{held[row.known].name} and {row.name} are both WRFDA's {row.known}. "
                f"{_estimate_with([other.name for other in rows if other is not row])}."
            )
        held[row.known] = Held(row.name, _factor(row))
    return held


def _factor(row: Variable) -> float:
    wanted = ROWS[row.known]
    factor = factor_between(row.units, wanted.units, wanted.molar_mass)
    if factor is None:
        raise BstatsError(
            f"{row.name} is in '{row.units}', which cannot be converted to WRFDA's {wanted.units}. "
            "Estimate B from forecasts that have it as a mixing ratio; or, if they misstate its "
            f"units, give 'units: {{{row.name}: ...}}' in a manifest."
        )
    return factor


def _estimate_with(names: Collection[str]) -> str:
    words = list(names)
    for scheme in SCHEMES:
        if set(scheme.species) <= set(words):
            words = [scheme.name, *(word for word in words if word not in scheme.species)]
    return f"Estimate B from the forecasts {'with' if words else 'without'} " + " ".join(
        ["--extra", *words]
    )


def scheme_for(held: Mapping[str, Held]) -> Scheme | None:
    """The first that has all of B's species, if B has any."""
    if fitting := schemes_with(held):
        return fitting[0]
    if not held:
        return None
    nearest = max(SCHEMES, key=lambda scheme: len(held.keys() & set(scheme.species)))
    inside = [own.name for name, own in held.items() if name in (*nearest.species, "w")]
    outside = [own.name for own in held.values() if own.name not in inside]
    raise BstatsError(
        f"WRFDA reads one set of extra variables, and that of {nearest} ({nearest.name}) has no "
        f"{', '.join(outside)}. {_estimate_with(inside)}."
    )


def refuse_two_sets(chain: Chain, settings: Mapping[str, Any]) -> None:
    """WRFDA's loops over clouds and over chemistry each read as many blocks as both have."""
    held = {row.known for row in extra_rows(chain)}
    named = {*(settings.get("extra") or ()), *(settings.get("variables") or ())}
    # A set that was asked for by name counts as whole, even if the forecasts lack some of it.
    whole = [
        scheme
        for scheme in SCHEMES
        if set(scheme.species) <= held or (scheme.name in named and held & set(scheme.species))
    ]
    if len(whole) > 1 and whole[0] == CLOUDS:
        raise BstatsError(
            f"WRFDA cannot read a be.dat with both the hydrometeors and {whole[1].name}. Estimate "
            f"one B with --extra hydrometeors and another with --extra {whole[1].name}; or, for a "
            "B that is not for WRFDA, choose another --model."
        )


def notes_on_species(chain: Chain, held: Mapping[str, Held], scheme: Scheme) -> Iterator[str]:
    """What the file of an estimate adds to B, and what WRFDA will make of it."""
    space = chain.space
    if others := schemes_with(held)[1:] if held.keys() != {"w"} else []:
        yield (
            f"B's gases are in all of WRFDA's chemistry sets, and the file is for {scheme} "
            f"({scheme.name}). For another, estimate with --extra "
            f"{' or '.join(other.name for other in others)}."
        )
    if lacking := [name for name in scheme.species if name not in held]:
        yield (
            f"WRFDA reads {'w only with ' * (held.keys() == {'w'})}all that {scheme} has, and B "
            f"lacks {', '.join(lacking)}. The file gives them no variance, so they get no "
            "increments."
        )
    for name, _ in held.values():
        if absent := len(space.levels) - space.count(name):
            yield (
                f"B has no {name} on {absent} of the {len(space.levels)} levels, where the file "
                "gives it no variance."
            )
    if present := [name for name, _ in held.values() if space.describe(name).where_present]:
        yield (
            f"The statistics of {', '.join(present)} are those of the points where each is present "
            "(--where-present). WRFDA uses them at every point."
        )

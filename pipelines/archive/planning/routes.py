"""Which of the quantities at hand to read, to form which variables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from bstats.errors import BstatsError
from bstats.variables import (
    BY_FAMILY,
    FAMILIES,
    VARIABLES,
    Variable,
    family_name,
)

from ...settings.quantities import QUANTITIES
from ...settings.spelling import some

WIND_PAIRS = (("u", "v"), ("vorticity", "divergence"), ("psi", "chi"))
POLAR_PAIRS = (("wind_speed", "wind_from_direction"), ("wind_speed", "wind_to_direction"))
HUMIDITIES = ("q", "mixing_ratio", "rh", "lnq")


@dataclass(frozen=True)
class Routes:
    """The quantities to read for each part of a state, and the `scalars` formed from them."""

    wind: tuple[str, ...] = ()
    temperature: tuple[str, ...] = ()
    humidity: tuple[str, ...] = ()
    surface: tuple[str, ...] = ()
    # The three-dimensional pressure, where it is needed and the levels do not give it.
    pressure: tuple[str, ...] = ()
    scalars: tuple[str, ...] = ()
    # The rest are left out of the repr, which names the samples in stores.
    extras: tuple[Variable, ...] = field(default=(), repr=False)
    # A speed and a direction, where the wind's u and v are formed from those.
    polar: tuple[str, ...] = field(default=(), repr=False)

    @property
    def wind_inputs(self) -> tuple[str, ...]:
        return self.polar or self.wind

    def row(self, quantity: str) -> Variable:
        return QUANTITIES.get(quantity) or next(one for one in self.extras if one.name == quantity)

    @property
    def main(self) -> tuple[str, ...]:
        """The quantities that must lie on every level: if no other does, an extra variable."""
        whole = [row.name for row in self.extras if not (row.at_surface or row.own_levels)]
        aloft = self.wind_inputs + self.temperature + self.pressure
        return aloft or self.humidity or tuple(whole[:1])

    @property
    def core_inputs(self) -> tuple[str, ...]:
        """Those that are not extra."""
        aloft = self.wind_inputs + self.temperature + self.pressure + self.humidity
        return tuple(dict.fromkeys(aloft + self.surface))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.core_inputs + tuple(row.name for row in self.extras)


def wanted_variables(variables: Collection[str] | None) -> set[str]:
    """q stands for humidity in all its forms, ps for lnps too, and any wind for the wind."""
    wanted = set(variables or VARIABLES) & VARIABLES.keys()
    for family, names in FAMILIES.items():
        if names[0] in wanted or (family == "wind" and wanted & set(names)):
            wanted |= set(names)
    return wanted


def choose(
    counts: Mapping[str, int],
    wind_pairs: Collection[tuple[str, str]],
    kind: str,
    variables: Collection[str] | None,
    are_differences: bool,
) -> Routes:
    """`counts` gives the number of levels of each quantity at hand."""
    wanted = wanted_variables(variables)
    wind = next((pair for pair in wind_pairs if set(pair) <= set(counts)), ())
    wind = wind if "u" in wanted else ()
    if are_differences:
        # Without the full fields, no form of a variable can be had from another.
        t, q, ps = (
            tuple(name for name in FAMILIES[family] if name in counts and name in wanted)
            for family in ("t", "q", "ps")
        )
        return Routes(wind, t, q, ps, (), t + q + ps)

    polar = wind if wind in POLAR_PAIRS else ()
    has_p = kind != "pressure" and counts.get("p", 0) >= max(counts.values(), default=1)
    knows_pressure = has_p or kind != "model"
    options = [("t",)] + [("theta",), ("moist_theta", "mixing_ratio")] * knows_pressure
    temperature = next((names for names in options if set(names) <= set(counts)), ())
    moist = [name for name in HUMIDITIES if name in counts]
    humidity = max(moist, key=counts.__getitem__, default=None)
    converts = bool(temperature) and knows_pressure
    forms = {"rh"} if humidity == "rh" else {"q", "lnq"} if humidity else set()
    forms = (set(FAMILIES["q"]) if forms and converts else forms) & wanted
    converts = bool(forms - {"rh"} if humidity == "rh" else "rh" in forms)
    temperature = temperature if "t" in wanted or converts else ()
    needs_pressure = converts or temperature not in ((), ("t",))
    needs_ps = needs_pressure and not has_p and kind in ("sigma", "hybrid")
    surface = tuple(name for name in FAMILIES["ps"] if name in counts)[:1]
    formed = forms | ({"t"} if temperature else set()) | set(FAMILIES["ps"] if surface else ())
    return Routes(
        WIND_PAIRS[0] if polar else wind,
        temperature,
        (humidity,) if humidity and forms else (),
        surface if needs_ps or wanted & set(FAMILIES["ps"]) else (),
        ("p",) if needs_pressure and has_p else (),
        tuple(name for name in BY_FAMILY if name in formed & wanted),
        polar=polar,
    )


def missing_families(routes: Routes, variables: Collection[str] | None) -> list[str]:
    """What is wanted but cannot be formed, in words."""
    formed = {*routes.scalars, *(FAMILIES["wind"] if routes.wind else ())}
    wanted = wanted_variables(variables)
    return [
        family_name(family)
        for family, names in FAMILIES.items()
        if wanted & set(names) and not formed & set(names)
    ]


def require(routes: Routes, variables: Collection[str] | None, at_hand: str) -> None:
    missing = missing_families(routes, variables)
    if missing and (variables or not routes.inputs):
        asked = f" (asked for: {some(variables, 10)})" if variables else ""
        raise BstatsError(
            f"The forecasts have no {' and no '.join(missing)} that can be used{asked}; they hold "
            f"{at_hand}. Choose among those with --variables, or give other names under 'names' "
            "in a manifest."
        )

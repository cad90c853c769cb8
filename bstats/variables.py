"""The table of variables. Code that is not about one variable's physics asks for a trait.

These rows are in every table. A B's extra variables (see extras/) are only in that of its space,
so code that may meet one asks `space.describe` and `space.table`.
"""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

# Fields are in single or double precision, and complex where GRIB holds them as spectra.
Array = NDArray[Any]
Fields = dict[str, Array]

Role = Literal["wind", "mass", "humidity", "surface", "extra"]


class InArchives(NamedTuple):
    """How files name a variable, and what its values can be there, in SI units."""

    bounds: tuple[float, float]
    largest_difference: float
    # CF's, the usual one first; and those of variables without one. Both are split at spaces.
    standard_names: str = ""
    names: str = ""
    # Discipline, category and number in edition 2; WMO's number in edition 1; ecCodes' names.
    grib2: tuple[int, int, int] | None = None
    grib1: int | None = None
    short_names: str = ""
    grib_units: str = ""
    # The variables of a wrfout that sum to it.
    wrf: tuple[str, ...] = ()
    # Whether it is used as it is, so that spherical harmonics of it need never see a grid.
    is_linear: bool = False
    # Whether the bounds hold only below the thermosphere.
    unbounded_aloft: bool = False


class MistakenUnits(NamedTuple):
    """The other unit that observations often come in, and where their median then lies."""

    low: float
    high: float
    theirs: str
    ours: str


class ErrorSizes(NamedTuple):
    """What the verdict holds a variable's σ against, in its own units."""

    # How much the weather varies about its seasonal mean where it varies most: rows of a pressure
    # in hPa, σ in the tropics and σ outside them. Nothing is known above the first row.
    climate: tuple[tuple[float, float, float], ...]
    # σ of the 48 h − 24 h differences of operational systems, in the troposphere.
    usual: float | None = None


@dataclass(frozen=True)
class Variable:
    name: str
    long_name: str
    units: str
    role: Role
    _: KW_ONLY
    # "humid" levels are those that have humidity, which may be a subset.
    levels: Literal["all", "humid", "surface"] = "all"
    # How it is formed from the variable `of`, or from the wind.
    transform: Literal["log", "saturation", "potential", "power"] | None = None
    of: str = ""
    # The axis of the grid that a component of the wind lies along.
    axis: Literal["x", "y"] | None = None
    # Whether stores and B files keep the row means of its full field.
    keeps_mean: bool = False
    # As figures write it, where that is not its name.
    symbol: str = ""
    # The size of a single observation by default; None if it cannot be observed.
    innovation: float | None = None
    mistaken_units: MistakenUnits | None = None
    error_sizes: ErrorSizes | None = None
    archived: InArchives = InArchives((0, 0), 0)  # noqa: RUF009 (immutable)

    # The rest are for extra variables. This is the known one that it is, whatever its name.
    known: str = ""
    # The values of its levels, where it lies on fewer than all.
    own_levels: tuple[float, ...] = ()
    # Whether it is a mass or a number of something, and so never negative.
    is_amount: bool = False
    # It counts as present where it exceeds this.
    trace: float = 0.0
    # Whether the statistics are those of the points where it is present.
    where_present: bool = False
    # Whether its squares are beyond single precision.
    needs_double: bool = False
    # The transform "power" is (max(x, floor)^power − 1) / power, or with 0 the logarithm.
    power: float = 0.0
    floor: float = 0.0
    # Of a gas, in g/mol.
    molar_mass: float = 0.0
    # Its names in GSI's files, the usual one first. WRFDA's is `known`.
    gsi_names: str = ""

    @property
    def family(self) -> str:
        """The variables of a family stand for one another."""
        return "wind" if self.role == "wind" else self.of or self.name

    @property
    def at_surface(self) -> bool:
        return self.levels == "surface"

    @property
    def is_component(self) -> bool:
        return self.axis is not None

    @property
    def is_potential(self) -> bool:
        return self.transform == "potential"

    @property
    def is_logarithm(self) -> bool:
        return self.transform == "log"

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


class Table(dict[str, Variable]):
    """Rows by name. Indexing also finds the variables inside a chain."""

    def __missing__(self, name: str) -> Variable:
        if name not in INNER_VARIABLES:
            raise KeyError(name)
        return INNER_VARIABLES[name]

    def forms_of(self, name: str) -> tuple[str, ...]:
        """A variable in all its forms, those that a B prefers first: lnq, rh and q for any."""
        base = self[name].of or name
        return *(form for form, row in self.items() if row.of == base), base

    def form_of(self, name: str, held: Container[str]) -> str | None:
        """The variable of `held` that stands for this one: lnq for q, say."""
        return next((form for form in self.forms_of(name) if form in held), None)

    @property
    def families(self) -> dict[str, tuple[str, ...]]:
        return {
            family: tuple(name for name, row in self.items() if row.family == family)
            for family in dict.fromkeys(row.family for row in self.values())
        }

    @property
    def by_family(self) -> tuple[str, ...]:
        return tuple(name for names in self.families.values() for name in names)

    @property
    def observed(self) -> tuple[str, ...]:
        """What instruments measure, and a full state holds."""
        return tuple(n for n in self.by_family if self[n].transform in (None, "saturation"))


def table(*rows: Variable) -> Table:
    return Table({row.name: row for row in rows})


# fmt: off
_WIND_SIZES = ErrorSizes(
    ((0.01, 35, 45), (1, 25, 40), (10, 18, 25), (100, 10, 16), (250, 10, 20), (500, 6, 14),
     (850, 5, 10), (1000, 4, 8)),
    usual=2.5,
)

VARIABLES = table(
    Variable(
        "u", "zonal wind", "m s-1", "wind", axis="x", innovation=1.0, error_sizes=_WIND_SIZES,
        archived=InArchives(
            (-500.0, 500.0), 500.0, "eastward_wind x_wind grid_eastward_wind",
            "u ua ugrd uwnd uwind u_wind u_component_of_wind u-component_of_wind x_wind "
            "eastward_wind",
            grib2=(0, 2, 2), grib1=33, short_names="u", wrf=("U",), unbounded_aloft=True,
        ),
    ),
    Variable(
        "v", "meridional wind", "m s-1", "wind", axis="y", innovation=1.0, error_sizes=_WIND_SIZES,
        archived=InArchives(
            (-500.0, 500.0), 500.0, "northward_wind y_wind grid_northward_wind",
            "v va vgrd vwnd vwind v_wind v_component_of_wind v-component_of_wind y_wind "
            "northward_wind",
            grib2=(0, 2, 3), grib1=34, short_names="v", wrf=("V",), unbounded_aloft=True,
        ),
    ),
    Variable(
        "t", "temperature", "K", "mass", keeps_mean=True, symbol="T", innovation=1.0,
        mistaken_units=MistakenUnits(-100, 100, "°C", "K"),
        error_sizes=ErrorSizes(
            ((0.01, 15, 20), (1, 6, 15), (10, 4, 12), (100, 3, 7), (250, 2, 6), (700, 2, 6),
             (1000, 2.5, 8)),
            usual=0.8,
        ),
        archived=InArchives(
            (80.0, 400.0), 100.0, "air_temperature",
            "t ta tmp temp air temperature air_temperature",
            grib2=(0, 0, 0), grib1=11, short_names="t", is_linear=True, unbounded_aloft=True,
        ),
    ),
    Variable(
        "q", "specific humidity", "kg kg-1", "humidity", levels="humid", keeps_mean=True,
        innovation=1e-3, mistaken_units=MistakenUnits(0.2, 40, "g/kg", "kg/kg"),
        # What is usual depends on how warm the domain is.
        error_sizes=ErrorSizes(
            ((100, 1e-4, 1e-4), (300, 6e-4, 6e-4), (500, 2e-3, 2e-3), (850, 4e-3, 4e-3)),
        ),
        archived=InArchives(
            (-0.02, 0.1), 0.1, "specific_humidity", "q hus spfh shum sphum qv specific_humidity",
            grib2=(0, 1, 0), grib1=51, short_names="q",
        ),
    ),
    Variable(
        "ps", "surface pressure", "Pa", "surface", levels="surface", keeps_mean=True,
        innovation=100.0, mistaken_units=MistakenUnits(30, 1200, "hPa or kPa", "Pa"),
        error_sizes=ErrorSizes(((0, 300, 1600),), usual=100),
        archived=InArchives(
            (2.5e4, 1.2e5), 2e4, "surface_air_pressure",
            "ps sp psfc pressfc pres_surface pressure_surface surface_pressure "
            "surface_air_pressure",
            short_names="sp", wrf=("PSFC",),
        ),
    ),
    Variable(
        "psi", "streamfunction", "m2 s-1", "wind", transform="potential", symbol="ψ",
        archived=InArchives(
            (-1e11, 1e11), 1e11, "atmosphere_horizontal_streamfunction", "psi strf streamfunction",
            grib2=(0, 2, 4), short_names="strf", is_linear=True,
        ),
    ),
    Variable(
        "chi", "velocity potential", "m2 s-1", "wind", transform="potential", symbol="χ",
        archived=InArchives(
            (-1e11, 1e11), 1e11, "atmosphere_horizontal_velocity_potential",
            "chi vpot velocity_potential",
            grib2=(0, 2, 5), short_names="vp vpot", is_linear=True,
        ),
    ),
    Variable(
        "lnq", "logarithm of specific humidity", "1", "humidity", levels="humid",
        transform="log", of="q", symbol="ln q", innovation=0.1,
        error_sizes=ErrorSizes(((0.01, 1.5, 1.5),), usual=0.25),
        archived=InArchives((-100.0, 0.0), 100.0, names="lnq"),
    ),
    Variable(
        "rh", "relative humidity", "1", "humidity", levels="humid",
        transform="saturation", of="q", symbol="RH", innovation=0.1,
        mistaken_units=MistakenUnits(3, 120, "per cent", "fractions of 1"),
        # No quantity between 0 and 1 has a greater σ.
        error_sizes=ErrorSizes(((0.01, 0.5, 0.5),), usual=0.12),
        archived=InArchives(
            (-0.5, 3.0), 3.0, "relative_humidity", "rh r hur rhum relative_humidity",
            grib2=(0, 1, 1), grib1=52, short_names="r", grib_units="%",
        ),
    ),
    Variable(
        "lnps", "logarithm of surface pressure", "1", "surface", levels="surface",
        transform="log", of="ps", symbol="ln ps", innovation=1e-3,
        error_sizes=ErrorSizes(((0, 3e-3, 1.6e-2),), usual=1e-3),
        archived=InArchives(
            (10.1, 11.7), 1.0, names="lnps lnsp log_surface_pressure",
            grib2=(0, 3, 25), short_names="lnsp", is_linear=True,
        ),
    ),
)

# Variables that exist only inside a chain of blocks.
INNER_VARIABLES = table(
    Variable(
        "balanced_mass", "mass in linear balance with the streamfunction", "m2 s-2", "mass",
        symbol="balanced mass",
    ),
    Variable("mass", "mass variable, geopotential plus R T ln ps", "m2 s-2", "mass"),
    Variable(
        "mass_kernel", "zigzag in temperature that the mass variable does not hold", "K", "mass",
        levels="surface",
    ),
)
# fmt: on


describe, forms_of, form_of = VARIABLES.__getitem__, VARIABLES.forms_of, VARIABLES.form_of


def family_name(family: str) -> str:
    """A family as a sentence names it."""
    first = VARIABLES[FAMILIES[family][0]]
    return first.role if first.role in ("wind", "humidity") else first.long_name


FAMILIES, BY_FAMILY, OBSERVED = VARIABLES.families, VARIABLES.by_family, VARIABLES.observed
MEAN_STATE_VARIABLES = tuple(name for name, row in VARIABLES.items() if row.keeps_mean)

WINDS = tuple(name for name, row in VARIABLES.items() if row.is_component)
POTENTIALS = tuple(name for name, row in VARIABLES.items() if row.is_potential)
HUMIDITIES = forms_of("q")
SURFACE_PRESSURES = forms_of("ps")

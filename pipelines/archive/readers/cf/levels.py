"""The vertical levels of a CF variable."""

import re

import numpy as np

from bstats.errors import BstatsError
from bstats.variables import Array

from ....settings.quantities import conversion
from ..headers import Contents, Header
from ..records import Level, level_at

_NAME = re.compile(
    r"\w*lev(el)?s?\d*|\w*layers?|lv_\w+|n?[zk]|p|(air_)?pres(sure)?\d*|isobaric\w*|pfull|"
    r"sig(ma)?\d*|eta|hybrid\d*|height\w*|altitude\w*|bottom_top|model_level_number"
)
_NO_HEADER = Header((), (), {})
_MOST_MODEL_LEVELS = 200
_NO_UNITS = re.compile(
    r"|1|-|~|none|unitless|dimensionless|numeric|.*(level|layer|number|index|eta).*"
)


def levels_of(
    contents: Contents, header: Header, dims: list[str]
) -> tuple[str | None, tuple[Level, ...]]:
    """The level dimension among `dims`, if there is one, and the levels along it."""
    named = contents.context.settings.names.get("level")
    for dim in dims:
        along = [name for name, other in contents.headers.items() if other.dims == (dim,)]
        listed = [name for name in along if name in header.text("coordinates").split()]
        if named in along:
            return dim, _levels(contents, str(named), dim)
        if dim in along and _is_vertical(contents, dim):
            return dim, _levels(contents, dim, dim)
        if names := [name for name in listed if _is_vertical(contents, name)]:
            return dim, _levels(contents, names[0], dim)
        if _is_vertical(contents, dim):
            count = header.shape[header.dims.index(dim)]
            return dim, _numbered(contents, _NO_HEADER, dim, np.arange(1.0, count + 1))
    for name in [
        *header.text("coordinates").split(),
        *contents.attrs.get("coordinates", "").split(),
    ]:
        scalar = contents.headers.get(name)
        if scalar and not scalar.dims and _is_vertical(contents, name):
            return None, _levels(contents, name, "")
    return None, (level_at("model", 1),)


def states_order(contents: Contents, dim: str | None) -> bool:
    """Whether the file says which way its numbered levels run, and can be believed."""
    header = contents.headers.get(dim or "", _NO_HEADER)
    # cfgrib and CDO write positive = "down" whatever the levels are.
    is_converted = any(key.startswith(("GRIB_", "CDI")) for key in contents.attrs)
    is_stated = header.text("positive").lower() in (("up",) if is_converted else ("up", "down"))
    if is_stated or dim == "bottom_top" or conversion("t", header.text("units")):
        return True
    return not header.text("positive") and _rises_along(contents, dim or "") is not None


def _is_vertical(contents: Contents, name: str) -> bool:
    header = contents.headers.get(name, _NO_HEADER)
    if role := contents.role(name):
        return role == "level"
    return bool(
        "Z" in (header.text("axis"), header.text("cartesian_axis"))
        or header.text("positive")
        or header.text("standard_name").startswith("atmosphere_")
        or conversion("p", header.text("units"))
        or (header.dims == (name,) and conversion("t", header.text("units")))
        or _NAME.fullmatch(name.lower())
    )


def _levels(contents: Contents, name: str, dim: str) -> tuple[Level, ...]:
    header, values = contents.headers[name], np.atleast_1d(contents.values(name))
    if not np.isfinite(values).all():
        raise BstatsError(f"{contents.file.path}: the levels in {name} have missing values.")
    standard = header.text("standard_name")
    units = contents.context.settings.units.get("level") or header.text("units")
    terms = dict(re.findall(r"(\w+):\s*(\w+)", header.text("formula_terms")))
    if hybrid := _hybrid(contents, name, terms, values):
        return tuple(level_at("hybrid", *numbers) for numbers in zip(*hybrid, strict=True))
    if "hybrid" in standard and "height" not in standard:
        return _numbered(contents, header, dim, values)
    if standard == "atmosphere_ln_pressure_coordinate" and terms.get("p0") in contents.headers:
        pascals = _pascals(contents, terms["p0"]) * np.exp(-values)
        return tuple(level_at("pressure", value / 100) for value in pascals)
    if "sigma" in f"{standard} {units} {name}".lower() or name.startswith("lv_SIGL"):
        # GRIB 1 counts sigma in ten-thousandths, and NCL leaves it so.
        values = values / 1e4 if name.startswith("lv_SIGL") and values.max() > 1 else values
        top = (
            _pascals(contents, terms["ptop"]).item() if terms.get("ptop") in contents.headers else 0
        )
        if top:
            return tuple(level_at("hybrid", sigma, top * (1 - sigma), sigma) for sigma in values)
        return tuple(level_at("sigma", sigma) for sigma in values)
    if factors := conversion("p", units):
        return tuple(level_at("pressure", value * factors[0] / 100) for value in values)
    if factors := conversion("height", units):
        return tuple(level_at("height", value * factors[0]) for value in values)
    if conversion("t", units):
        contents.context.note(f"The levels in {name} are isentropic, and go by their {units}.")
        return tuple(level_at("model", value, upwards=True) for value in values)
    if standard == "atmosphere_ln_pressure_coordinate":
        return tuple(level_at("model", value, upwards=True) for value in values)
    if not _NO_UNITS.fullmatch(units.lower()) and "hybrid" not in units.lower():
        contents.context.note(
            f"The levels in {name} are in '{units}', which bstats does not know, so they go by "
            "number. If they are pressures or heights, give 'units: {level: ...}' in a manifest."
        )
        return _numbered(contents, header, dim, values)
    return _without_units(contents, name, dim, values)


def _without_units(contents: Contents, name: str, dim: str, values: Array) -> tuple[Level, ...]:
    """WeatherBench, for one, has pressures with no units."""
    header, largest = contents.headers[name], values.max()
    words = f"{name} {header.text('long_name')} {header.text('standard_name')}".lower()
    is_numbered = any(word in words for word in ("model", "hybrid", "number", "index"))
    cure = "If they are not, give 'units: {level: ...}' in a manifest."
    if not is_numbered and largest > _MOST_MODEL_LEVELS:
        unit, factor = ("hPa", 1.0) if largest <= 1100 else ("Pa", 0.01)
        contents.context.note(
            f"The levels in {name} have no units, and are taken as {unit}. {cure}"
        )
        return tuple(level_at("pressure", value * factor) for value in values)
    if not is_numbered and 0 < values.min() < 1 and largest <= 1:
        contents.context.note(f"The levels in {name} lie between 0 and 1, and are taken as sigma.")
        return tuple(level_at("sigma", value) for value in values)
    return _numbered(contents, header, dim, values)


def _pascals(contents: Contents, name: str) -> Array:
    factors = conversion("p", contents.headers[name].text("units")) or (1.0, 0.0)
    return np.ravel(contents.values(name)) * factors[0]


def _hybrid(
    contents: Contents, name: str, terms: dict[str, str], values: Array
) -> tuple[Array, Array, Array] | None:
    """Labels, a and b, from any of the places where models keep them."""
    headers, header = contents.headers, contents.headers[name]
    is_pressure = header.text("standard_name") == "air_pressure" or name.startswith("plev")
    if is_pressure or "height" in header.text("standard_name"):
        return None
    a_name, b_name = terms.get("ap") or terms.get("a", "hyam"), terms.get("b", "hybm")
    if a_name in headers and b_name in headers:
        a, b = _pascals(contents, a_name), np.ravel(contents.values(b_name))
        if "ap" not in terms and np.abs(a).max() <= 1:
            reference = terms.get("p0", "P0")
            a = a * (_pascals(contents, reference) if reference in headers else 1e5)
        if a.size == values.size and (headers[a_name].dims == header.dims or values.max() > a.size):
            return values, a, b
        return _by_number(values, a, b) or ((values, a, b) if a.size == values.size else None)
    if name == "pfull" and ("ak" in contents.attrs or "ak" in headers):
        ak, bk = (
            np.asarray(contents.attrs[key], float)
            if key in contents.attrs
            else contents.values(key)
            for key in ("ak", "bk")
        )
        a, b = (ak[1:] + ak[:-1]) / 2, (bk[1:] + bk[:-1]) / 2
        if a.size == values.size:
            # pfull is only a nominal pressure, so the levels go by number from the top.
            rank, downwards = values.argsort().argsort(), (a + b * 1e5).argsort()
            return rank + 1.0, a[downwards][rank], b[downwards][rank]
    for other in headers.values():
        if "GRIB_pv" in other.attrs and name == "hybrid":
            half = np.asarray(other.attrs["GRIB_pv"], float).reshape(2, -1)
            return _by_number(values, *(half[:, 1:] + half[:, :-1]) / 2)
    return None


def _by_number(values: Array, a: Array, b: Array) -> tuple[Array, Array, Array] | None:
    numbers = values.round().astype(int)
    if (numbers != values).any() or numbers.min() < 1 or numbers.max() > a.size:
        return None
    return values, a[numbers - 1], b[numbers - 1]


def _numbered(contents: Contents, header: Header, dim: str, values: Array) -> tuple[Level, ...]:
    """As the file has them. Planning tests that against the fields."""
    upwards = header.text("positive").lower() == "up" or dim == "bottom_top"
    if not header.text("positive") and (rises := _rises_along(contents, dim)) is not None:
        upwards = rises == (values[-1] > values[0])
    return tuple(level_at("model", value, upwards=upwards) for value in values)


def _rises_along(contents: Contents, dim: str) -> bool | None:
    """By heights or pressures that are no field of a forecast, as they lack its time or units."""
    for name, other in contents.headers.items():
        is_height = name.lower() in ("height", "altitude", "z", "zg", "geopotential")
        is_fixed = len(other.dims) <= 3 or not other.text("units")
        if is_fixed and dim in other.dims and name != dim:
            # A pressure with more dimensions may be a perturbation.
            if not is_height and (name.lower() not in ("p", "pressure") or other.dims != (dim,)):
                continue
            # A whole row, since one column of a perturbation may rise or fall by chance.
            kept = [one for one in other.dims if one == dim or one == other.dims[-1]]
            index = tuple(slice(None) if one in kept else 0 for one in other.dims)
            steps = np.diff(contents.part(name, index), axis=kept.index(dim))
            steps = steps[np.isfinite(steps)]
            if steps.size and ((steps > 0).all() or (steps < 0).all()):
                return bool(steps[0] > 0) == is_height
    return None

"""A B from parameters alone, for a user who has no forecasts yet."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pydantic
import xarray as xr

from bstats.analysis.observations import parse_level
from bstats.covariance.diagnostics import default_draws, describe_implied
from bstats.covariance.models import hough, parse_options
from bstats.covariance.models.parametric import Correlations
from bstats.covariance.models.prescribed import PAPER_GRAVITY_SHARE, prescribed_chain
from bstats.errors import BstatsError, unknown
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.output import PathLike, check_output, write_netcdf
from bstats.variables import FAMILIES, HUMIDITIES, SURFACE_PRESSURES, Array, Fields

from ..settings.spelling import as_list
from .import_b import space_like

_PAPER_TRUNCATION = 106
# Past this, the Hough modes alone take many gigabytes.
_LARGEST_TRUNCATION = 511
_STD_UNITS = {"wind": "m/s", "t": "K", "ps": "Pa", "lnq": "", "rh": "", "q": "kg/kg"}
# Beyond what any forecast's error can be, so the number is in another unit.
_LARGEST_STD = {"wind": 100, "t": 50, "ps": 1e4, "lnq": 5, "rh": 1, "q": 0.03}
_LEAST_PS_STD = 5
_NEED_SAMPLES = ("bins", "separable", "smoothing", "rescale")
_LARGEST_IMBALANCE = 1.5
_MOST_DRAWS = 24

_log = logging.getLogger("bstats")


def prescribe(
    output: PathLike | None = None,
    *,
    like: PathLike | xr.Dataset | None = None,
    levels: Sequence[str | float] | str | None = None,
    truncation: int | None = None,
    std: Mapping[str, Any] | None = None,
    correlations: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Build a global `hough` B from parameters, and write it to `output` if that is given.

    The levels are those of `like`, a model state or a B, or else `levels`: pressures ("500hPa") or
    sigma values. `std` maps "wind", "t", "ps" and one of "lnq", "rh" and "q" to σ in SI units: one
    number, or one for each level, in the order of `levels` or else from the top. `correlations`
    and `options` are what the command's --correlation and --option set.
    """
    shapes, chosen = _correlations(correlations or {}), _options(options or {})
    numbers = {name.lower(): _numbers(name.lower(), value) for name, value in (std or {}).items()}
    check_output(output, [like])
    space, order = _space(like, levels, truncation, numbers)
    stds = _by_level(space, numbers, order)
    chain, balanced = prescribed_chain(space, stds, shapes, chosen)

    length = shapes.length_scale(len(space.geometry.bands) - 1)
    notes = [
        "B is prescribed, not estimated. Its spectrum gives a geostrophic height a length scale "
        f"of {length / 1e3:.0f} km at this truncation."
    ]
    if not stds.keys() & HUMIDITIES:
        notes.append("B leaves out humidity; --std lnq=0.3, for one, adds it.")
    for note in notes:
        _log.info("%s", note)
    for warning in _imbalance(space, stds.get("wind", balanced), balanced):
        _log.warning("%s", warning)
        notes.append(warning)
    settings = {
        "std": {name: values.tolist() for name, values in stds.items()},
        "correlations": shapes.model_dump(),
        "options": chosen.model_dump(exclude=set(_NEED_SAMPLES)),
    }
    figures = describe_implied(chain, min(default_draws(chain), _MOST_DRAWS))
    b = to_dataset(chain, figures, model="hough", settings=settings, notes=notes)
    if output is not None:
        write_netcdf(b, output)
    return b


def _correlations(values: Mapping[str, Any]) -> Correlations:
    named = {name.replace("-", "_"): value for name, value in values.items()}
    for name in named.keys() - Correlations.model_fields.keys():
        raise unknown("parameter of the correlations", name, Correlations.model_fields)
    try:
        return Correlations(**named)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise BstatsError(
            f"Bad correlation parameter {problem['loc'][0]}={problem['input']!r}: {problem['msg']}."
        ) from None


def _options(values: Mapping[str, Any]) -> hough.Options:
    options = parse_options("hough", values)
    assert isinstance(options, hough.Options)
    for name in sorted(options.model_fields_set & set(_NEED_SAMPLES)):
        raise BstatsError(f"The option {name} acts on samples, and there are none. Leave it out.")
    share = options.gravity_share or PAPER_GRAVITY_SHARE
    return options.model_copy(update={"gravity_share": share})


def _numbers(name: str, value: Any) -> Array:
    if name not in _STD_UNITS:
        raise unknown("standard deviation", name, _STD_UNITS)
    try:
        numbers = np.array([float(item) for item in as_list(value)])
    except (TypeError, ValueError):
        numbers = np.array([])
    least, largest = _LEAST_PS_STD if name == "ps" else 1e-12, _LARGEST_STD[name]
    if not (numbers.size and ((numbers >= least) & (numbers <= largest)).all()):
        span = f"from {least}" if name == "ps" else "above 0 and"
        raise BstatsError(
            f"σ of {name} is {value!r}. Give numbers {span} up to "
            f"{f'{largest:g} {_STD_UNITS[name]}'.strip()}."
        )
    return numbers


def _space(
    like: PathLike | xr.Dataset | None, levels: Any, truncation: int | None, stds: Fields
) -> tuple[Space, Any]:
    """The space, and where each of its levels stands in the user's list."""
    if (like is None) == (levels is None):
        raise BstatsError(
            "Give the levels in one way: --like FILE takes those of a model state or a B, and "
            "--levels lists them, as in 250hPa 500hPa 850hPa or in sigma, 0.25 0.5 0.85."
        )
    humidity = tuple(name for name in HUMIDITIES if name in stds)
    if len(humidity) > 1:
        raise BstatsError(f"B has one humidity, not {' and '.join(humidity)}. Give σ of one.")
    if truncation is not None and truncation not in range(1, _LARGEST_TRUNCATION + 1):
        raise BstatsError(f"The truncation is {truncation!r}. Give 1 to {_LARGEST_TRUNCATION}.")
    variables = ("psi", "chi", "t", *humidity, "lnps")
    if like is None:
        listed, order = _levels(levels)
        return Space(Sphere(int(truncation or _PAPER_TRUNCATION)), listed, variables), order
    model = space_like(like)
    if not model.geometry.is_global:
        raise BstatsError(
            f"A prescribed B needs the whole globe, and the source of --like is {model.geometry}. "
            "For a limited area, estimate --model metoffice or use `bstats import`."
        )
    if not model.first_of(*SURFACE_PRESSURES) and "ps" not in stds:
        variables = variables[:-1]
    sphere = Sphere(int(truncation)) if truncation else model.geometry
    means = model.mean_state if sphere == model.geometry else {}
    space = Space(sphere, model.levels, variables, model.humidity_levels, means)
    return space, np.arange(len(model.levels))


def _levels(listed: Any) -> tuple[Levels, Any]:
    sigma, pressure = np.array([parse_level(level) for level in as_list(listed)]).reshape(-1, 2).T
    is_sigma = bool(((sigma > 0) & (sigma <= 1)).all())
    values = sigma if is_sigma else pressure / 100
    if not values.size or np.isnan(values).any() or np.unique(values).size < values.size:
        raise BstatsError(
            "The levels must all differ, and be all pressures with their unit (500hPa) or all "
            "sigma values above 0 and up to 1. For hybrid levels use --like."
        )
    order = np.argsort(values)
    return Levels("sigma" if is_sigma else "pressure", tuple(values[order].tolist())), order


def _by_level(space: Space, numbers: Fields, order: Any) -> Fields:
    stds = {}
    for name, values in numbers.items():
        count = space.count(FAMILIES.get(name, (name,))[0])
        if values.size not in (1, count):
            each = f", or one for each of its {count} levels" if count > 1 else ""
            raise BstatsError(f"σ of {name} has {values.size} values. Give one{each}.")
        stds[name] = values[order] if values.size == len(order) else np.resize(values, count)
    if "ps" in stds:
        stds["lnps"] = stds.pop("ps") / space.mean_pressure("ps")
    return stds


def _imbalance(space: Space, wind: Array, balanced: Array) -> list[str]:
    """A warning where the given σ of wind and of mass are far from geostrophic."""
    worst = int(np.abs(np.log(wind / balanced)).argmax())
    if abs(math.log(wind[worst] / balanced[worst])) <= math.log(_LARGEST_IMBALANCE):
        return []
    return [
        f"σ of the wind is {wind[worst]:.2g} m/s at {space.levels.label(worst)}, and that of T and "
        f"ps is in balance with {balanced[worst]:.2g} m/s. B has the σ given, so its increments "
        "there have a geostrophic shape but not a geostrophic size. Leave out σ of the wind to "
        "have it follow. The wind in balance grows with vertical_scale and with n0."
    ]

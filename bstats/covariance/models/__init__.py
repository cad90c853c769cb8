"""The models that `--model` names, and the prescribed, parametric and synthetic B.

A model's module has a docstring whose first line describes it, a class `Options`, and
`build(space, options)`, which gives the chain of blocks before they are fitted.
"""

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar, Literal

import pydantic

from bstats.errors import BstatsError, unknown
from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES, POTENTIALS, SURFACE_PRESSURES, WINDS

MODELS = ("cmc", "ecmwf", "gsi", "hough", "metoffice", "waveband", "wrfda")

RowBins = Literal["latitude", "domain"]


class ModelOptions(pydantic.BaseModel):
    """What `--option NAME=VALUE` sets. Give each field a description."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # The forms that the model holds, the most wanted first.
    humidity_forms: ClassVar[tuple[str, ...]] = HUMIDITIES
    surface_forms: ClassVar[tuple[str, ...]] = SURFACE_PRESSURES

    humidity: Literal["lnq", "pseudo_rh", "rh", "q"] | None = pydantic.Field(
        default=None,
        description="the form of humidity: ln q, q over the background's saturation, relative "
        "humidity (at which q follows T), or q; by default pseudo_rh for gsi, metoffice and wrfda, "
        "else lnq",
    )

    @property
    def takes_rh_as_pseudo(self) -> bool:
        """Whether B's rh, if it holds that, is to be pseudo-RH."""
        return self.humidity == "pseudo_rh" or (
            not self.humidity and self.humidity_forms[0] == "rh"
        )

    @property
    def fits_plain_rh(self) -> bool:
        """Whether pseudo-RH is given the statistics of RH, even where the samples have its own."""
        return False

    def humidity_in(self, space: Space) -> tuple[str, ...]:
        """The variable that B holds, or none. Pseudo-RH goes by the name of rh."""
        held = space.first_of(*self.humidity_forms)
        if self.humidity is None or not held:
            return held
        if chosen := space.first_of(self.humidity.removeprefix("pseudo_")):
            return chosen
        forms = " and ".join(name for name in HUMIDITIES if name in space.available)
        raise BstatsError(
            f"The samples have humidity only as {forms}, which does not give {self.humidity}. "
            "Leave out the option humidity, or estimate from full forecasts with q, T and the "
            "pressure of their levels, and with q among any --variables."
        )


class RelativeHumidityOptions(ModelOptions):
    """For the models of systems that analyse humidity relative to saturation."""

    humidity_forms = ("rh", *HUMIDITIES)


def model_names() -> list[str]:
    return list(MODELS)


def find_model(name: str) -> ModuleType:
    if name not in model_names():
        raise unknown("model", name, model_names())
    return importlib.import_module(f"{__name__}.{name}")


def parse_options(model: str, options: Mapping[str, Any]) -> ModelOptions:
    schema = find_model(model).Options
    values = {name.replace("-", "_"): value for name, value in options.items()}
    for name in values.keys() - schema.model_fields.keys():
        raise unknown(f"option of the {model} model", name, schema.model_fields)
    try:
        return schema(**values)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        name = f" {problem['loc'][0]}={problem['input']!r}" if problem["loc"] else "s"
        reason = problem["msg"].removeprefix("Value error, ")
        raise BstatsError(f"Bad option{name} for the {model} model: {reason}.") from None


def state_variables(space: Space, options: ModelOptions) -> tuple[str, ...]:
    """One form of each variable that there is, as the model prefers."""
    winds = WINDS if space.has_winds else ()
    mass = space.first_of("t") + options.humidity_in(space)
    mass += space.first_of(*options.surface_forms)
    return winds + mass + space.extra_variables


def control_variables(state: tuple[str, ...]) -> tuple[str, ...]:
    """The same variables inside a `Winds` block."""
    return tuple(dict(zip(WINDS, POTENTIALS, strict=True)).get(name, name) for name in state)


def bins_of(space: Space, name: str, asked: RowBins | None) -> RowBins:
    """Where a variable's statistics vary: as asked, but ψ and χ by row only if the geometry can."""
    default = space.geometry.default_bins
    return default if name in POTENTIALS and asked != "domain" else asked or default


def by_bins(
    space: Space, names: tuple[str, ...], asked: RowBins | None
) -> dict[RowBins, tuple[str, ...]]:
    """The variables that have each kind of bins, leaving out a kind that none has."""
    kinds: tuple[RowBins, ...] = ("latitude", "domain")
    groups = {kind: tuple(n for n in names if bins_of(space, n, asked) == kind) for kind in kinds}
    return {kind: group for kind, group in groups.items() if group}

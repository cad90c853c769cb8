"""What to read and what to fit. A key is the same in a manifest, in Python and as an option."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from bstats.errors import BstatsError, unknown
from bstats.extras import KNOWN, SETS
from bstats.output import PathLike
from bstats.units import to_si
from bstats.variables import VARIABLES

from . import extras, spelling
from .quantities import COORDINATES, QUANTITIES, conversion
from .template import Template

DEFAULT_LEADS = (48.0, 24.0)

GribKeys = dict[str, str | int | float]


def _listed(
    parse: Callable[[Any], Any], value: Any, slashes: bool = True, of_names: bool = False
) -> Any:
    if value is None:
        return None
    items = spelling.as_list(value, of_names=of_names)
    if slashes:
        items = [part for item in items for part in spelling.slashed(item)]
    parsed = [parse(item) for item in items]
    flat = [one for item in parsed for one in (item if isinstance(item, list) else [item])]
    if not flat:
        raise ValueError("the list is empty; leave the key out to take everything")
    return tuple(dict.fromkeys(flat))


def _each(parse: Callable[[Any], Any], *, slashes: bool = True) -> BeforeValidator:
    return BeforeValidator(lambda value: _listed(parse, value, slashes))


def _known(what: str, name: Any, choices: Iterable[str]) -> str:
    word = str(name).strip().lower()
    if word not in choices:
        raise ValueError(str(unknown(what, str(name), choices)))
    return word


def _one_of(what: str, *choices: str) -> BeforeValidator:
    return BeforeValidator(lambda name: None if name is None else _known(what, name, choices))


class Settings(BaseModel):
    """docs/manifests.md describes each key. Leads are in hours, and dates are valid times."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sources: tuple[str, ...] = ()
    method: Annotated[
        Literal["nmc", "ensemble", "differences"],
        _one_of("method", "nmc", "ensemble", "differences"),
    ] = "nmc"
    leads: Annotated[tuple[float, ...] | None, _each(spelling.lead_hours)] = None
    truncation: int | None = Field(None, ge=1)
    extra: tuple[str, ...] | None = None
    variables: tuple[str, ...] | None = None
    transform: Annotated[dict[str, str], BeforeValidator(extras.transforms)] = {}
    where_present: bool = False
    levels: Annotated[
        tuple[str, ...] | None, _each(lambda level: str(spelling.level_choice(level)))
    ] = None
    level_type: Annotated[
        str | None, _one_of("level type", "pressure", "sigma", "hybrid", "height", "model")
    ] = None
    start: str | None = None
    end: str | None = None
    months: Annotated[tuple[int, ...] | None, _each(spelling.month_numbers)] = None
    cycles: Annotated[tuple[int, ...] | None, _each(spelling.cycle_hour)] = None
    members: Annotated[tuple[str, ...] | None, _each(spelling.member_labels, slashes=False)] = None
    mean_by_cycle: bool = False
    skip_bad: bool = False
    box: tuple[float, float, float, float] | None = None
    rim: int = Field(0, ge=0)
    # They may hold secrets, so no dump of the settings has them.
    storage_options: dict[str, Any] = Field({}, exclude=True, repr=False)

    # What the files cannot say for themselves.
    path_template: str | None = None
    names: dict[str, str | GribKeys] = {}
    units: dict[str, str] = {}
    grib_keys: GribKeys = {}
    projection: str | None = None
    wind_axes: Annotated[str | None, _one_of("wind axes", "grid", "earth")] = None
    first_level: Annotated[str | None, _one_of("first level", "top", "bottom")] = None
    first_row: Annotated[str | None, _one_of("first row", "north", "south")] = None
    spectral_winds: Annotated[str | None, _one_of("spectral winds", "cosine", "plain")] = None

    model: str = "cmc"
    options: dict[str, Any] = {}
    scaling: float = Field(1.0, gt=0)
    balance: Path | None = None

    @property
    def extra_names(self) -> tuple[str, ...]:
        """The extra variables and sets that are asked for, under either key."""
        return _extra_names(self.__dict__)

    def transform_of(self, name: str) -> tuple[float, float] | None:
        """The power and the floor of an extra variable. Its own entry wins over a set's."""
        given = sorted(self.transform.items(), key=lambda item: item[0] in SETS)
        own = (how for key, how in given if name.lower() in SETS.get(key, (key.lower(),)))
        return next((extras.power_and_floor(name, how) for how in own), None)

    @field_validator("extra", mode="before")
    @classmethod
    def _extra(cls, value: Any) -> Any:
        if any(isinstance(name, bool) for name in (value if isinstance(value, list) else [value])):
            raise ValueError("YAML reads a name such as NO as false; put quotes round it")
        names = _listed(extras.extra_name, value, of_names=True)
        if names and len({name.lower() for name in names}) < len(names):
            raise ValueError(
                "two names differ only in case; give one another, with 'names' in a manifest"
            )
        return names

    @field_validator("variables", mode="before")
    @classmethod
    def _variables(cls, value: Any, info: Any) -> Any:
        choices = {name.lower(): name for name in (*SETS, *KNOWN, *_extra_names(info.data))}

        def chosen(name: Any) -> str:
            try:
                return choices.get(str(name).lower()) or _known("variable", name, VARIABLES)
            except ValueError as error:
                raise ValueError(f"{error} Give any other under --extra as well") from None

        return _listed(chosen, value, of_names=True)

    @field_validator("sources", mode="before")
    @classmethod
    def _paths(cls, value: Any) -> Any:
        paths = [value] if isinstance(value, str | os.PathLike) else value
        if not isinstance(paths, list | tuple):
            raise ValueError("give a path, or a list of paths")
        return tuple(str(path) if isinstance(path, os.PathLike) else path for path in paths)

    @field_validator("storage_options", mode="before")
    @classmethod
    def _mapping(cls, value: Any) -> Any:
        # Pydantic's own message would show the value.
        if not isinstance(value, Mapping):
            raise ValueError("give fsspec's options as a mapping, such as {anon: true}")
        return value

    @field_validator("truncation", "rim", "scaling", mode="before")
    @classmethod
    def _number(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("give a number")
        if isinstance(value, str) and info.field_name == "truncation":
            return value.strip().lstrip("Tt")
        return value

    @field_validator("model", mode="before")
    @classmethod
    def _lower(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _date(cls, value: Any, info: Any) -> str | None:
        if value is None:
            return None
        return spelling.date_text(value, end_of_day=info.field_name == "end")

    @field_validator("box", mode="before")
    @classmethod
    def _box(cls, value: Any) -> Any:
        if value is None:
            return None
        sides = ("south", "north", "west", "east")
        if isinstance(value, dict) and set(value) == set(sides):
            value = [value[side] for side in sides]
        try:
            south, north, west, east = map(float, spelling.as_list(value))
        except (TypeError, ValueError):
            raise ValueError("give four numbers in degrees: south, north, west, east") from None
        if not -90 <= south < north <= 90 or west == east:
            raise ValueError(
                "the order is south, north, west, east, with south below north and west not east"
            )
        return south, north, west, east

    @field_validator("path_template")
    @classmethod
    def _template(cls, value: str | None) -> str | None:
        return value and Template(value).text

    @field_validator("names", mode="before")
    @classmethod
    def _names(cls, value: Any, info: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {_key(key, info.data, *COORDINATES): name for key, name in value.items()}

    @field_validator("units", mode="before")
    @classmethod
    def _units(cls, value: Any, info: Any) -> Any:
        if not isinstance(value, dict):
            return value
        units = {_key(key, info.data, "level", "lead"): str(unit) for key, unit in value.items()}
        for key, unit in units.items():
            if key == "lead":
                known = spelling.seconds_in(unit) is not None
            elif key not in (*QUANTITIES, "level"):
                own = KNOWN[key].units if key in KNOWN else ""
                known = not own or to_si(own, unit) is not None
            else:
                kinds = ("p", "height") if key == "level" else (key,)
                known = any(conversion(kind, unit) for kind in kinds)
            if not known:
                raise ValueError(f"'{unit}' is not a unit that bstats knows for {key}")
        return units

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end})")
        if self.transform and self.method == "differences":
            raise ValueError(
                "transform: that is applied to each forecast, so it needs --method nmc or ensemble"
            )
        if self.method == "nmc":
            leads = tuple(sorted(self.leads or DEFAULT_LEADS, reverse=True))
            if len(leads) != 2:
                raise ValueError("leads: the NMC method needs two different leads, such as 48h 24h")
            # Not through setattr, which would count the default as given by the user.
            self.__dict__["leads"] = leads
        return self


def _extra_names(keys: Mapping[str, Any]) -> tuple[str, ...]:
    names = (*(keys.get("extra") or ()), *(keys.get("variables") or ()))
    return tuple(dict.fromkeys(name for name in names if name not in VARIABLES))


def _key(key: Any, given: Mapping[str, Any], *others: str) -> str:
    """One of `names` or `units`."""
    own = {name.lower(): name for name in (*KNOWN, *extras.members_of(_extra_names(given)))}
    return own.get(str(key).strip().lower()) or _known("name", key, [*QUANTITIES, *others])


def resolve_settings(
    source: PathLike | Iterable[PathLike], overrides: Mapping[str, Any]
) -> Settings:
    """Settings from paths or one manifest. `overrides` win; None among them means not given."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    names = [os.fspath(path) for path in paths]
    given = {key: value for key, value in overrides.items() if value is not None}
    manifest = manifest_among(names)
    if manifest is None:
        return _validated(({"sources": names} if names else {}) | given, "")

    from .manifest import read_manifest  # noqa: PLC0415 (yaml is slow)

    keys = read_manifest(manifest)
    for key in "options", "names", "units", "grib_keys", "storage_options":
        if isinstance(keys.get(key), dict) and isinstance(given.get(key), dict):
            given[key] = keys[key] | given[key]
    settings = _validated(keys | given, f"{manifest}: ", set(given))
    if not settings.sources:
        raise BstatsError(f"{manifest} names no files. Add a line such as 'sources: forecasts/'.")
    return settings


def manifest_among(names: list[str]) -> Path | None:
    manifests = [name for name in names if name.lower().endswith((".yaml", ".yml"))]
    if manifests and len(names) > 1:
        raise BstatsError(
            f"{manifests[0]} is a manifest, so it must be the only source. List the other files "
            "under 'sources' in it, or name their folder in place of its contents."
        )
    return Path(manifests[0]).expanduser() if manifests else None


def _validated(keys: dict[str, Any], origin: str, overridden: Iterable[str] = ()) -> Settings:
    for key in keys:
        if key not in Settings.model_fields:
            where = "" if key in overridden else origin
            raise BstatsError(f"{where}{unknown('key', key, Settings.model_fields)}")
    try:
        return Settings(**keys)
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0]) if first["loc"] else ""
        reason = first["msg"].removeprefix("Value error, ").rstrip(".")
        if first["type"] != "value_error":
            reason = f"{reason[0].lower()}{reason[1:]}, not {str(first['input'])[:60]!r}"
        where = "" if key in overridden else origin
        raise BstatsError(f"{where}{key}{': ' * bool(key)}{reason}.") from None

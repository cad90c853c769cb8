"""The horizontal grid of a CF variable."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from bstats.geometry.grids import Grid, MapGrid

from ....settings.quantities import conversion
from .. import placement
from ..grib import grids as grib_grids
from ..headers import Contents, Header
from ..horizontal import (
    GIVE_PROJECTION,
    LATITUDE_LONGITUDE,
    Order,
    UnsupportedGrid,
    geographic_grid,
    grid_of_points,
    grid_through,
    in_metres,
    map_grid,
    rotated_pole,
    tangent_grid,
)
from ..records import Scan

_UNITS = {"latitude": r"degrees?[_ ]?n(orth)?", "longitude": r"degrees?[_ ]?e(ast)?"}
_NAMES = {
    "latitude": r"(s|x|nav_|g\d_)?lat(itude)?s?(_?\w|\d+)?",
    "longitude": r"(s|x|nav_|g\d_)?lon(g|gitude)?s?(_?\w|\d+)?",
    "y": r"s?rlat|y\d?|ny|grid_yt|south_north|grid_latitude\w*|projection_y_coordinate",
    "x": r"s?rlon|x\d?|nx|grid_xt|west_east|grid_longitude\w*|projection_x_coordinate",
}
_MIDDLE_LATITUDE = 45.0
_EARTH_ATTRS = {
    "earth_radius",
    "semi_major_axis",
    "reference_ellipsoid_name",
    "crs_wkt",
    "spatial_ref",
}


class Horizontal(NamedTuple):
    # Rows, then columns; or None, then the points of a reduced grid.
    dims: tuple[str | None, str]
    grid: Grid
    order: Order
    flat: bool = False


def horizontal(contents: Contents, header: Header) -> Horizontal | None:
    """None for a variable that is no map, such as a zonal mean."""
    if points := _reduced_points(contents, header):
        return Horizontal((None, header.dims[-1]), *_shared(contents, grid_of_points, *points))
    latitude, longitude = (_geographic(contents, header, role) for role in _UNITS)
    spans = [contents.headers[name].dims for name in (latitude, longitude) if name]
    if len(spans) == 2 and spans[0] == spans[1] and len(spans[0]) == 1:
        points = [contents.values(str(name)) for name in (latitude, longitude)]
        return Horizontal((None, spans[0][0]), *_shared(contents, grid_of_points, *points))
    y, x = (_map_axis(contents, header, axis) for axis in "yx")
    projection, unit = _projection(contents, header, latitude), 1.0
    if projection:
        projection, unit = in_metres(projection)
    if projection and {y, x} <= set(contents.headers) and not is_regional_ufs(contents):
        axes = [_map_coordinate(contents, name, projection, unit) for name in (x, y)]
        if axes[0] is not None and axes[1] is not None:
            declared = Horizontal((y, x), *_shared(contents, map_grid, projection, *axes))
            if latitude and longitude and spans[0] == spans[1] and set(spans[0]) == {y, x}:
                return _checked(contents, declared, (latitude, longitude))
            contents.context.report("grid", "not_run", placement.NO_POINTS)
            return declared
    if latitude and longitude and len(spans[0]) == len(spans[1]) == 1:
        values = contents.values(latitude), contents.values(longitude)
        return Horizontal((spans[0][0], spans[1][0]), *_shared(contents, geographic_grid, *values))
    if latitude and longitude and spans[0] == spans[1]:
        dims = (y, x) if {y, x} == set(spans[0]) else (spans[0][0], spans[0][1])
        points = [contents.values(name) for name in (latitude, longitude)]
        points = [values if dims == spans[0] else values.T for values in points]
        return _curvilinear(contents, dims, projection, *points)
    if y and x:
        return _bare(contents, header, (y, x), latitude)
    if any(re.fullmatch(r"n?cells?|ncol|values", dim.lower()) for dim in header.dims):
        raise UnsupportedGrid("an unstructured grid (as those of ICON and MPAS are)")
    return None


def _checked(contents: Contents, declared: Horizontal, names: tuple[str, str]) -> Horizontal:
    """The grid that the latitudes and longitudes give, where x and y disagree with them."""
    # The two arrays may be large, so one row shows whether they are those of an earlier file.
    rows = (contents.part(name, (0, slice(None))).tobytes() for name in names)
    key, cache = ("placement", declared, *rows), contents.context.cache
    if key not in cache:
        aside = Scan(contents.context.settings)
        cache[key] = _placed(contents, declared, names, aside), aside.findings
    for finding in cache[key][1]:
        contents.context.report(*finding)
    return cache[key][0]


def _placed(
    contents: Contents, declared: Horizontal, names: tuple[str, str], context: Scan
) -> Horizontal:
    grid, (rows, columns) = declared.grid, declared.dims
    assert isinstance(grid, MapGrid)
    dims, steps = contents.headers[names[0]].dims, {rows: len(grid.y) - 1, columns: len(grid.x) - 1}

    def by_rows(values: Any) -> Any:
        return values if dims[0] == rows else values.T

    index = tuple(slice(None, None, steps[dim]) for dim in dims)
    corners = [contents.values(name)[index] for name in names]
    latitude, longitude = (declared.order.apply(by_rows(values)) for values in corners)
    if not context.settings.projection and not _names_its_earth(contents):
        placement.doubt_the_earth(grid, latitude, longitude, context)
    if not placement.disagrees(grid, latitude, longitude, context, names):
        return declared
    try:
        points = (by_rows(contents.values(name)) for name in names)
        found, order = grid_through(grid.projection, *points)
    except UnsupportedGrid:
        raise placement.no_rectangle(contents.file.path, grid, names) from None
    placement.report_correction(grid, found, context, names, f"{columns} and {rows}")
    return Horizontal(declared.dims, found, order)


def _names_its_earth(contents: Contents) -> bool:
    mappings = (one for one in contents.headers.values() if "grid_mapping_name" in one.attrs)
    return all(not _EARTH_ATTRS.isdisjoint(one.attrs) for one in mappings)


def _reduced_points(contents: Contents, header: Header) -> list[Any] | None:
    """CDO gives a reduced grid by the latitude and the length of each row."""
    names = [header.text(f"CDI_grid_{key}") for key in ("latitudes", "reduced_points")]
    if not set(names) <= set(contents.headers):
        return None
    latitude, counts = contents.values(names[0]), contents.values(names[1]).astype(int)
    if counts.sum() != header.shape[-1]:
        raise UnsupportedGrid("a part of a reduced Gaussian grid")
    return [np.repeat(latitude, counts), np.concatenate([np.arange(n) * 360 / n for n in counts])]


def _shared(contents: Contents, build: Any, *arguments: Any) -> Any:
    """Files with equal coordinates share one grid."""
    key = build, *(one if isinstance(one, str) else (one.shape, one.tobytes()) for one in arguments)
    if key not in contents.context.cache:
        contents.context.cache[key] = build(*arguments)
    return contents.context.cache[key]


def _geographic(contents: Contents, header: Header, role: str) -> str | None:
    """The variable that holds latitudes or longitudes; one-dimensional, if there is a choice."""
    candidates = [
        name
        for name, other in contents.headers.items()
        if 1 <= len(other.dims) <= 2
        and set(other.dims) <= set(header.dims)
        and (
            contents.role(name) == role
            or other.text("standard_name") == role
            or re.fullmatch(_UNITS[role], other.text("units").lower())
            or re.fullmatch(_NAMES[role], name.lower())
        )
    ]
    is_projected = is_regional_ufs(contents)

    def rank(name: str) -> tuple[bool, bool, bool]:
        is_axis = len(contents.headers[name].dims) == 1
        return contents.role(name) != role, is_axis == is_projected, name not in header.dims

    return min(candidates, key=rank, default=None)


def _map_axis(contents: Contents, header: Header, axis: str) -> str:
    for dim in header.dims:
        other = contents.headers.get(dim, Header((), (), {}))
        names = dim.lower(), other.text("standard_name"), other.text("axis").lower()
        if any(re.fullmatch(_NAMES[axis], name) for name in names):
            return dim
    return ""


def _map_coordinate(contents: Contents, name: str, projection: str, unit: float) -> Any:
    units = contents.headers[name].text("units")
    if "longlat" in projection:
        return contents.values(name)
    factors = conversion("height", units) if units else (unit, 0.0)
    return factors and contents.values(name) * factors[0]


def _projection(contents: Contents, header: Header, latitude: str | None) -> str | None:
    if contents.context.settings.projection:
        return contents.context.settings.projection
    if mapping := contents.headers.get(header.text("grid_mapping").partition(":")[0]):
        key = "cf projection", repr(mapping.attrs)
        if key not in contents.context.cache:
            x = contents.headers.get(_map_axis(contents, header, "x"))
            factors = conversion("height", x.text("units")) if x else None
            contents.context.cache[key] = _from_cf(mapping, factors[0] if factors else 1.0)
        return contents.context.cache[key]
    if header.text("GRIB_gridType") in ("lambert", "polar_stereographic", "rotated_ll"):
        try:
            return grib_grids.projection_of(lambda key: header.attrs.get(f"GRIB_{key}"))
        except TypeError:
            return None
    return _from_ufs(contents) or (_from_ncl(contents.headers[latitude]) if latitude else None)


def _from_ncl(latitude: Header) -> str | None:
    """ncl_convert2nc keeps the numbers of GRIB's map with the latitudes."""
    kind = f"{latitude.text('grid_type')} {latitude.text('GridType')}".lower()
    given = {
        key.lower(): float(np.ravel(value)[0])
        for key, value in latitude.attrs.items()
        if key.lower() in ("lov", "latin1", "latin2", "la1")
    }
    if "lambert conformal" in kind and {"lov", "latin1", "latin2"} <= set(given):
        shape = "lcc +lat_1={latin1:.7g} +lat_2={latin2:.7g} +lat_0={latin1:.7g}".format(**given)
    elif "polar stereographic" in kind and "lov" in given:
        is_south = "south" in latitude.text("ProjectionCenter").lower() or given.get("la1", 0) < -20
        shape = "stere +lat_0=-90 +lat_ts=-60" if is_south else "stere +lat_0=90 +lat_ts=60"
    else:
        return None
    return f"+proj={shape} +lon_0={given['lov']:.7g} +R=6371229"


def _from_ufs(contents: Contents) -> str | None:
    if not is_regional_ufs(contents):
        return None
    latitude, longitude = contents.number("cen_lat"), contents.number("cen_lon")
    if contents.attrs["grid"] == "rotated_latlon":
        return rotated_pole(90 - abs(latitude), longitude + 180 * (latitude >= 0))
    parallels = f"+lat_1={contents.number('stdlat1'):g} +lat_2={contents.number('stdlat2'):g}"
    return f"+proj=lcc {parallels} +lat_0={latitude:g} +lon_0={longitude:g} +R=6371200"


def is_regional_ufs(contents: Contents) -> bool:
    """Its grid_xt and grid_yt claim to be in degrees east and north, and are not to be trusted."""
    return str(contents.attrs.get("grid")) in ("lambert_conformal", "rotated_latlon")


def _from_cf(mapping: Header, metres: float) -> str | None:

    import pyproj

    attrs = {
        name: value.tolist() if hasattr(value, "tolist") else value
        for name, value in mapping.attrs.items()
    }
    kind = mapping.text("grid_mapping_name")
    if kind == "latitude_longitude":
        return None
    try:
        if kind == "rotated_latitude_longitude":
            north, east = (float(attrs[f"grid_north_pole_{name}"]) for name in _UNITS)
            return rotated_pole(north, east, float(attrs.get("north_pole_grid_longitude", 0)))
        # False origins are in the units of the axes.
        attrs |= {key: attrs[key] * metres for key in attrs if key.startswith("false_")}
        if kind == "polar_stereographic" and "longitude_of_projection_origin" in attrs:
            # pyproj knows only the name that CF has deprecated.
            meridian = attrs["longitude_of_projection_origin"]
            attrs.setdefault("straight_vertical_longitude_from_pole", meridian)
        # Naming the meridian saves PROJ a slow search of its database.
        attrs.setdefault("longitude_of_prime_meridian", 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            crs = pyproj.CRS.from_cf(attrs)
            if crs.is_geographic and not crs.is_derived:
                return None
            return str(crs.to_proj4()).replace(" +no_defs", "").replace(" +type=crs", "")
    except (KeyError, TypeError, pyproj.exceptions.CRSError) as error:
        raise UnsupportedGrid(
            f"the map '{kind}', which is not fully described ({error})", GIVE_PROJECTION
        ) from None


def _curvilinear(
    contents: Contents, dims: tuple[str, str], projection: str | None, latitude: Any, longitude: Any
) -> Horizontal:
    ways = [(dims, latitude, longitude), ((dims[1], dims[0]), latitude.T, longitude.T)]
    for order, north, east in ways if projection in (None, LATITUDE_LONGITUDE) else ():
        if np.ptp(north, axis=1).max() < 1e-4 and np.ptp(east, axis=0).max() < 1e-4:
            return Horizontal(order, *_shared(contents, geographic_grid, north[:, 0], east[0]))
    if projection is None:
        raise UnsupportedGrid(
            "a curvilinear grid with no grid_mapping (if it is a rectangle on a map, give the "
            "map's PROJ string as 'projection' in a manifest)"
        )
    return Horizontal(dims, *_shared(contents, grid_through, projection, latitude, longitude))


def _bare(
    contents: Contents, header: Header, dims: tuple[str, str], latitude: str | None
) -> Horizontal:
    """A grid with a spacing but no place on the Earth."""
    steps = []
    for dim, attribute in zip(dims, ("DY", "DX"), strict=True):
        step = contents.number(attribute, contents.number("DX", contents.number("dx")))
        units = contents.headers[dim].text("units") if dim in contents.headers else ""
        if (factors := conversion("height", units)) and contents.headers[dim].shape[0] > 1:
            step = float(np.diff(contents.values(dim)).mean()) * factors[0]
        steps.append(step)
    if not all(steps):
        raise UnsupportedGrid(
            "a grid with neither latitudes and longitudes, nor x and y in metres, nor an "
            "attribute DX",
            "If x and y lie on a map, give its PROJ string as 'projection' in a manifest; else add "
            "the spacing in metres, as with 'ncatted -a DX,global,o,d,2000'.",
        )
    middle = float(np.nanmean(contents.values(latitude))) if latitude else _MIDDLE_LATITUDE
    shape = tuple(header.shape[header.dims.index(dim)] for dim in dims)
    dy, dx = steps
    contents.context.note(flat_note(abs(dx), middle))
    return Horizontal(
        dims, tangent_grid(shape, abs(dx), abs(dy), middle), Order(dy < 0, dx < 0), True
    )


def flat_note(spacing: float, latitude: float) -> str:
    return (
        f"The files give no map projection. The grid is taken as flat, with points "
        f"{spacing / 1e3:g} km apart, unit map factors, and its centre at latitude {latitude:.1f}."
    )

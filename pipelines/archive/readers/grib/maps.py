"""The map of a GRIB grid, as a PROJ string."""

from bstats.constants import EARTH_RADIUS

from ..horizontal import UnsupportedGrid, rotated_pole
from .handles import Keys

_REFUSED = {
    "unstructured_grid": "an unstructured grid (as ICON's native one is)",
    "healpix": "a HEALPix grid",
    "ncep_32768": "a rotated grid with Arakawa's E staggering",
}


def projection_of(key: Keys) -> str:
    kind = key("gridType")
    if kind == "rotated_ll":
        if angle := key("angleOfRotationInDegrees"):
            # The WMO turns the grid about its own pole, and ecCodes about the Earth's.
            raise UnsupportedGrid(
                f"a rotated grid with a further angle of rotation ({angle:g}°, whose meaning "
                "differs from program to program)"
            )
        south_pole = key("latitudeOfSouthernPoleInDegrees"), key("longitudeOfSouthernPoleInDegrees")
        return rotated_pole(-south_pole[0], south_pole[1] + 180)
    if kind == "ncep_32769" and key("latitudeOfGridPoints") is not None:
        return rotated_pole(90 - key("centreLatitude") / 1e6, key("centreLongitude") / 1e6 + 180)
    shape = _shape(kind, key)
    if key("earthIsOblate") and key("earthMajorAxisInMetres"):
        axes = key("earthMajorAxisInMetres"), key("earthMinorAxisInMetres")
        return f"+proj={shape} +a={axes[0]:.10g} +b={axes[1]:.10g}"
    return f"+proj={shape} +R={key('radius') or EARTH_RADIUS:.10g}"


def _shape(kind: str, key: Keys) -> str:
    if kind in ("lambert", "lambert_lam"):
        first, second = key("Latin1InDegrees"), key("Latin2InDegrees")
        centre = _signed(key("LoVInDegrees"))
        return f"lcc +lat_1={first:.8g} +lat_2={second:.8g} +lat_0={first:.8g} +lon_0={centre:.8g}"
    if kind == "polar_stereographic":
        sign = -1 if key("southPoleOnProjectionPlane") else 1
        true, centre = abs(key("LaDInDegrees")), _signed(key("orientationOfTheGridInDegrees"))
        return f"stere +lat_0={90 * sign} +lat_ts={true * sign:.8g} +lon_0={centre:.8g}"
    if kind == "mercator":
        first, last = (key(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
        sign = -1 if key("iScansNegatively") else 1
        centre = _signed(first + sign * ((sign * (last - first)) % 360 or 360) / 2)
        return f"merc +lat_ts={key('LaDInDegrees'):.8g} +lon_0={centre:.0f}"
    if kind == "lambert_azimuthal_equal_area":
        centre = _signed(key("centralLongitudeInDegrees"))
        return f"laea +lat_0={key('standardParallelInDegrees'):.8g} +lon_0={centre:.8g}"
    if kind == "transverse_mercator":
        centre = _signed(key("longitudeOfReferencePointInDegrees"))
        return (
            f"tmerc +lat_0={key('latitudeOfReferencePointInDegrees'):.8g} +lon_0={centre:.8g} "
            f"+k={key('scaleFactorAtReferencePoint'):.8g} "
            f"+x_0={key('XR') / 100:.10g} +y_0={key('YR') / 100:.10g}"
        )
    raise UnsupportedGrid(_REFUSED.get(kind, f"a GRIB grid of type {kind}"))


def spacing(key: Keys) -> tuple[float, float]:
    """Between columns and between rows, in metres on the map."""
    return key("DxInMetres") or key("DiInMetres") or 0, key("DyInMetres") or key("DjInMetres") or 0


def _signed(longitude: float) -> float:
    return (longitude + 180) % 360 - 180

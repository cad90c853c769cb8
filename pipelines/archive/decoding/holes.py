"""What can be done about missing values: which levels are whole, or which part of the area."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bstats.errors import BstatsError
from bstats.geometry.grids import MapGrid
from bstats.geometry.plane import Plane
from bstats.geometry.plane.maps import largest_rectangle

from ..readers.records import BadSample
from .forecast import LARGEST_VALUE, SKIP_HINT, Decoder

_BOX_TRIES = 40


def advice(decoders: Sequence[Decoder]) -> str:
    """Reads the whole case again, which is why it is left until a hole is found."""
    recipe, window = decoders[0].recipe, decoders[0].window
    anywhere, everywhere = np.zeros(recipe.grid.shape, bool), np.ones(recipe.grid.shape, bool)
    holed: list[set[int]] = []
    for decoder in decoders:
        holed.append(set())
        for quantity, index, missing in _masks(decoder):
            anywhere |= missing
            everywhere &= missing
            if not recipe.routes.row(quantity).at_surface and missing[window].any():
                holed[-1].add(index)
    if isinstance(recipe.grid, MapGrid) and _touches_edge(everywhere):
        offer = _whole_area(recipe.grid, anywhere) or _whole_area(recipe.grid, everywhere)
        if offer:
            return f"The outer points are missing in every field. {offer}"
    whole = [one for index, one in enumerate(recipe.levels) if index not in set().union(*holed)]
    if recipe.levels[0].kind in ("pressure", "height") and whole and any(holed):
        unit = "hPa" if recipe.levels[0].kind == "pressure" else ""
        is_low = all(holed) and len(recipe.levels) - 1 in holed[0]
        return (
            f"{'They may lie below the ground. ' * is_low}These levels are whole: --levels "
            f"{' '.join(f'{level.value:g}{unit}' for level in whole)}. Use them, or {SKIP_HINT}."
        )
    return f"Mend the file, or {SKIP_HINT}."


def _masks(decoder: Decoder) -> Any:
    for quantity, places in decoder.forecast.places.items():
        for index in places:
            try:
                values = decoder.unchecked(quantity, [index])[0]
            except BadSample:
                continue
            if not np.iscomplexobj(values):
                yield quantity, index, ~(np.abs(values) < LARGEST_VALUE)


def _touches_edge(missing: Any) -> bool:
    return bool(missing[[0, -1]].any() or missing[:, [0, -1]].any())


def _whole_area(grid: MapGrid, missing: Any) -> str | None:

    rows, columns = largest_rectangle(~missing)
    offers = []
    if rows.stop > rows.start and (box := _whole_box(grid, missing, rows, columns)):
        offers.append(box)
    for rim in range(1, (min(grid.shape) - 2) // 2):
        if not (inner := missing[rim:-rim, rim:-rim]).any():
            offers.append(f"--rim {rim} leaves {inner.shape[1]} × {inner.shape[0]} whole points.")
            break
    return " ".join(offers) or None


def _whole_box(grid: MapGrid, missing: Any, rows: slice, columns: slice) -> str | None:
    """The box round the largest whole rectangle, drawn in until what it cuts is whole."""

    latitude, longitude = (values[rows, columns] for values in grid.points())
    middle = longitude[longitude.shape[0] // 2, longitude.shape[1] // 2]
    longitude = (middle + 180) % 360 - 180 + (longitude - middle + 180) % 360 - 180
    outer = np.array([latitude.min(), latitude.max(), longitude.min(), longitude.max()])
    inwards = np.array([1, -1, 1, -1]) * np.repeat([np.ptp(latitude), np.ptp(longitude)], 2)
    for attempt in range(_BOX_TRIES):
        south, north, west, east = (outer + inwards * attempt / (3 * _BOX_TRIES)).round(3).tolist()
        try:
            plane = Plane.for_grid(grid, box=(south, north, west, east))
        except BstatsError:
            return None
        if not missing[plane.window(grid)].any():
            return (
                f"The largest whole box is --box {south:g} {north:g} {west:g} {east:g} "
                f"({plane.shape[1]} × {plane.shape[0]} points)."
            )
    return None

"""What the samples of one store have in common, and those of another need not."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from bstats.geometry.space import Space
from bstats.variables import HUMIDITIES

from ..settings.schema import Settings


class Decoding(NamedTuple):
    """The settings that a store's samples were made with, besides those that its space shows."""

    method: str
    leads: tuple[float, ...] | None
    box: tuple[float, ...] | None
    rim: int

    @classmethod
    def of(cls, settings: Settings) -> "Decoding":
        # For the other methods, leads only choose among samples.
        leads = settings.leads if settings.method == "nmc" else None
        return cls(settings.method, leads, settings.box, settings.rim)


def gives_pseudo_rh(space: Space, decoding: Decoding) -> bool:
    """Whether forecasts that give these variables must have what saturation needs."""
    held = set(space.variables)
    converts = len(held & set(HUMIDITIES)) > 1 or ("t" in held and space.levels.has_pressure)
    return decoding.method != "differences" and "rh" in held and converts


def signature_of(space: Space, decoding: Decoding) -> dict[str, str]:
    """All that makes the samples of two runs unlike, in words that a message can show."""
    geometry, levels = space.geometry, space.levels
    points = np.round([*geometry.row_latitudes, *np.ravel(geometry.grid.points())[::7]], 4) + 0.0
    coefficients = f" with coefficients {digest([levels.a, levels.b])}" if levels.a else ""
    rows = [(x.name, x.units, x.levels, x.own_levels, x.power, x.floor) for x in space.extras]
    return ({"extra variables": str(rows)} if rows else {}) | {
        "method": decoding.method,
        "leads": " − ".join(f"{lead:g} h" for lead in decoding.leads or ()),
        "truncation or area": f"{geometry}",
        "grid points": digest([geometry.shape, len(geometry.bands), points.tolist()]),
        "levels": f"{levels}{coefficients}",
        "humidity levels": f"{space.humidity_levels or levels}",
        "variables": ", ".join(sorted(space.variables)),
    }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]

"""Wind as a speed and a direction, clockwise from north in degrees."""

import numpy as np

from bstats.variables import Fields

# The sign that makes a direction the one that the wind goes to.
_SIGNS = {"wind_from_direction": -1, "wind_to_direction": 1}


def components(fields: Fields) -> Fields:
    (name,) = _SIGNS.keys() & fields.keys()
    speed, angle = _SIGNS[name] * fields["wind_speed"], np.radians(fields[name])
    return {"u": speed * np.sin(angle), "v": speed * np.cos(angle)}


def changes(stored: Fields, increments: Fields) -> Fields:
    """What to add to the speed and direction, for these to be added to u and v."""
    (name,) = _SIGNS.keys() & stored.keys()
    old = components({key: values.astype(float) for key, values in stored.items()})
    u, v = (_SIGNS[name] * (old[key] + increments[key]) for key in "uv")
    # Directions stay in the range that the file uses.
    least = -180 if np.nanmin(stored[name]) < 0 else 0
    new = {"wind_speed": np.hypot(u, v), name: (np.degrees(np.arctan2(u, v)) - least) % 360 + least}
    moved = (increments["u"] != 0) | (increments["v"] != 0)
    return {key: np.nan_to_num(np.where(moved, new[key] - stored[key], 0)) for key in new}

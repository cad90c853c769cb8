"""Latitudes and longitudes as options take them: -33.5, 33.5S or 33.5°S."""

import argparse
import re
from contextlib import suppress


def latitude(text: str) -> float:
    return _degrees(text, "N", "S")


def longitude(text: str) -> float:
    return _degrees(text, "E", "W")


def _degrees(text: str, positive: str, negative: str) -> float:
    with suppress(ValueError):
        return float(text.replace("−", "-").removesuffix("°"))
    if match := re.fullmatch(rf"(\d+\.?\d*) ?°? ?([{positive}{negative}])", text.strip().upper()):
        return float(match[1]) * (1 if match[2] == positive else -1)
    raise argparse.ArgumentTypeError(
        f"'{text}' is not in degrees; write it as 45.5, -45.5, 45.5{positive} or 45.5{negative}"
    )

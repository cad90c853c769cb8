"""A limited area: a rectangle on a map, its calculus and its waves."""

from .plane import Plane

__all__ = ["Plane"]

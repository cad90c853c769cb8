"""A limited area: a rectangle on a map, its calculus and its waves."""

from .plane import Plane, as_plane

__all__ = ["Plane", "as_plane"]

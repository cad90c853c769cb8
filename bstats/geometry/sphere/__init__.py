"""The globe, in spherical harmonics."""

from .sphere import Sphere, sphere_of

__all__ = ["Sphere", "sphere_of"]

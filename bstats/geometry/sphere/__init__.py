"""The globe, in spherical harmonics. Nothing outside this folder imports ducc0."""

from .sphere import Sphere, sphere_of

__all__ = ["Sphere", "sphere_of"]

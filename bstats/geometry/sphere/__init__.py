"""The globe, in spherical harmonics. Nothing outside this folder imports ducc0."""

from .sphere import Sphere

__all__ = ["Sphere"]

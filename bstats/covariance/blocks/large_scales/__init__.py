"""The block for errors larger than a limited area, and how it shares them with the waves."""

from .block import LargeScales

__all__ = ["LargeScales"]

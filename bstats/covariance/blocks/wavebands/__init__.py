"""The waveband block, with the basis that it works in."""

from .block import Wavebands

__all__ = ["Wavebands"]

"""WRFDA's recursive filter, and the fit of its scales."""

from .block import WrfdaSweeps

__all__ = ["WrfdaSweeps"]

"""Gaussian horizontal correlations whose length varies with level and latitude."""

from .block import HorizontalGaussian

__all__ = ["HorizontalGaussian"]

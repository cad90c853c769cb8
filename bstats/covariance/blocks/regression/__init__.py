"""The regression block, with its least-squares problems and its residuals."""

from .block import Regression

__all__ = ["Regression"]

"""The figures that describe the samples, and the same figures for what B implies."""

from .implied import (
    default_draws,
    describe_implied,
    draw_sample,
    implied_figures,
    implied_pass,
    in_whole_rounds,
)
from .samples import FittedLast, Probe, blocks_to_fit, fit_and_describe
from .spread import Figures

__all__ = [
    "Figures",
    "FittedLast",
    "Probe",
    "blocks_to_fit",
    "default_draws",
    "describe_implied",
    "draw_sample",
    "fit_and_describe",
    "implied_figures",
    "implied_pass",
    "in_whole_rounds",
]

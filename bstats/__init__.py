"""Background-error covariances for weather data assimilation.

What `__all__` names here and in `bstats.pipelines` is public and stable; docs/api.md describes it.
Every other module and name is internal.
"""

from typing import TYPE_CHECKING

from .lazy import lazy_attributes

if TYPE_CHECKING:
    from .errors import BstatsError
    from .formats.b_file import open_b
    from .formats.export import export_b
    from .linear_operator import as_operator
    from .report.page import write_report
    from .summary import summarise
    from .validation.calibration.calibration import calibrate
    from .validation.calibration.rescaled import rescale
    from .validation.checks import check
    from .validation.draws import sample
    from .validation.single_obs import single_obs
    from .validation.verdict.verdict import verdict

__all__ = [
    "BstatsError",
    "as_operator",
    "calibrate",
    "check",
    "export_b",
    "open_b",
    "rescale",
    "sample",
    "single_obs",
    "summarise",
    "verdict",
    "write_report",
]

__getattr__, __dir__ = lazy_attributes(
    __name__,
    {
        "BstatsError": ".errors",
        "as_operator": ".linear_operator",
        "calibrate": ".validation.calibration.calibration",
        "check": ".validation.checks",
        "export_b": ".formats.export",
        "open_b": ".formats.b_file",
        "rescale": ".validation.calibration.rescaled",
        "sample": ".validation.draws",
        "single_obs": ".validation.single_obs",
        "summarise": ".summary",
        "verdict": ".validation.verdict.verdict",
        "write_report": ".report.page",
    },
)

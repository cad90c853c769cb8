"""What an analysis says of its observations and its minimisation, as a dataset."""

import json
from collections import Counter
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bstats.extras import extras_attrs, table_of, table_with
from bstats.variables import OBSERVED, describe

from .outer_loops import Analysis, Settings
from .quality import FAILED_CHECK
from .suspects import MISSING_CODE, in_other_unit, other_unit
from .table import Table

FORMAT = "bstats analysis"
FORMAT_VERSION = 1
DIMENSIONS = ("observation", "iteration")

# Beyond this share, the observations that fail the check are unlikely to be gross errors.
_MANY_FAILED = 0.2
_FEWEST_ODD, _SHARE_ODD = 3, 0.01


def diagnostics(analysis: Analysis, table: Table, settings: Settings) -> xr.Dataset:
    used = int(np.sum(analysis.reasons == ""))
    cost = analysis.background_cost + analysis.observation_cost
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "analysed_by": f"bstats {version('bstats')}",
        "converged": int(not analysis.problems),
        "iterations": sum(len(steps) - 1 for steps in analysis.loops),
        "outer_loops": len(analysis.loops),
        "observations_used": used,
        "background_cost": analysis.background_cost,
        "observation_cost": analysis.observation_cost,
        "twice_cost_per_observation": 2 * cost / used if used else np.nan,
        "settings": json.dumps(asdict(settings)),
        **extras_attrs(analysis.state.extras),
    }
    return xr.Dataset(_by_observation(analysis, table) | _by_iteration(analysis), attrs=attrs)


def _by_observation(analysis: Analysis, table: Table) -> dict[str, Any]:
    # No units in degrees: a reader would take these for the coordinates of the fields.
    given = table.observations
    columns = {
        "observation_row": (table.rows, "line of the observation table"),
        "observation_variable": (given.variable, "observed variable"),
        "observation_latitude": (given.latitude, "latitude in degrees north"),
        "observation_longitude": (given.longitude, "longitude in degrees east"),
        "observation_level": (given.level, "level, if given in B's vertical coordinate"),
        "observation_pressure": (given.pressure, "level in Pa, if given as a pressure"),
        "observation_value": (given.value, "observed value, in SI or B's units"),
        "observation_error": (given.error, "standard deviation of its error, in SI or B's units"),
        "observation_rejection": (analysis.reasons.astype(str), "why it was rejected, if it was"),
        "observation_weight": (analysis.weights, "share of its Gaussian weight that it kept"),
        "o_minus_b": (analysis.o_minus_b, "observation minus background, in SI or B's units"),
        "o_minus_a": (analysis.o_minus_a, "observation minus analysis, in SI or B's units"),
        "background_error": (
            analysis.background_errors,
            "B's σ there from draws, in SI or B's units",
        ),
    }
    return {name: ("observation", x, {"long_name": title}) for name, (x, title) in columns.items()}


def _by_iteration(analysis: Analysis) -> dict[str, Any]:
    steps = np.concatenate(analysis.loops).T
    loop = np.repeat(np.arange(len(analysis.loops)) + 1, list(map(len, analysis.loops)))
    columns = {
        "iteration_outer_loop": (loop, "outer loop; the first entry of each is its starting point"),
        "iteration_background_cost": (steps[0], "background term of the cost function"),
        "iteration_observation_cost": (steps[1], "observation term of the cost function"),
        "iteration_gradient_norm": (steps[2], "norm of the gradient in the control variable"),
    }
    return {
        name: ("iteration", values, {"long_name": title, "units": "1"})
        for name, (values, title) in columns.items()
    }


def rejection_warnings(analysis: Analysis, table: Table) -> list[str]:
    reasons, variables = analysis.reasons, table.observations.variable
    warnings = []
    for reason, count in Counter(reasons[reasons != ""].tolist()).most_common():
        first = table.rows[reasons == reason][0]
        rows = f"row {first}" if count == 1 else f"the first in row {first}"
        if reason == MISSING_CODE:
            rows += f", which has {table.observations.value[reasons == reason][0]:.10g}"
        warnings.append(f"{count} of {reasons.size} observations not used: {reason} ({rows}).")
    for name in table_with(analysis.state.extras).observed:
        own = reasons[(variables == name) & ((reasons == "") | (reasons == FAILED_CHECK))]
        if (failed := np.sum(own == FAILED_CHECK)) > max(_MANY_FAILED * own.size, 1):
            warnings.append(
                f"{failed} of the {own.size} observations of {name} fail the background check. "
                "Check their units and errors, and that the background is valid at their time."
            )
    return warnings


def unit_warnings(analysis: Analysis, table: Table) -> list[str]:
    seen, warnings = table.observations, []
    for name in OBSERVED:
        row = describe(name)
        own = np.flatnonzero((seen.variable == name) & (table.reasons == ""))
        odd = own[in_other_unit(row, seen.error[own], analysis.background_errors[own])]
        # A few very precise observations may be meant.
        if odd.size >= max(_FEWEST_ODD, _SHARE_ODD * own.size):
            error, spread = (np.median(x[odd]) for x in (seen.error, analysis.background_errors))
            warnings.append(
                f"The errors of {odd.size} of the {own.size} observations of {name} seem to be in "
                f"{other_unit(row)} (the first in row {table.rows[odd[0]]}): their median is "
                f"{error:.3g}, and B's σ there {spread:.3g} {row.units}. Give each "
                "error in the unit of its value."
            )
    return warnings


def summarise_analysis(result: xr.Dataset) -> dict[str, Any]:
    """The figures of an analysis, as plain JSON values."""
    reasons, names = result["observation_rejection"].values, result["observation_variable"].values
    attrs, used = result.attrs, int(result.attrs["observations_used"])
    steps = ("outer_loop", "background_cost", "observation_cost", "gradient_norm")
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "converged": bool(attrs["converged"]),
        **{key: int(attrs[key]) for key in ("iterations", "outer_loops")},
        "observations": reasons.size,
        "observations_used": used,
        "rejected": dict(Counter(reasons[reasons != ""].tolist())),
        **{key: float(attrs[key]) for key in ("background_cost", "observation_cost")},
        "twice_cost_per_observation": float(attrs["twice_cost_per_observation"]) if used else None,
        "departures": {
            name: _departures(result, which)
            for name in table_of(attrs).observed
            if (which := (names == name) & (reasons == "")).any()
        },
        "history": {key: result[f"iteration_{key}"].values.tolist() for key in steps},
        "notes": json.loads(attrs["notes"]),
    }


def _departures(result: xr.Dataset, which: Any) -> dict[str, float]:
    figures: dict[str, float] = {"count": int(which.sum())}
    for name in "o_minus_b", "o_minus_a":
        values = result[name].values[which]
        figures[f"mean_{name}"] = float(values.mean())
        figures[f"rms_{name}"] = float(np.sqrt(np.mean(values**2)))
    return figures

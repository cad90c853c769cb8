"""Whether a B can be trusted: each check with its figure, its bound and the cure."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.formats.b_file import BLike, open_b, read_chain_as_it_is
from bstats.validation.checks import Check, check_chain
from bstats.validation.structure import Structure, measure_structure

from .agreement import agreement
from .balance import balance
from .finding import Finding, Rule
from .origin import Origin
from .reach import reach
from .sampling import sampling
from .sizes import sizes

FORMAT = "bstats verdict"
FORMAT_VERSION = 1

_RELATIONS = {"<=": "at most", ">=": "at least", ">": "above"}
# How the names start of the figures that B is held against.
_FIGURES = (
    "sample_std_",
    "sample_row_std_",
    "sample_length_scale_",
    "sample_correlation_",
    "effective_samples_",
    "carrying_",
    "sampled_days",
)
_FINITE = Rule(
    "finite_figures",
    "Finite figures of the samples",
    "at most",
    0,
    "none that is not finite",
    "The file is damaged, and B cannot be held against its samples. Estimate it again.",
    "fail",
)


def verdict(b: BLike) -> dict[str, Any]:
    """The checks at the head of the report, as `bstats report --json` prints them."""
    dataset = open_b(b)
    return as_json(examine(dataset, read_chain_as_it_is(dataset))[0])


def examine(dataset: xr.Dataset, chain: Chain) -> tuple[list[Finding], Structure | None]:
    """The findings, and the draws behind them; a damaged B gives none.

    What the file says that B implies is not taken on trust: its parameters may have been edited.
    """
    numerical = [*_numerical(check_chain(chain)["checks"]), *_damaged_figures(dataset)]
    if any(
        f.status == "fail" and (f.name.startswith("finite_") or f.value is None) for f in numerical
    ):
        return numerical, None
    structure = measure_structure(chain)
    measured, origin = dataset.assign(structure.implied), Origin.of(dataset)
    findings = [
        *balance(dataset, chain, structure, origin),
        *sizes(measured, chain, origin),
        *sampling(dataset, chain.space, origin),
        *agreement(measured, chain.space, origin),
        *reach(measured, chain, origin),
    ]
    return findings + numerical, structure


def as_json(findings: Sequence[Finding]) -> dict[str, Any]:
    statuses = {finding.status for finding in findings}
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "status": next((status for status in ("fail", "warn") if status in statuses), "pass"),
        "checks": [asdict(finding) for finding in findings],
    }


def _damaged_figures(dataset: xr.Dataset) -> list[Finding]:
    """A NaN among the samples' figures would excuse its variable from the checks against them."""
    bad = [
        name
        for name in map(str, dataset.data_vars)
        if name.startswith(_FIGURES) and not np.isfinite(dataset[name].values).all()
    ]
    return [_FINITE.judge(len(bad), f"values are not finite in {', '.join(bad)}")] if bad else []


def _numerical(checks: list[Check]) -> list[Finding]:
    """The checks of `bstats check`, with the worst of the adjoints standing for them all."""
    adjoints = [check for check in checks if check["name"].startswith("adjoint")]
    findings = [_from_check(check) for check in checks if check not in adjoints]
    if adjoints:
        worst = max(adjoints, key=lambda check: (not check["passed"], check["value"] or 0))
        description = f"{worst['description']}, at worst in the {worst['name']}"
        findings.insert(1, _from_check(worst | {"name": "adjoints", "description": description}))
    return findings


def _from_check(check: Check) -> Finding:
    figure = "not finite" if check["value"] is None else f"{check['value']:.3g}"
    return Finding(
        name=check["name"].replace(" ", "_"),
        title=check["name"].capitalize(),
        status="pass" if check["passed"] else "fail",
        value=check["value"],
        bound=check["bound"],
        found=f"{check['description']}: {figure}",
        wanted=f"{_RELATIONS[check['relation']]} {check['bound']:g}",
        advice=check["advice"],
    )

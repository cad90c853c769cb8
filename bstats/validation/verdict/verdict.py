"""Whether a B can be trusted: each check with its figure, its bound and the cure."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.formats.b_file import BLike, open_b, read_chain
from bstats.validation.checks import Check, check_chain
from bstats.validation.couplings import TROPICS, Coupling, grid_points
from bstats.validation.structure import Structure, measure_structure

from .agreement import agreement
from .finding import Finding, Rule
from .sampling import sampling

FORMAT = "bstats verdict"
FORMAT_VERSION = 1

_BALANCE_SIGN = Rule(
    "balance_sign",
    "Sign of the mass–wind balance",
    "at least",
    -0.05,
    "correlations not below {:g}",
    "Check that the archive's latitudes, the order of its levels and the directions of u and v "
    "are as its metadata say. An imported file needs its true `--lat`.",
    "fail",
)
_BALANCE_STRENGTH = Rule(
    "balance_strength",
    "Strength of the mass–wind balance",
    "at least",
    0.05,
    "a correlation of {:g} or more in size",
    "Except at convective scales, estimate with the balance on, and with more levels if they are "
    "far apart. Without it, observations of wind do not correct mass.",
)
_FRICTION_SIGN = Rule(
    "friction_sign",
    "Sign of the frictional inflow",
    "at least",
    -0.1,
    "a correlation not below {:g}",
    "Check the directions of u and v, and the order of the levels: friction draws air into "
    "cyclones.",
    "fail",
)
# With fewer degrees of freedom, a correlation down to the second figure may be chance.
_FEW_DEGREES_OF_FREEDOM, _BEYOND_CHANCE = 10, -0.25
_RELATIONS = {"<=": "at most", ">=": "at least", ">": "above"}
_SIGNS = {
    "surface_pressure": "low pressure",
    "temperature": "a cold layer below",
    "convergence": "inflow",
}


def verdict(b: BLike) -> dict[str, Any]:
    """The checks at the head of the report, as `bstats report --json` prints them."""
    dataset = open_b(b)
    return as_json(examine(dataset, read_chain(dataset))[0])


def examine(dataset: xr.Dataset, chain: Chain) -> tuple[list[Finding], Structure | None]:
    """The findings, and the draws behind them; a damaged B gives none.

    What the file says that B implies is not taken on trust: its parameters may have been edited.
    """
    numerical = _numerical(check_chain(chain)["checks"])
    if any(
        f.status == "fail" and (f.name == "finite_parameters" or f.value is None) for f in numerical
    ):
        return numerical, None
    structure = measure_structure(chain)
    few_samples = 0 < dataset.attrs.get("degrees_of_freedom", 0) < _FEW_DEGREES_OF_FREEDOM
    findings = [
        *_balance(chain, structure.couplings, few_samples),
        *sampling(dataset),
        *agreement(dataset.assign(structure.implied), chain.space),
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


def _balance(chain: Chain, couplings: Sequence[Coupling], few_samples: bool) -> Iterator[Finding]:
    mass = [coupling for coupling in couplings if coupling.kind != "convergence"]
    friction = [coupling for coupling in couplings if coupling.kind == "convergence"]
    latitudes = grid_points(chain.space.geometry)[0]
    why = (
        "B has no wind"
        if not chain.has_winds
        else f"the domain lies within {TROPICS:g}° of the equator"
        if not couplings and np.mean(np.abs(latitudes) < TROPICS) > 0.5
        else None
    )
    no_mass = why or "B has no surface pressure under its levels, nor T on levels close together"
    yield _sign(_BALANCE_SIGN, mass, few_samples) if mass else _BALANCE_SIGN.skip(no_mass)
    if mass:
        strongest = max(mass, key=lambda coupling: abs(coupling.correlation))
        yield _BALANCE_STRENGTH.judge(
            abs(strongest.correlation), f"at its strongest, {_says(strongest)}"
        )
    else:
        yield _BALANCE_STRENGTH.skip(no_mass)
    no_friction = why or "no level lies in the boundary layer"
    yield (
        _sign(_FRICTION_SIGN, friction, few_samples)
        if friction
        else _FRICTION_SIGN.skip(no_friction)
    )


def _sign(rule: Rule, couplings: Sequence[Coupling], few_samples: bool) -> Finding:
    if all(abs(coupling.correlation) < _BALANCE_STRENGTH.bound for coupling in couplings):
        return rule.skip("B has next to no such link")
    worst = min(couplings, key=lambda coupling: coupling.correlation + 4 * coupling.noise)
    # On a small domain the draws are noisy, and the bound gives way by that much.
    rule = replace(rule, bound=min(rule.bound, round(-4 * worst.noise, 2)))
    if few_samples and _BEYOND_CHANCE < worst.correlation < rule.bound:
        advice = "So weak a wrong sign can come from so few samples by chance. Add dates."
        rule = replace(rule, severity="warn", advice=advice)
    return rule.judge(worst.correlation, f"at worst, {_says(worst)}")


def _says(coupling: Coupling) -> str:
    correlation = f"{coupling.correlation:+z.2f}".replace("-", "−")
    return (
        f"cyclonic flow correlates at {correlation} with {_SIGNS[coupling.kind]} in the "
        f"{coupling.hemisphere} hemisphere"
    )

"""The settings with which WRFDA reads an exported file, and does with it what B says."""

import textwrap
from collections.abc import Iterator, Mapping
from itertools import groupby

import xarray as xr

from bstats.covariance.blocks.wrfda_sweeps.line import PASSES
from bstats.covariance.core.chain import Chain
from bstats.variables import VARIABLES

from . import species
from .advice import listed, std_spans
from .file import CONTROLS, BeDat

# The suffixes of the scalings. The species of a chemistry set share the last, which is an array.
_FIRST_CLOUD, _W, _CHEMISTRY = 6, 11, 12
_WIDTH = 100


def required(file: BeDat) -> dict[str, int]:
    """The settings without which WRFDA does not read the file."""
    found = {"cv_options": file.cv_options} | _domain(file)
    if scheme := species.scheme_that_reads(file.extras):
        found |= _switches(file) | {scheme.option: scheme.value}
    return found


def _domain(file: BeDat) -> dict[str, int]:
    return {"e_we": file.columns + 1, "e_sn": file.rows + 1, "e_vert": file.levels + 1}


def _switches(file: BeDat) -> dict[str, int]:
    has_clouds = set(species.CLOUDS.species) <= file.modes.keys()
    return {"cloud_cv_options": species.CLOUDS.value * has_clouds, "use_cv_w": "w" in file.modes}


def namelist_text(file: BeDat, chain: Chain, dataset: xr.Dataset) -> str:
    """All of namelist.input that bears on B, after comments on the σ that it gives."""
    scheme, switches = species.scheme_that_reads(file.extras), _switches(file)
    tuned = dict(enumerate(CONTROLS[file.cv_options], 1))
    if switches["cloud_cv_options"]:
        tuned |= dict(enumerate(species.CLOUDS.tuned, _FIRST_CLOUD))
    if switches["use_cv_w"]:
        tuned[_W] = "w"
    groups: dict[str, Mapping[str, object]] = {
        "wrfvar7": {"cv_options": file.cv_options, "rf_passes": 2 * PASSES}
        | {f"{kind}_scaling{n}": 1.0 for kind in ("var", "len") for n in tuned}
        | switches,
        "wrfvar11": {"lat_stats_option": file.by_row},
        "wrfvar13": {"vert_corr": 2, "vertical_ip": 0, "vert_evalue": 1}
        | {f"max_vert_var{n}": _kept(file, name) for n, name in tuned.items()}
        | {f"{predictor}_{target}_factor": 1.0 for predictor, target in file.regressions},
    }
    if scheme and scheme != species.CLOUDS:
        ones = [1.0] * len(scheme.tuned)
        groups["wrfvarchem"] = {
            scheme.option: scheme.value,
            **{f"{kind}_scaling{_CHEMISTRY}": ones for kind in ("var", "len")},
            f"max_vert_var{_CHEMISTRY}": [_kept(file, name) for name in scheme.tuned],
        }
    groups["domains"] = _domain(file)
    spans = std_spans(chain, dataset)
    lines = [
        line
        for text in _comments(file, chain, scheme, spans)
        for line in textwrap.wrap(text, _WIDTH, initial_indent="! ", subsequent_indent="!   ")
    ]
    if usual := {name: span for name, span in spans.items() if name in VARIABLES}:
        lines.insert(0, f"! By level, the domain's sigma over the samples': {listed(usual)}")
    for group, settings in groups.items():
        values = (f" {name} = {_fortran(value)}," for name, value in settings.items())
        lines += [f"&{group}", *values, "/"]
    return "\n".join(lines)


def _kept(file: BeDat, name: str) -> float:
    """The per cent of the variance to keep.

    Under 100, WRFDA drops all eigenvalues up to 1e-12, which hydrometeors and gases do have. But
    only then does it keep one mode of a variable of no variance, without which it may crash.
    """
    return 100.0 if file.modes[name].used.any() else 99.0


def _comments(
    file: BeDat,
    chain: Chain,
    scheme: species.Scheme | None,
    spans: Mapping[str, tuple[float, float]],
) -> Iterator[str]:
    if own := {r.known: spans[r.name] for r in species.extra_rows(chain) if r.name in spans}:
        yield f"Likewise: {listed(own)}"
    if not file.extras:
        yield "cloud_cv_options may also be 1 or 3, and use_cv_w true with 3: those read no more."
    elif scheme == species.CLOUDS:
        names = (name for name in (*scheme.tuned, "w") if name in file.modes)
        yield f"The suffixes from 6 on are for {', '.join(names)}."
    elif scheme:
        yield f"The arrays with the suffix 12 are for {', '.join(scheme.tuned)}."


def _fortran(value: object) -> str:
    if isinstance(value, list):
        runs = ((len(list(run)), each) for each, run in groupby(value))
        return ", ".join(f"{count}*{each}" for count, each in runs)
    return f".{str(value).lower()}." if isinstance(value, bool) else str(value)

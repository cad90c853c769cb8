"""The report: one HTML page that holds the verdict and every figure."""

import base64
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain as joined
from pathlib import Path
from typing import Any

import jinja2
import markupsafe
import xarray as xr

from bstats.covariance.core.chain import Chain
from bstats.covariance.diagnostics.unbalanced import describe_unbalanced
from bstats.errors import BstatsError
from bstats.formats.b_file import (
    BLike,
    has_made_up_place,
    not_finite,
    open_b,
    read_chain_as_it_is,
)
from bstats.output import PathLike, check_output, whole_file
from bstats.summary import notes_in_full
from bstats.validation.structure import Structure
from bstats.validation.verdict.verdict import as_json, examine

from . import (
    blocks,
    dates,
    distance,
    facts,
    horizontal,
    shares,
    std_maps,
    style,
    suite,
    variances,
    vertical,
    waves,
)
from .figure_files import check_figure_folder, named_apart, render, write_folder
from .style import Plate


@dataclass(frozen=True)
class _Picture:
    """A plate once drawn. `width` is its share of the page's."""

    number: int
    name: str
    title: str
    caption: str
    png: str
    width: float
    pixels: tuple[int, int]


def write_report(
    b: BLike,
    output: PathLike,
    *,
    title: str | None = None,
    cases: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: str = "png",
) -> dict[str, Any]:
    """Write the report on a B to `output`, and return its verdict.

    `cases` is a table of the single observations to show in place of the usual ones.
    `figures` is a folder that also gets each figure as a file, in `figure_format`.
    """
    dataset = open_b(b)
    source = None if isinstance(b, xr.Dataset) else Path(b)
    check_output(output, [path for path in (source, cases) if path is not None])
    _check_outputs(Path(output), figures, figure_format)
    chain = read_chain_as_it_is(dataset)
    own_cases = [] if cases is None or not_finite(chain) else suite.read_cases(cases, chain)
    findings, structure = examine(dataset, chain)
    if structure:
        dataset = dataset.assign(structure.implied | describe_unbalanced(chain))
    sections = _sections(dataset, chain, structure, own_cases) if structure else {}
    files: dict[str, bytes] = {}
    with style.styled():
        pictures = _draw(sections, files, figure_format if figures else None)
    verdict = as_json(findings)
    page = _template().render(
        title=title
        or f"Report on {source.name if source else 'a ' + dataset.attrs['model'] + ' B'}",
        verdict=verdict,
        facts=facts.facts(dataset, chain),
        settings=facts.settings(dataset),
        notes=notes_in_full(dataset),
        extras=facts.extras(dataset, chain.space),
        sections=pictures,
        tables=facts.tables(dataset, chain) if structure else [],
    )
    if figures:
        write_folder(Path(figures), files)
    with whole_file(output) as scratch:
        # A file name that is not valid UTF-8 reaches Python with surrogates in it.
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return verdict


def _check_outputs(output: Path, figures: PathLike | None, figure_format: str) -> None:
    if output.suffix.lower() not in (".html", ".htm"):
        raise BstatsError(f"Cannot write the report to {output}: end its name in .html.")
    if figures is not None:
        check_figure_folder(figures, figure_format)


def _sections(
    dataset: xr.Dataset, chain: Chain, structure: Structure, cases: list[suite.Case]
) -> dict[str, Iterable[Plate]]:
    return {
        "Data": dates.plates(dataset, chain),
        "Standard deviations": joined(
            variances.plates(dataset, structure),
            std_maps.plates(dataset, chain),
            variances.between_levels(structure),
        ),
        "Correlations": joined(
            distance.plates(dataset, chain),
            horizontal.plates(dataset, structure),
            waves.spectrum_plates(dataset, chain.space),
            vertical.plates(dataset, structure),
        ),
        "Balance": shares.plates(dataset, structure),
        "Parameters": blocks.plates(dataset, chain),
        "Single observations": suite.plates(
            chain, cases or suite.default_cases(chain, structure), not has_made_up_place(dataset)
        ),
    }


def _draw(
    sections: dict[str, Iterable[Plate]], files: dict[str, bytes], kind: str | None
) -> dict[str, list[_Picture]]:
    """Each section that has figures. They go into `files` as well, if a `kind` is wanted."""
    pictures: dict[str, list[_Picture]] = {}
    seen: Counter[str] = Counter()
    every = ((heading, plate) for heading, plates in sections.items() for plate in plates)
    for number, (heading, plate) in enumerate(every, start=1):
        name = named_apart(plate.name, seen)
        png = render(plate, "png")
        if kind:
            files[f"{name}.{kind}"] = png if kind == "png" else render(plate, kind)
        width, height = plate.figure.get_size_inches()
        picture = _Picture(
            number,
            name,
            plate.title,
            plate.caption,
            png=base64.b64encode(png).decode(),
            width=width / style.WIDTH,
            pixels=(round(width * style.DPI), round(height * style.DPI)),
        )
        pictures.setdefault(heading, []).append(picture)
    return pictures


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["code"] = _with_code
    return environment.get_template("page.html.j2")


def _with_code(text: str) -> markupsafe.Markup:
    """Text, escaped, with what stands between backticks set as code."""
    return markupsafe.Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(markupsafe.escape(text))))

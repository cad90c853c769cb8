"""Figures as files: one, or a folder of them."""

import io
import re
from collections import Counter
from pathlib import Path

from matplotlib.figure import Figure

from bstats.errors import BstatsError, unknown
from bstats.output import PathLike, check_writable, whole_file

from .style import DPI, Plate, styled

FORMATS = ("png", "pdf", "svg")
_LONGEST_NAME = 100


def check_figure_path(path: PathLike) -> str:
    """The format that a figure's file name asks for."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise BstatsError(f"Cannot draw to {path}: end its name in .png, .pdf or .svg.")
    check_writable(path)
    return kind


def check_figure_folder(path: PathLike, figure_format: str) -> None:
    """Refuse a folder that figures could not be written to. It need not exist yet."""
    folder = Path(path)
    if figure_format not in FORMATS:
        raise unknown("figure format", figure_format, FORMATS)
    if folder.exists() and not folder.is_dir():
        raise BstatsError(f"Cannot put figures in {folder}: it is a file. Give a folder.")
    check_writable(folder / f"figure.{figure_format}" if folder.exists() else folder)


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = check_figure_path(path)
    with styled(), whole_file(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=DPI)


def named_apart(name: str, seen: Counter[str]) -> str:
    """A file's name that no earlier figure has, even where case does not count."""
    name = re.sub(r"[^\w-]", "-", name, flags=re.ASCII)[:_LONGEST_NAME]
    seen[name.lower()] += 1
    count = seen[name.lower()]
    return name if count == 1 else named_apart(f"{name[: _LONGEST_NAME - 5]}-{count}", seen)


def write_folder(folder: Path, files: dict[str, bytes]) -> None:
    """Figures that are all drawn already, so that a failure in drawing leaves none."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise BstatsError(f"Cannot create {folder}: {error.strerror}. Choose another.") from error
    for name, content in files.items():
        with whole_file(folder / name) as scratch:
            scratch.write_bytes(content)


def render(plate: Plate, kind: str) -> bytes:
    buffer = io.BytesIO()
    if engine := plate.figure.get_layout_engine():
        # Left to itself, matplotlib draws everything once more for each file, just to lay it out.
        plate.figure.set_dpi(DPI)
        engine.execute(plate.figure)
        plate.figure.set_layout_engine(None)
    plate.figure.savefig(buffer, format=kind, dpi=DPI)
    return buffer.getvalue()

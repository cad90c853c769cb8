"""The whole job on a synthetic archive."""

import logging
from pathlib import Path

from bstats.covariance.models.synthetic import synthetic_chain
from bstats.errors import BstatsError
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.output import PathLike

from ..archive.synthetic import write_archive
from .estimate import estimate

_PAIRS = 60
_SPACE = Space(
    Sphere(31),
    Levels("pressure", (100, 200, 300, 400, 500, 700, 850, 925, 1000)),
    ("psi", "chi", "t", "lnq", "lnps"),
)
_README = """\
Written by `bstats demo`, which may overwrite these files.

archive/     synthetic forecasts, drawn at random from a known B; they are not weather
B.nc         the B that `bstats estimate archive -o B.nc` finds
report.html  what `bstats report B.nc -o report.html` says of it
"""

logger = logging.getLogger("bstats")


def demo(folder: PathLike = "bstats-demo") -> Path:
    """Write a synthetic archive, estimate its B and report on it. Gives the report's path."""
    from bstats.report.page import write_report  # noqa: PLC0415 (matplotlib is slow)

    root = Path(folder)
    _claim(root)
    logger.info("Writing %d pairs of synthetic forecasts to %s", _PAIRS, root / "archive")
    write_archive(root / "archive", synthetic_chain(_SPACE), _PAIRS)
    estimate(root / "archive", root / "B.nc")
    logger.info("Drawing the report")
    write_report(root / "B.nc", root / "report.html", title="Demo: a B from synthetic forecasts")
    return root / "report.html"


def _claim(root: Path) -> None:
    """Overwrite only what an earlier demo wrote."""
    readme = root / "README.txt"
    try:
        ours = readme.is_file() and readme.read_bytes().startswith(b"Written by `bstats demo`")
        names = ("README.txt", "archive", "B.nc", "report.html")
        taken = [name for name in names if (root / name).exists()]
        if taken and not ours:
            raise BstatsError(f"The demo would overwrite {root / taken[0]}. Give it a new folder.")
        root.mkdir(parents=True, exist_ok=True)
        readme.write_text(_README)
    except OSError as error:
        raise BstatsError(f"Cannot write to {root}: {error.strerror}. Give another.") from error

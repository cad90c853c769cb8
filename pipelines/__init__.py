"""All that reads archives or runs on Dask. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from bstats.lazy import lazy_attributes

if TYPE_CHECKING:
    from .analysis import analyse
    from .archive.inspection import inspect
    from .batch_script import job_script
    from .comparison import compare
    from .demonstration import demo
    from .estimation import estimate
    from .importing import import_b
    from .ingestion import ingest
    from .prescription import prescribe
    from .regression import regress

__all__ = [
    "analyse",
    "compare",
    "demo",
    "estimate",
    "import_b",
    "ingest",
    "inspect",
    "job_script",
    "prescribe",
    "regress",
]

__getattr__, __dir__ = lazy_attributes(
    __name__,
    {
        "analyse": ".analysis",
        "compare": ".comparison",
        "demo": ".demonstration",
        "estimate": ".estimation",
        "import_b": ".importing",
        "ingest": ".ingestion",
        "inspect": ".archive.inspection",
        "job_script": ".batch_script",
        "prescribe": ".prescription",
        "regress": ".regression",
    },
)

"""All that reads archives or runs on Dask. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

from bstats.lazy import lazy_attributes

if TYPE_CHECKING:
    from .compute.batch_script import job_script
    from .tasks.analyse import analyse
    from .tasks.compare import compare
    from .tasks.demo import demo
    from .tasks.estimate import estimate
    from .tasks.import_b import import_b
    from .tasks.ingest import ingest
    from .tasks.inspect import inspect
    from .tasks.prescribe import prescribe
    from .tasks.regress import regress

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
        "analyse": ".tasks.analyse",
        "compare": ".tasks.compare",
        "demo": ".tasks.demo",
        "estimate": ".tasks.estimate",
        "import_b": ".tasks.import_b",
        "ingest": ".tasks.ingest",
        "inspect": ".tasks.inspect",
        "job_script": ".compute.batch_script",
        "prescribe": ".tasks.prescribe",
        "regress": ".tasks.regress",
    },
)

"""One block a module, or a folder with its helpers, whose name is its kind in the B file."""

import importlib
import pkgutil

from bstats.covariance.core.block import Block
from bstats.errors import BstatsError


def kind_of(block: Block) -> str:
    return _kind(type(block))


def _kind(block: type[Block]) -> str:
    return block.__module__.removeprefix(f"{__name__}.").partition(".")[0]


def block_class(kind: str) -> type[Block]:
    if kind not in {module.name for module in pkgutil.iter_modules(__path__)}:
        raise BstatsError(f"This B has a block '{kind}' that is not known here. Upgrade bstats.")
    module = importlib.import_module(f"{__name__}.{kind}")
    (found,) = (
        item
        for item in vars(module).values()
        if isinstance(item, type) and issubclass(item, Block) and _kind(item) == kind
    )
    return found

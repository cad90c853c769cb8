"""One block a module. A block's kind in the B file is the name of its module."""

import importlib
import pkgutil

from ...errors import BstatsError
from ..block import Block


def kind_of(block: Block) -> str:
    return type(block).__module__.rpartition(".")[2]


def block_class(kind: str) -> type[Block]:
    if kind not in {module.name for module in pkgutil.iter_modules(__path__)}:
        raise BstatsError(f"This B has a block '{kind}' that is not known here. Upgrade bstats.")
    module = importlib.import_module(f"{__name__}.{kind}")
    (found,) = (
        item
        for item in vars(module).values()
        if isinstance(item, type) and issubclass(item, Block) and item.__module__ == module.__name__
    )
    return found

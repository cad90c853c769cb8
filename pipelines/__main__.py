"""`python -m bstats.pipelines` is the `bstats` command, for scripts that cannot rely on PATH."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())

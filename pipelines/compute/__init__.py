"""Where work runs: threads, Dask clusters and batch systems, and what it needs there."""

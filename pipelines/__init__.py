"""From archives to B: the Dask side."""

"""GRIB: its messages, its grids, and the reader."""

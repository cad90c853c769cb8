"""Grids, vertical levels, and the two geometries that blocks are written against."""

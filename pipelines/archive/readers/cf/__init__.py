"""Named arrays by the CF conventions: their variables, grids, levels and times."""

"""How well the samples fix a figure: error bars, serial correlation and outliers."""

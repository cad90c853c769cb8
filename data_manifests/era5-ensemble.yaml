# The ERA5 ensemble of data assimilations, from the Climate Data Store.
# Ten members every three hours (product type "ensemble members"), as GRIB or NetCDF, zipped or not.
# Paths are relative to this file.

sources: era5-members/
method: ensemble

# Member 0 is the control, which is not perturbed and so lies nearer to the mean than the others.
members: 1..9

# The valid hours to use.
cycles: [0, 12]

# truncation: 106
# variables: [u, v, t, q]

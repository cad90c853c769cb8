# ECMWF's open data, the high-resolution forecast on pressure levels:
#   20240301/00z/ifs/0p25/oper/20240301000000-24h-oper-fc.grib2
# Copy this file to the top of the archive. Paths are relative to it.

sources:
  - "*/??z/ifs/0p25/oper/*-24h-oper-fc.grib2"
  - "*/??z/ifs/0p25/oper/*-48h-oper-fc.grib2"
leads: [48h, 24h]
level_type: pressure

# The 00 and 12 UTC runs differ in their tides, so each has a mean of its own.
cycles: [0, 12]
mean_by_cycle: true

# truncation: 255
# months: [Dec, Jan, Feb]

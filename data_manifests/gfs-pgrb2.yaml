# NCEP's GFS on pressure levels.
# The layout is that of NOMADS and the open-data bucket:
#   gfs.20240101/00/atmos/gfs.t00z.pgrb2.0p25.f024
# or without atmos/, as before March 2021, or under global-workflow's products/atmos/grib2/0p25/.
# Save this file at the top of the archive. Paths are relative to it.

# Naming the two leads saves reading the headers of all the others.
sources:
  - gfs.*/**/gfs.t??z.pgrb2.0p25.f024
  - gfs.*/**/gfs.t??z.pgrb2.0p25.f048
leads: [48h, 24h]

# The files also hold a few fields on height and sigma levels.
level_type: pressure
# The levels above 1 hPa lie in the model's sponge.
levels: 1hPa..1000hPa

# truncation: 190
# start: 2023-12-01
# end: 2024-02-29

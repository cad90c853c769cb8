# History files of the UFS or GFS on model levels, on the Gaussian write grid.
#   gfs.20240101/00/atmos/gfs.t00z.atmf024.nc
# or under global-workflow's model/atmos/history/.
# The start is the origin of the time's units, and the levels are those of the attributes ak and
# bk, numbered from the top. Paths are relative to this file.

sources:
  - gfs.*/**/gfs.t??z.atmf024.nc
  - gfs.*/**/gfs.t??z.atmf048.nc
leads: [48h, 24h]

# For the EnKF's members, which the files themselves do not name, replace the above with:
# method: ensemble
# path_template: "enkfgdas.{start:%Y%m%d}/{start:%H}/atmos/mem{member}/*.atmf{lead:03d}.nc"

# truncation: 254

# HARMONIE-AROME ensemble forecasts on model levels, in GRIB 1 or 2.
#   2024/01/01/00/mbr001/fc2024010100+006grib
# Paths are relative to this file.

method: ensemble
leads: 6h

# Names that end in grib, _grib or grib2, but not the post-processed grib_fp and grib_sfx.
sources: "*/*/*/*/mbr*/fc*gri*[b2]"

# GRIB 1 files do not name their member, so it is taken from the folder.
path_template: "mbr{member}/fc{start:%Y%m%d%H}+{lead:03d}*"

# The files may also hold fields at fixed heights and pressures.
level_type: hybrid

# The coupling zone. Make it larger if the files include the extension zone.
rim: 8

# For lagged forecasts of a single run, remove `method` and `path_template`, and use:
# sources: "*/*/*/*/fc*gri*[b2]"
# leads: [36h, 12h]

# The IFS on model levels, as MARS delivers it.
# Retrieve without `grid`, so that vo, d, t and lnsp stay spectral and q stays on its own grid:
#   retrieve, class=od, type=fc, levtype=ml, levelist=all, param=vo/d/t/q/lnsp,
#     date=20240101/to/20240229, time=00/12, step=24/48, target="ml/[date]_[time]_[param].grib"
# The fields may be split among files in any way. Paths are relative to this file.

sources: ml/
leads: [48h, 24h]
level_type: hybrid

# Leaves out ensemble forecasts and analyses that lie in the same files.
grib_keys:
  marsType: fc

# Level numbers, from the top.
# levels: 30..137
# truncation: 255

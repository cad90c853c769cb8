# WRF forecasts as the model writes them, one folder a run:
#   2024010100/wrfout_d01_2024-01-02_00:00:00
# Leads count from each file's SIMULATION_START_DATE. Paths are relative to this file.

# One domain at a time.
sources: "*/wrfout_d01_*"

# The usual choice for a limited area, whose longer forecasts share their boundaries' errors.
leads: [24h, 12h]

# Differences are damped in the relaxation zone; spec_bdy_width is 5 by default.
rim: 5

# 00 and 12 UTC are night and day, so each has a mean of its own.
mean_by_cycle: true

# For an ensemble with one folder a member, replace `leads` with:
# method: ensemble
# path_template: "{start:%Y%m%d%H}/mem{member}/wrfout_d01_*"

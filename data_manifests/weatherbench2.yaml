# A WeatherBench 2 forecast store, with the dimensions time (the start) and prediction_timedelta.
# Only the chunks of the two leads are read. Paths are relative to this file.

sources: hres.zarr
# A URL works too, with its fsspec package installed (gcsfs for gs://) and on nodes with a network.

leads: [48h, 24h]

# The stores give their levels no units.
units:
  level: hPa

# The stores span years; these are valid times.
start: 2020-01-01
end: 2020-12-31
# months: [Jun, Jul, Aug]

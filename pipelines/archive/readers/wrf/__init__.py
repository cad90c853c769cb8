"""The files of WRF."""

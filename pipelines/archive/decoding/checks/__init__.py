"""The header against the data, one check a file. `run.py` has their order."""

"""The B file, and the files of other assimilation systems."""

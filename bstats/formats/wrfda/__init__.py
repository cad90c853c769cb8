"""WRFDA's be.dat, and the way to and from a `wrfda` chain."""

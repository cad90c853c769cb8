"""Samples on disk, the part of them that a run asks for, and their mean."""

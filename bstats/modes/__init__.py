"""Vertical and Hough modes, the split into slow and fast waves, and the mass variable."""

"""GSI's statistics in their three layouts, and the way to and from a `gsi` chain."""

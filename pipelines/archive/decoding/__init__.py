"""Following a plan: from the files' values to truncated differences, or to one state."""

"""Several B's ranked by the error that they leave of held-out samples."""

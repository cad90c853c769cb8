"""One reader a format: what a file's headers say, and how its values are fetched."""

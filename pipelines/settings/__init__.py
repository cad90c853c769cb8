"""What a user asks for: the keys, the manifest, and the spelling of times, levels and units."""

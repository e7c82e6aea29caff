"""`udsmpc identify`."""

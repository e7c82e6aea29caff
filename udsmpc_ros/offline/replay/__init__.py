"""`udsmpc replay`."""

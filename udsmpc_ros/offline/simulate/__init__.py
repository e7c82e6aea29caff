"""`udsmpc simulate`."""

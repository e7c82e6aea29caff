"""The two numerical studies of Micheli and Lygeros."""

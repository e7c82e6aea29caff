"""Rigs that are kept within their limits at the least cost."""

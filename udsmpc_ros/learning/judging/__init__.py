"""Judging data: outliers, changes and quality, and so which transitions to fit to."""

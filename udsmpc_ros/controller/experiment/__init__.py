"""Inputs that are added on purpose, within the limits. Start at `experiment.py`."""

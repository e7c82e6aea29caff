"""What to aim at, by ranked aims: limits, set-points, prices and rest. Start at `program.py`."""

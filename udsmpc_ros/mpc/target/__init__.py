"""The target, by ranked objectives: limits, set-points, prices and rest. Start at `program.py`."""

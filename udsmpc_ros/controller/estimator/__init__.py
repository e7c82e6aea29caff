"""From readings, however gappy or outlying, to the state and the load. Start at `estimator.py`."""

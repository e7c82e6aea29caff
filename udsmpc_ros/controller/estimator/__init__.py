"""From readings, however gappy or wild, to the state and the load. Start at `estimator.py`."""

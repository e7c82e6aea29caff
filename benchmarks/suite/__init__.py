"""`tuning.auto` against conventional loops, on plants that it knows nothing of."""

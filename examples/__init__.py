"""Worked examples. Run `python -m examples tclab`, `arm` or `base`."""

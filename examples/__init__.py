"""Worked examples on plants from other projects. Run `python -m examples tclab` or `arm`."""

"""Samples: where they come from, which of them are true, and where they are kept."""

"""A path as a reference in time: where a base should be in each of the coming periods."""

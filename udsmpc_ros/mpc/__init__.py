"""The scenario program, and the ways to solve it."""

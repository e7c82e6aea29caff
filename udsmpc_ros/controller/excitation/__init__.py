"""Exploration: the inputs that go out until there is a model."""

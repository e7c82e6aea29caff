"""Identify, simulate, replay, the paper's study, and their reports. None of it needs ROS."""

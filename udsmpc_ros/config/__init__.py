"""Settings, each declared once. YAML, ROS parameters and the reference page come from that."""

from udsmpc_ros.config.schema import Config
from udsmpc_ros.config.simulator import SimulatorConfig

__all__ = ["Config", "SimulatorConfig"]

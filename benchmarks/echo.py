"""The least that an rclpy node can do: answer each state with a command."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

if __name__ == "__main__":
    rclpy.init()
    node, executor = rclpy.create_node("echo"), SingleThreadedExecutor()
    commands = node.create_publisher(Float64MultiArray, "command", 10)
    qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Float64MultiArray, "state", commands.publish, qos)
    executor.add_node(node)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        executor.spin()

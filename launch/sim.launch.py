"""The controller and the simulated plant."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

HERE = Path(__file__).parent


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file",
                default_value=str(HERE.parent / "config" / "sim.yaml"),
                description="The parameter file of both nodes.",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="false",
                description="The simulator publishes /clock, and the controller follows it.",
            ),
            IncludeLaunchDescription(
                str(HERE / "controller.launch.py"),
                launch_arguments=[("params_file", LaunchConfiguration("params_file"))],
            ),
            Node(
                package="udsmpc_ros",
                executable="udsmpc_simulator",
                namespace=LaunchConfiguration("namespace"),
                ros_arguments=[
                    *("--params-file", LaunchConfiguration("params_file")),
                    *("-p", ["publish_clock:=", LaunchConfiguration("use_sim_time")]),
                ],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )

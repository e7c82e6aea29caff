"""The controller in shadow mode, beside `ros2 bag play --clock`."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, SetEnvironmentVariable, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

# With no file to save to, a replay cannot overwrite what the rig has learned.
OVERRIDES = ("shadow:=true", "use_sim_time:=true", "timing.next_period:=false", "learning.file:=~")


def generate_launch_description() -> LaunchDescription:
    play = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--delay", "3"]
    play += ["--clock", LaunchConfiguration("clock_rate"), "--rate", LaunchConfiguration("rate")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument("params_file", description="The rig's parameter file."),
            DeclareLaunchArgument("namespace", default_value="", description="The namespace."),
            DeclareLaunchArgument("rate", default_value="1.0", description="The playing speed."),
            DeclareLaunchArgument(
                "clock_rate",
                default_value="500",
                description="Messages a second on /clock. It needs about ten for each period.",
            ),
            # The bag holds the commands of its day, and they must not reach a rig on the network.
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            SetEnvironmentVariable("ROS_LOCALHOST_ONLY", "1"),
            Node(
                package="udsmpc_ros",
                executable="udsmpc_controller",
                namespace=LaunchConfiguration("namespace"),
                ros_arguments=[
                    *("--params-file", LaunchConfiguration("params_file")),
                    *(word for setting in OVERRIDES for word in ("-p", setting)),
                ],
                output="screen",
                on_exit=Shutdown(),
            ),
            ExecuteProcess(cmd=play, output="screen", on_exit=Shutdown()),
        ]
    )

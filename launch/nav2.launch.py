"""Nav2's own navigation bring-up, with our controller serving `follow_path`.

Nav2's controller server still runs, with its action renamed so that it never gets a goal. It keeps
the local costmap and its services, which the behaviours need, and its lifecycle manager's bond.
"""

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import SetRemap
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

# Before Kilted, an action can be renamed only by its topics and services.
ACTION_PARTS = ("send_goal", "cancel_goal", "get_result", "feedback", "status")


def included(package: str, file: str, **arguments: object) -> IncludeLaunchDescription:
    path = PathJoinSubstitution([FindPackageShare(package), "launch", file])
    arguments["use_sim_time"] = LaunchConfiguration("use_sim_time")
    return IncludeLaunchDescription(path, launch_arguments=arguments.items())


def generate_launch_description() -> LaunchDescription:
    renamed = [
        SetRemap(f"controller_server:follow_path/_action/{part}", f"unused_path/_action/{part}")
        for part in ACTION_PARTS
    ]
    nav2 = included(
        "nav2_bringup",
        "navigation_launch.py",
        params_file=LaunchConfiguration("nav2_params_file"),
        use_composition="False",
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The base's parameter file."),
            DeclareLaunchArgument("nav2_params_file", description="Nav2's parameter file."),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="Follow /clock."
            ),
            GroupAction([*renamed, nav2]),
            included(
                "udsmpc_ros", "controller.launch.py", params_file=LaunchConfiguration("params_file")
            ),
        ]
    )

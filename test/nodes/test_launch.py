"""The launch files, under ROS's own launch_pytest. They need the package built by colcon."""

import pytest
from ros_support import wait_for_mode
from support import PAPER, ROOT

REASON = "ROS's launch packages are not installed; they have no wheels"
launch_pytest = pytest.importorskip("launch_pytest", reason=REASON)
pytest.importorskip("launch_ros", reason=REASON)


def description(sandbox, file, **arguments):
    from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable

    from launch import LaunchDescription

    arguments = {"namespace": sandbox.namespace, **arguments}.items()
    return LaunchDescription(
        [
            SetEnvironmentVariable("ROS_DOMAIN_ID", str(sandbox.domain)),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            IncludeLaunchDescription(str(ROOT / "launch" / file), launch_arguments=arguments),
            launch_pytest.actions.ReadyToTest(),
        ]
    )


@launch_pytest.fixture(params=["false", "true"])
def simulation(sandbox, request):
    return description(sandbox, "sim.launch.py", use_sim_time=request.param)


@launch_pytest.fixture
def rig(sandbox):
    return description(sandbox, "controller.launch.py", params_file=str(PAPER))


@pytest.mark.launch(fixture=simulation)
def test_sim_launch_closes_the_loop(sandbox):
    wait_for_mode(sandbox, "control")
    assert sandbox.status["scenarios"] == "1776"


@pytest.mark.launch(fixture=rig)
def test_controller_launch_waits_safely_for_its_rig(sandbox):
    wait_for_mode(sandbox, "safe")
    assert f"Nobody publishes {sandbox.namespace}/state" in sandbox.status["warnings"]

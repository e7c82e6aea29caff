"""The controller and the simulator, as two processes over real DDS."""

from pathlib import Path

import numpy as np
import psutil
import pytest
from rcl_interfaces.srv import DescribeParameters
from ros_support import (
    NODE,
    repeat,
    reported_error,
    set_parameter,
    state,
    wait_for_mode,
    wait_for_more,
)
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from support import PAPER, SIM, paper

from udsmpc_ros import Controller


@pytest.mark.nodes
def test_the_demo_explores_learns_and_regulates(udsmpc):
    found = udsmpc("demo", "--steps", 240, "--bag", "bag")
    assert found["scenarios"] == 2189
    assert found["modes"]["explore"] >= 50
    assert found["modes"]["control"] >= 30
    assert found["diagnostics"]["certificate"].startswith("not certified: N = 2189")
    assert Path("udsmpc_out/demo.png").read_bytes().startswith(b"\x89PNG")
    assert udsmpc("replay", "bag", "--config", SIM)["steps"] >= 200


def test_the_demos_rig_tunes_itself_and_sits_at_its_limit(udsmpc):
    found = udsmpc("simulate", "--config", SIM.with_name("demo.yaml"), "--steps", 600)
    assert found["modes"]["control"] > 350
    assert found["violation_rate"] < 0.015
    with open("udsmpc_out/simulate.csv") as table:
        assert 0.97 < float(table.readlines()[-1].split(",")[1]) < 1.005


@pytest.mark.long_after_first
@pytest.mark.parametrize("simulated_time", [False, True])
def test_with_drops_and_jitter_it_learns_the_true_plant(sandbox, simulated_time):
    """On the real clock with arrays, and under /clock with JointState."""
    shared = ["explore.steps:=200", "learning.identification:=300"]
    faults = ["faults:={drop: 0.1, jitter: 0.008, repeat: 0.05}"]
    if simulated_time:
        faults += ["publish_clock:=true", "output:=joint_state"]
        joint = "{{topic: joint_states, type: sensor_msgs/JointState, field: 'position[{}]'}}"
        shared += ["use_sim_time:=true", *(f"signals.{x}:={joint.format(x)}" for x in ("x1", "x2"))]
    sandbox.start_node("simulator", SIM, *shared, *faults)
    sandbox.start_node("controller", SIM, *shared)
    wait_for_mode(sandbox, "control")
    assert reported_error(sandbox) < 0.03
    assert int(sandbox.status["transitions_left_out"]) >= 10
    assert int(sandbox.status["missed_periods"]) >= 10


def test_parameters_references_and_telemetry(sandbox, start):
    states = sandbox.listen(Float64MultiArray, "state")
    steps, bands = (sandbox.listen(Float64MultiArray, f"{NODE}/{t}") for t in ("step", "band"))
    sandbox.start_node("simulator", PAPER)
    start("signals.x2.weight:=0")
    wait_for_mode(sandbox, "control")
    sandbox.wait_for(lambda: states and steps and bands, "each topic's first message")

    assert set_parameter(sandbox, "signals.x1.min", 1).successful
    sandbox.wait_for(lambda: min(message.data[0] for message in states[-10:]) > 1, "the new limit")
    assert "above 0 and below 1" in set_parameter(sandbox, "risk.epsilon1", 1.5).reason
    assert not set_parameter(sandbox, "signals.x1.max", 0.9).successful
    assert not set_parameter(sandbox, "horizon", 7).successful
    request = DescribeParameters.Request(names=["horizon", "signals.u.max_rate"])
    fixed, live = sandbox.call(
        DescribeParameters, f"{NODE}/describe_parameters", request
    ).descriptors
    assert (fixed.read_only, live.read_only) == (True, False)
    assert "unit/s" in live.description

    repeat(sandbox, f"{NODE}/reference", state(2, 0))
    labels = steps[-1].layout.dim[0].label.split(",")

    def is_following(step):
        named = dict(zip(labels, step.data))
        return (named["x1.reference"], named["x2.reference"]) == (2, 0) and named["x1"] > 1.7

    sandbox.wait_for(lambda: all(map(is_following, steps[-10:])), "the new reference")
    low, mean, high = np.reshape(bands[-1].data, (3, 5, 2))
    assert ((low < mean) & (mean < high)).all()


def test_the_buffer_outlives_a_restart_and_refreshes_outlive_their_worker(sandbox, start):
    file, commands = sandbox.folder / "saved.npz", sandbox.listen(Float64MultiArray, "command")
    simulator = sandbox.start_node("simulator", PAPER)
    first = start(f"learning.file:={file}", "learning.refresh:=.inf")
    wait_for_mode(sandbox, "control")
    assert sandbox.call(Trigger, f"{NODE}/save").success
    saved = Controller(paper(scenarios=50), file).transitions
    assert saved > 200

    children = psutil.Process(first.pid).children()
    (worker,) = (child for child in children if "spawn_main" in " ".join(child.cmdline()))
    worker.kill()
    wait_for_more(sandbox, commands, 10)
    before = sandbox.status["certificate"]

    def has_refreshed():
        """A refresh shows in the certificate only once a whole new window has been learned."""
        assert sandbox.call(Trigger, f"{NODE}/refresh").success
        wait_for_more(sandbox, commands, 5)
        return sandbox.status["certificate"] != before

    sandbox.wait_for(has_refreshed, "a refresh")
    first.stop()
    assert first.returncode == 0
    at_exit = Controller(paper(scenarios=50), file).transitions
    assert at_exit > saved

    simulator.stop()
    start(f"learning.file:={file}")
    sandbox.wait_for(lambda: sandbox.status["steps"] == "0", "the second start")
    assert sandbox.status["transitions"] == str(at_exit)

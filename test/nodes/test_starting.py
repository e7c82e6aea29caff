"""What is checked as a node starts: its file, its messages, and an early Ctrl-C."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from ros_support import wait_for_mode
from std_msgs.msg import Float64MultiArray
from support import PAPER, ROOT, experiment, paper, scalar

from udsmpc_ros import Controller, DataError
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.data.claim import Claim
from udsmpc_ros.data.live.routes import commanded
from udsmpc_ros.data.storage import Owner, owner_of, save_buffer
from udsmpc_ros.nodes.controller.messages import CommandMessage

LEFT = Owner("/left/mpc", "/left/speed data", "/left/push data")


def test_a_file_of_an_earlier_release_opens_and_is_then_refused_to_another_rig(sandbox, start):
    def refusal(*remaps):
        words = ("--ros-args", "--params-file", PAPER, "-p", f"learning.file:={file}", *remaps)
        other = sandbox.start(sys.executable, "-m", "udsmpc_ros.nodes.run", "controller", *words)
        assert other.wait(60) == 2
        return other.output

    (folder := sandbox.folder / "fleet").mkdir()
    Controller(paper(scenarios=50), experiment(123)).save(file := folder / "wheel.npz")
    (folder / ".wheel.npz.partial").write_bytes(b"what a kill has left")
    first = start(f"learning.file:={file}")
    wait_for_mode(sandbox, "safe")
    assert sandbox.status["transitions"] == "123"
    sandbox.wait_for(lambda: owner_of(file), "the file to name its owner")
    with pytest.raises(DataError, match="Another running node"):
        Claim(str(file), owner_of(file))
    first.stop()
    assert f"was saved by {sandbox.namespace}/" in refusal("-r", "__ns:=/right")
    assert os.listdir(folder) == ["wheel.npz"]


def test_a_renamed_node_or_one_rewired_topic_keeps_its_file(tmp_path):
    file = str(tmp_path / "wheel.npz")
    save_buffer(file, Controller(paper(scenarios=50), experiment(60)).saved(), LEFT)
    assert owner_of(file) == LEFT
    for field in Owner._fields:
        Claim(file, LEFT._replace(**{field: "other"})).release()
    with pytest.raises(DataError, match="name the old file in `data`"):
        Claim(file, LEFT._replace(states="/right/speed data", inputs="/right/push data"))


def test_a_place_that_cannot_be_written_is_refused_and_a_failed_save_leaves_nothing(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DataError, match="Cannot save"):
        Claim(str(tmp_path / "file" / "wheel.npz"), LEFT)
    (tmp_path / "folder.npz").mkdir()
    with pytest.raises(DataError, match="Cannot save"):
        Controller(paper(scenarios=50), experiment(60)).save(tmp_path / "folder.npz")
    assert sorted(os.listdir(tmp_path)) == ["file", "folder.npz"]


@pytest.mark.parametrize(
    ("kind", "field", "constants", "said"),
    [
        ("std_msgs/Float64MultiArray", "data[2]", [], "0 as data[0], data[1],"),
        ("std_msgs/Float64MultiArray", "data[2]", ["data[0] = 1", "data[1] = 0"], ""),
        ("sensor_msgs/JointState", "effort[b]", [], ""),
        ("trajectory_msgs/JointTrajectory", "points[0].positions[a]", [], ""),
        ("trajectory_msgs/JointTrajectory", "points[0].velocities[a]", [], "allow_nonzero_vel"),
        ("trajectory_msgs/JointTrajectory", "points[0].accelerations[a]", [], "allow_integration"),
        ("trajectory_msgs/JointTrajectory", "points[0].effort[a]", [], "efforts alone"),
    ],
)
def test_a_message_that_would_not_be_taken_as_meant_is_named(kind, field, constants, said):
    config = scalar(signals__v={"type": kind, "field": field, "constants": constants or None})
    message = CommandMessage(commanded(config)[0], config)
    notes = " ".join(message.warnings + message.reminders)
    assert said in notes if said else not notes


@pytest.mark.parametrize("moment", ["numpy", "its worker"])
def test_ctrl_c_while_it_loads_ends_it_quietly(sandbox, moment):
    script = f"import sys; sys.path.append({str(ROOT)!r}); import udsmpc_start as s; s.controller()"
    words = ("--ros-args", "--params-file", PAPER, "-p", "signals.u.field:=data[1]")
    process = sandbox.start("setsid", sys.executable, "-c", script, *words)
    node = psutil.Process(process.pid)

    def has_come():
        if moment != "its worker":
            return any(moment in part.path for part in node.memory_maps())
        with suppress(psutil.NoSuchProcess):  # Some libraries run a command as they load.
            return any("spawn_main" in str(child.cmdline()) for child in node.children())

    sandbox.wait_for(has_come, moment)
    os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
    assert (process.wait(60), "Traceback" in process.output) == (0, False)
    assert moment != "its worker" or "also sends 0 as data[0]" in process.output


INTERRUPTED = """
import os, signal, subprocess, sys
import numpy as np
from udsmpc_ros.mpc.solvers.osqp import Osqp

A = np.random.default_rng(0).normal(size=(120, 40))
solver = Osqp(A / np.linalg.norm(A, axis=1, keepdims=True), np.zeros(120))
solver._solver.update_settings(max_iter=10**9, check_termination=0)  # It ends by a signal alone.
heard = []
signal.signal(signal.SIGINT, lambda *_: heard.append(1))
send = f"import os, sys, time; sys.stdin.read(); time.sleep(0.2); os.kill({os.getpid()}, 2)"
subprocess.Popen([sys.executable, "-c", send], stdin=subprocess.PIPE).stdin.close()
solver.solve(np.ones(40), np.ones(120), 20)
sys.exit(heard != [1])
"""


def test_a_sigint_that_osqp_takes_in_mid_solve_is_passed_on():
    assert subprocess.run([sys.executable, "-c", INTERRUPTED], check=False).returncode == 0


def test_a_signal_that_is_repeated_until_the_end_still_gives_status_zero(sandbox):
    states = sandbox.listen(Float64MultiArray, "state")
    process = sandbox.start_node("simulator", shipped("sim.yaml"))
    sandbox.wait_for(lambda: states, "a state")

    def has_ended():
        process.send_signal(signal.SIGINT)  # As when both a supervisor and `launch` pass it on.
        return process.poll() is not None

    sandbox.wait_for(has_ended, "the node to end")
    assert process.returncode == 0

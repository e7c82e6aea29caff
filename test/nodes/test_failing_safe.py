import math
import re
import signal
import sys
import time

import psutil
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from ros_support import (
    NODE,
    SAFE,
    SimulatedClock,
    repeat,
    set_parameter,
    state,
    wait_for_mode,
    wait_for_more,
    wait_for_safe,
    wait_for_warning,
)
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from support import PAPER, SIM


def last(commands):
    return commands[-1].data[0] if commands else None


def wait_for_control(sandbox, commands):
    sandbox.wait_for(lambda: last(commands) not in (None, SAFE), "a command of control")


def last_word(sandbox, process, commands):
    """The last command of a process, once it has ended and the graph has lost it."""
    sandbox.wait_for(lambda: process.poll() is not None, "its end")
    sandbox.wait_for(lambda: not sandbox.node.count_publishers("command"), "its topics to go")
    sandbox.drain()
    return last(commands)


def test_the_safe_input_comes_within_the_timeout_plus_two_periods_and_control_resumes(
    sandbox, start
):
    """The test owns the clock, so the bound does not depend on the machine's speed."""
    commands, clock = sandbox.listen(Float64MultiArray, "command"), SimulatedClock(sandbox)
    states = sandbox.node.create_publisher(Float64MultiArray, "state", 10)
    start("use_sim_time:=true", "timing.timeout:=0.3")
    clock.wait_until_heard(states)
    for now in (2.0, 3.0):
        clock.move_to(now)
        sandbox.wait_for(lambda: last(commands) == SAFE, "the safe input")
        states.publish(state(0.6, 0))
        wait_for_control(sandbox, commands)
        clock.move_to(now + 0.29)
        sandbox.drain()
        assert last(commands) != SAFE
        clock.move_to(now + 0.3 + 2 * 0.05)
        sandbox.wait_for(lambda: last(commands) == SAFE, "the safe input")


def test_stale_wild_and_tripped_states_on_the_real_clock(sandbox, start):
    commands, message = sandbox.listen(Float64MultiArray, "command"), state(0.6, 0)
    timer = repeat(sandbox, "state", message)
    start("signals.x1.trip_max:=2", "learning.refresh:=.inf")
    wait_for_control(sandbox, commands)
    for data in (None, [math.nan, 0.0], [0.6]):
        if data is None:
            timer.cancel()
        else:
            message.data = data
        sandbox.wait_for(lambda: last(commands) == SAFE, "the safe input")
        message.data = [0.6, 0.0]
        timer.reset()
        wait_for_control(sandbox, commands)
    message.data[0] = 3.0
    sandbox.wait_for(lambda: "trip limits" in sandbox.status.get("reason", ""), "the trip")
    message.data[0] = 0.6
    wait_for_safe(sandbox, commands, 20)
    assert sandbox.call(Trigger, f"{NODE}/reset").success
    wait_for_control(sandbox, commands)
    assert all(-1 <= command.data[0] <= 1 for command in commands)


def test_states_get_the_safe_input_until_a_clock_that_stands_still_moves(sandbox, start):
    commands, clock = sandbox.listen(Float64MultiArray, "command"), SimulatedClock(sandbox)
    repeat(sandbox, "state", state(0.6, 0))
    start("use_sim_time:=true")
    sandbox.wait_for(lambda: "/clock stands still" in sandbox.status.get("reason", ""), "the cause")
    wait_for_safe(sandbox, commands, 2)
    sandbox.node.create_timer(0.05, lambda: clock.set(time.monotonic()))
    wait_for_control(sandbox, commands)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_after_a_signal_the_safe_input_is_the_last_message(sandbox, start, number):
    commands = sandbox.listen(Float64MultiArray, "command")
    repeat(sandbox, "state", state(0.6, 0))
    before = signal.signal(number, signal.SIG_DFL)  # Under nohup the node would inherit "ignore".
    process = start()
    signal.signal(number, before)
    wait_for_control(sandbox, commands)
    children = psutil.Process(process.pid).children()
    process.send_signal(number)
    assert last_word(sandbox, process, commands) == SAFE
    assert [command.data[0] for command in commands[-5:]] == [SAFE] * 5  # One may be lost.
    assert (process.returncode, "Traceback" in process.output) == (0, False)
    sandbox.wait_for(lambda: not any(map(is_alive, children)), "its children to end")


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


TROUBLED = """
import pathlib, sys, time
from udsmpc_ros import Controller
from udsmpc_ros.nodes.run import controller

folder, step = pathlib.Path(sys.argv.pop(1)), Controller.step

def troubled(*arguments, **keywords):
    if (folder / "raise").exists():
        raise RuntimeError("boom")
    while (folder / "hang").exists():
        (folder / "hanging").touch()
        time.sleep(0.01)
    return step(*arguments, **keywords)

Controller.step = troubled
sys.exit(controller())
"""


def start_troubled(sandbox):
    return sandbox.start(
        *(sys.executable, "-c", TROUBLED, sandbox.folder, "--ros-args", "--params-file", PAPER),
        *("-r", f"__ns:={sandbox.namespace}", "-p", f"signals.u.safe:={SAFE}"),
        *("-p", f"data:={sandbox.folder / 'data.npz'}", "-p", "learning.refresh:=.inf"),
    )


def test_an_exception_and_a_signal_in_mid_step(sandbox, start):
    commands, folder = sandbox.listen(Float64MultiArray, "command"), sandbox.folder
    repeat(sandbox, "state", state(0.6, 0))
    process = start_troubled(sandbox)
    wait_for_control(sandbox, commands)
    (folder / "raise").touch()
    wait_for_warning(sandbox, "boom")
    wait_for_safe(sandbox, commands, 2)
    (folder / "raise").unlink()
    wait_for_control(sandbox, commands)

    (folder / "hang").touch()
    sandbox.wait_for((folder / "hanging").exists, "the step to hang")
    process.terminate()
    wait_for_safe(sandbox, commands, 2)  # While the step still hangs.
    count = len(commands)
    (folder / "hang").unlink()
    assert last_word(sandbox, process, commands) == SAFE
    assert {command.data[0] for command in commands[count - 1 :]} == {SAFE}


def test_a_stalled_step_is_answered_meanwhile_and_its_command_never_goes_out(sandbox, start):
    commands, folder = sandbox.listen(Float64MultiArray, "command"), sandbox.folder
    timer = repeat(sandbox, "state", state(0.6, 0))
    start_troubled(sandbox)
    wait_for_control(sandbox, commands)
    (folder / "hang").touch()
    sandbox.wait_for((folder / "hanging").exists, "the step to hang")
    wait_for_safe(sandbox, commands, 2)  # While the step still hangs.
    timer.cancel()
    count = len(commands)
    wait_for_more(sandbox, commands, 2)
    (folder / "hang").unlink()
    wait_for_more(sandbox, commands, 4)
    assert {command.data[0] for command in commands[count:]} == {SAFE}
    timer.reset()
    wait_for_control(sandbox, commands)


def test_a_hung_refresh_is_given_up_and_a_changed_limit_does_not_wait_for_it(sandbox, start):
    states = sandbox.listen(Float64MultiArray, "state")
    sandbox.start_node("simulator", PAPER)
    process = start("learning.refresh:=.inf", "learning.deadline:=2")
    wait_for_mode(sandbox, "control")
    (worker,) = (
        c for c in psutil.Process(process.pid).children() if "spawn_main" in str(c.cmdline())
    )
    worker.suspend()
    before = sandbox.status["certificate"]
    assert set_parameter(sandbox, "signals.x1.min", 1).successful
    sandbox.wait_for(lambda: states and states[-1].data[0] > 1, "the new limit")
    sandbox.wait_for(lambda: sandbox.status["certificate"] != before, "a refresh by a new worker")
    assert not is_alive(worker)


def test_the_lifecycle(sandbox, start):
    def change(label):
        request = ChangeState.Request(transition=Transition(label=label))
        assert sandbox.call(ChangeState, f"{NODE}/change_state", request).success

    commands = sandbox.listen(Float64MultiArray, "command")
    repeat(sandbox, "state", state(0.6, 0))
    start("autostart:=false")
    wait_for_mode(sandbox, "unconfigured")
    assert not sandbox.call(Trigger, f"{NODE}/refresh").success
    for _ in range(2):
        count = len(commands)
        change("configure")
        wait_for_mode(sandbox, "inactive")
        assert len(commands) == count
        change("activate")
        wait_for_control(sandbox, commands)
        change("deactivate")
        change("cleanup")
        wait_for_mode(sandbox, "unconfigured")
        sandbox.wait_for(lambda: not sandbox.node.count_publishers("command"), "its topics to go")
        sandbox.drain()
        assert last(commands) == SAFE


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        (SIM.read_text().replace("/**:", "my_mpc:"), "seed:=0", "/my_mpc, .*and none for"),
        (SIM.read_text(), "signals.u.max:=-2", "signals.u.min"),
        (
            SIM.read_text(),
            "signals.u:={type: no_msgs/Lost, field: x}",
            "no_msgs/msg/Lost is not inst",
        ),
        (SIM.read_text(), "signals.u:={type: std_msgs/String}", "not a number"),
        (SIM.read_text(), "signals.x1:={topic: 'a b'}", "topic name"),
        (
            SIM.read_text() + "/*/udsmpc_controller:\n  ros__parameters: {learning.file: bad.npz}",
            "seed:=0",
            "bad.npz is damaged",
        ),
    ],
    ids=["another node", "limits", "type", "field", "topic", "buffer"],
)
def test_a_refusal_is_clear_and_commands_nothing(sandbox, text, setting, message):
    commands = sandbox.listen(Float64MultiArray, "command")
    (sandbox.folder / "rig.yaml").write_text(text)
    (sandbox.folder / "bad.npz").write_bytes(b"PK half a file")
    process = sandbox.start_node("controller", sandbox.folder / "rig.yaml", setting)
    assert process.wait(60) == 2
    sandbox.drain()
    assert re.search(message, process.output)
    assert "Traceback" not in process.output
    assert not commands
    assert (sandbox.folder / "bad.npz").read_bytes() == b"PK half a file"

"""What the tests between processes share."""

import json

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from support import A, B

NODE, SAFE = "udsmpc_controller", 0.25


def wait_for_mode(sandbox, mode):
    sandbox.wait_for(lambda: sandbox.status.get("mode") == mode, f"mode {mode}")


def wait_for_warning(sandbox, text):
    sandbox.wait_for(lambda: text in sandbox.status.get("warnings", ""), repr(text))


def wait_for_more(sandbox, messages, count):
    wanted = len(messages) + count
    sandbox.wait_for(lambda: len(messages) >= wanted, f"{count} more messages")


def wait_for_safe(sandbox, commands, count):
    """Wait for `count` new safe inputs in a row.

    Topics keep no order among them, so older commands may still follow the news of a stop.
    """
    wanted = len(commands) + count
    sandbox.wait_for(
        lambda: len(commands) >= wanted and all(c.data[0] == SAFE for c in commands[-count:]),
        f"{count} safe inputs in a row",
    )


def reported_error(sandbox):
    learned = np.hstack([json.loads(sandbox.status[key]) for key in "AB"])
    return np.abs(learned - np.hstack([A, B])).max()


def set_parameter(sandbox, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return sandbox.call(SetParameters, f"{NODE}/set_parameters", request).results[0]


def repeat(sandbox, topic, message, qos=10):
    """Publish a message each period from now on, and return the timer."""
    publisher = sandbox.node.create_publisher(type(message), topic, qos)
    return sandbox.node.create_timer(0.05, lambda: publisher.publish(message))


def state(*values):
    return Float64MultiArray(data=[float(value) for value in values])


class SimulatedClock:
    """A /clock that moves only when the test moves it."""

    def __init__(self, sandbox):
        self._sandbox, self._publisher = sandbox, sandbox.node.create_publisher(Clock, "/clock", 10)
        self.message = Clock()

    def set(self, seconds):
        self.message = Clock()
        self.message.clock.sec, self.message.clock.nanosec = divmod(round(seconds * 1e9), 10**9)
        self._publisher.publish(self.message)

    def move_to(self, seconds):
        """Set the time, and wait until the controller has it."""
        self.set(seconds)
        # The node answers in the order of arrival, so an answer means that it has the time too.
        self._sandbox.call(GetParameters, f"{NODE}/get_parameters")

    def wait_until_heard(self, *publishers):
        """Wait until the node follows this clock, and both sides have found each other's topics."""
        sandbox = self._sandbox
        heard = sandbox.listen(DiagnosticArray, "/diagnostics")
        timer = sandbox.node.create_timer(0.05, lambda: self.set(1.0))
        sandbox.wait_for(lambda: heard and heard[-1].header.stamp.sec == 1, "the clock")
        timer.cancel()
        sandbox.wait_for(lambda: all(p.get_subscription_count() for p in publishers), "listeners")
        sandbox.wait_for(lambda: "Nobody" not in heard[-1].status[0].message, "our topics")

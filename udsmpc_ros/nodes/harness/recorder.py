"""Hearing a controller's steps from a sandbox."""

from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from udsmpc_ros.config import Config
from udsmpc_ros.config.parameter_file import CONTROLLER
from udsmpc_ros.controller.step import MODES
from udsmpc_ros.nodes.controller.telemetry import STEP_FIELDS
from udsmpc_ros.nodes.harness.sandbox import Sandbox


class StepRecorder:
    """Gathers the messages on `~/step` while the sandbox waits."""

    def __init__(self, sandbox: Sandbox, config: Config) -> None:
        self._sandbox, self._n = sandbox, len(config.states)
        self._patience = 30 + 10 * config.period
        self._messages = sandbox.listen(Float64MultiArray, f"{CONTROLLER}/step")

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def mode(self) -> str:
        """The last step's mode, or nothing."""
        return MODES[int(self._messages[-1].data[STEP_FIELDS.index("mode")])] if len(self) else ""

    @property
    def start(self) -> float:
        """The first step's time, on the node's clock."""
        return float(self._messages[0].data[STEP_FIELDS.index("time")])

    @property
    def reference(self) -> list[float]:
        """The last step's reference."""
        first = len(STEP_FIELDS) + self._n
        return list(self._messages[-1].data[first : first + self._n])

    def wait_for_step(self, number: int) -> None:
        """Wait until the step with this number, from 0, has been heard."""
        self._sandbox.wait_for(lambda: len(self) > number, "a step", self._patience)

    def columns(self) -> dict[str, Any]:
        """The time from the first step, x, reference, u, mode and seconds of each step."""
        rows = np.array([message.data for message in self._messages])
        named = dict(zip(STEP_FIELDS, rows.T))
        x, reference, u = np.split(rows[:, len(STEP_FIELDS) :], [self._n, 2 * self._n], axis=1)
        times = {"time": named["time"] - named["time"][0], "seconds": named["step_time"]}
        return {"x": x, "reference": reference, "u": u, "mode": named["mode"], **times}

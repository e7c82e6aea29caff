"""What the two action servers share: one goal at a time, which a newer one preempts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.node import Node
from rclpy.task import Future

from udsmpc_ros.arrays import Array
from udsmpc_ros.controller.driver import Driver
from udsmpc_ros.errors import DataError

# Seconds for which a client can still fetch a result, as in Nav2. Each goal is kept that long, and
# is listed in every status message.
_RESULT_KEPT = 10


class GoalServer(ABC):
    """It runs on the node's one thread. `on_change` hears when it starts or stops having a goal."""

    #: The error code for an end that the goal is not to blame for.
    STOPPED: int

    def __init__(
        self, node: Node, kind: Any, name: str, driver: Driver, on_change: Callable[[], None]
    ) -> None:
        self._node, self._kind, self._name = node, kind, name
        self._driver, self._on_change = driver, on_change
        #: Whether goals are accepted, and why the last was rejected or failed.
        self.is_active, self.problem = False, ""
        self._handle: Any = None
        #: By a goal's id, the future of its error code and reason.
        self._ends: dict[bytes, Any] = {}
        self._server: Any = ActionServer(
            node,
            kind,
            name,
            self._execute,
            goal_callback=self._on_goal,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
            result_timeout=_RESULT_KEPT,
        )

    @property
    def has_goal(self) -> bool:
        """Whether one is running."""
        return self._handle is not None

    def end(self, code: int | None, reason: str = "") -> None:
        """End any goal with an error code, or with None for success, and stop its motion."""
        if self._handle is not None:
            self._conclude(code, reason)
            if code is not None:
                self.problem = f"The goal on {self._name} failed. {reason}"
            self._stop(has_succeeded=code is None)
            self._on_change()

    def problems(self) -> list[str]:
        """Why the last goal was rejected or failed, until another is accepted."""
        return [self.problem] if self.problem else []

    def close(self) -> None:
        """Remove the server."""
        self._server.destroy()

    @abstractmethod
    def after_step(self, x: Array) -> None:
        """Give feedback on the running goal, and end it if it is done, given the state."""

    @abstractmethod
    def _check(self, goal: Any) -> None:
        """Raise a `DataError` if it is malformed."""

    @abstractmethod
    def _start(self, goal: Any, is_replan: bool) -> None:
        """Follow it, in place of any other."""

    @abstractmethod
    def _stop(self, has_succeeded: bool) -> None:
        """Follow it no longer."""

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds) / 1e9

    def _on_goal(self, goal: Any) -> GoalResponse:
        try:
            if not self.is_active:
                raise DataError("The node is not active.")
            if self._driver.controller.model is None:
                raise DataError("There is no model yet; give it data, or let it explore.")
            self._check(goal)
        except DataError as error:  # A rejection has no field for its reason.
            self.problem = f"A goal on {self._name} was rejected. {error}"
            self._node.get_logger().warning(self.problem)
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _on_accepted(self, handle: Any) -> None:
        if is_replan := self._handle is not None:
            self._conclude(self.STOPPED, "A newer goal has taken its place.")
        self._handle, self._ends[bytes(handle.goal_id.uuid)], self.problem = handle, Future(), ""
        handle.execute()
        self._start(handle.request, is_replan)
        self._on_change()

    def _on_cancel(self, handle: Any) -> CancelResponse:
        if self._handle is not None and handle == self._handle:
            self.end(0, "It was cancelled.")
            self.problem = ""
        return CancelResponse.ACCEPT

    def _conclude(self, code: int | None, reason: str) -> None:
        handle, self._handle = self._handle, None
        self._ends[bytes(handle.goal_id.uuid)].set_result((code, reason))
        if self._node.executor is not None:
            self._node.executor.wake()

    async def _execute(self, handle: Any) -> Any:
        code, reason = await self._ends[key := bytes(handle.goal_id.uuid)]
        del self._ends[key]
        if handle.is_cancel_requested:
            handle.canceled()
        elif code is None:
            handle.succeed()
        else:
            handle.abort()
        return filled(
            self._kind.Result(), error_code=code or 0, error_msg=reason, error_string=reason
        )


def filled(message: Any, **values: Any) -> Any:
    """With those of the values for which this distribution's type has a field."""
    for field, value in values.items():
        if hasattr(message, field):
            setattr(message, field, value)
    return message

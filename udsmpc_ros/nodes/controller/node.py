"""The controller node: its lifecycle, parameters and services."""

import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_srvs.srv import Trigger

from udsmpc_ros.config import Config
from udsmpc_ros.config.parameter_file import CONTROLLER, naming, read_parameters
from udsmpc_ros.errors import ConfigError, UdsmpcError
from udsmpc_ros.nodes.controller.control_loop import ControlLoop
from udsmpc_ros.nodes.controller.diagnostics import Diagnostics
from udsmpc_ros.nodes.parameters import Arguments, as_meant, declare

_SUCCESS = TransitionCallbackReturn.SUCCESS
# The diagnostics take some 4 ms. Up to a period of this many seconds they are spread over several.
_NO_TIME_TO_SPARE = 0.01


class ControllerNode(LifecycleNode):
    """Configured, it holds a controller. Active, it commands. It leaves that state safely."""

    def __init__(self, arguments: Arguments) -> None:
        super().__init__(CONTROLLER)
        settings = arguments.settings(self, read_parameters)
        with naming(arguments.files[0] if arguments.files else "No --params-file was given"):
            self._config = Config.from_dict(settings)
        self._loop: ControlLoop | None = None
        self._refusal, self._error, self._error_at = "", "", 0.0
        self._halted = False
        self._on_sim_time = bool(self.get_parameter("use_sim_time").value)
        declare(self, self._config.to_dict(), self._config.declarations())
        if hasattr(self, "add_pre_set_parameters_callback"):  # Humble keeps such a number as text.
            self.add_pre_set_parameters_callback(self._as_meant)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._diagnostics = Diagnostics(self)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._on_second, clock=steady)
        self.create_timer(self._config.learning.save_every, self._on_save_due, clock=steady)
        self._serve("refresh", lambda loop: loop.controller.refresh())
        self._serve("reset", lambda loop: loop.reset())
        # In a group of its own, so that the loop runs on while it waits for the disk.
        self.create_service(
            Trigger, "~/save", self._on_save, callback_group=ReentrantCallbackGroup()
        )
        self._lasting = {*self.publishers, *self.subscriptions, *self.timers}

    def start(self) -> None:
        """Configure and activate, unless told not to."""
        if self._config.autostart:
            if self.trigger_configure() != _SUCCESS:
                raise ConfigError(self._refusal)
            self.trigger_activate()

    def halt(self) -> None:
        """Make the safe input the last command. Any thread may call it."""
        self._halted = True
        if (loop := self._loop) is not None:
            loop.halt()

    def end_goals(self) -> None:
        """Tell the clients of running goals that the node is ending."""
        if self._loop is not None:
            self._loop.end_goals("The node is shutting down.")

    def recover(self, error: Exception) -> None:
        """Answer an exception in a callback with the safe input."""
        self._error, self._error_at = f"An error occurred: {error!r}", time.monotonic()
        if self._loop is not None:
            self._loop.interrupt(self._error)
        self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def close(self) -> None:
        """End the loop, and remove its topics and timers."""
        if (loop := self._loop) is not None:
            loop.close()
            if loop.saver.problem:
                self.get_logger().error(loop.saver.problem)
        self._loop = None
        for publisher in set(self.publishers) - self._lasting:
            self.destroy_publisher(publisher)
        for subscription in set(self.subscriptions) - self._lasting:
            self.destroy_subscription(subscription)
        for timer in set(self.timers) - self._lasting:
            self.destroy_timer(timer)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._refusal = ""
        try:
            self._loop = ControlLoop(self, self._config, self._diagnostics)
            return _SUCCESS
        except (UdsmpcError, InvalidTopicNameException) as error:
            self._refusal = str(error)
        except Exception:  # rclpy would swallow it.
            self._refusal = traceback.format_exc()
        self.close()
        return TransitionCallbackReturn.FAILURE

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._loop is None or self._halted:
            return TransitionCallbackReturn.FAILURE
        self._loop.activate()
        return _SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._loop is not None:
            self._loop.deactivate()
        return _SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.close()
        return _SUCCESS

    on_shutdown = on_error = on_cleanup

    def _as_meant(self, parameters: list[Parameter]) -> list[Parameter]:
        specs = dict(self._config.declarations())
        return [Parameter(p.name, value=as_meant(p.value, specs.get(p.name))) for p in parameters]

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        now, changes = self._config.to_dict(), {p.name: p.value for p in self._as_meant(parameters)}
        # Loading a dump sets everything. What it leaves as it was stays unstated.
        changes = {
            k: v
            for k, v in changes.items()
            if v != now.get(k, ()) or (k.endswith(".reference") and v is not None)
        }
        try:
            for key, value in changes.items():
                if value is None:
                    raise ConfigError(f"{key} cannot be unset; restart the node.")
            if changes.pop("use_sim_time", self._on_sim_time) != self._on_sim_time:
                raise ConfigError("use_sim_time cannot be switched here; restart the node.")
            config = self._config.updated(changes)
            if self._loop is not None:
                self._loop.update(config, changes)
        except UdsmpcError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._config = config
        return SetParametersResult(successful=True)

    def _serve(self, name: str, act: Callable[[ControlLoop], None]) -> None:
        def answer(_: Any, response: Trigger.Response) -> Trigger.Response:
            if self._loop is None:
                return Trigger.Response(message="The node is not configured.")
            act(self._loop)
            return Trigger.Response(success=True)

        self.create_service(Trigger, f"~/{name}", answer)

    async def _on_save(self, _: Any, response: Trigger.Response) -> Trigger.Response:
        if self._loop is None:
            return Trigger.Response(message="The node is not configured.")
        finished: Future[str] = Future()
        executor: Any = self.executor

        def wake(saving: Any) -> None:
            finished.set_result(saving.result())
            executor.wake()

        self._loop.saver.save().add_done_callback(wake)
        problem = await finished
        return Trigger.Response(success=not problem, message=problem or self._config.learning.file)

    def _on_save_due(self) -> None:
        if self._loop is not None:
            self._loop.saver.save_news()

    def _on_second(self) -> None:
        if (loop := self._loop) is None:
            list(self._diagnostics.publish(None, "unconfigured", self._own_problems()))
            return
        loop.finish_deferred()
        loop.deferred = self._report(loop)
        if (
            self._config.period > _NO_TIME_TO_SPARE
            or self._on_sim_time
            or not loop.commands.is_open
        ):
            loop.finish_deferred()

    def _report(self, loop: ControlLoop) -> Iterator[None]:
        problems = self._own_problems() + (yield from loop.check())
        rest = "" if loop.commands.is_open else "idle" if loop.is_active else "inactive"
        yield from self._diagnostics.publish(loop.driver, rest, problems)

    def _own_problems(self) -> list[str]:
        recent = self._error if time.monotonic() - self._error_at < 60 else ""
        return [note for note in (self._refusal, recent) if note]

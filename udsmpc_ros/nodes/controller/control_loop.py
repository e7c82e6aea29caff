"""A configured controller's connection to its rig."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64

from udsmpc_ros.config import Config
from udsmpc_ros.controller import Controller
from udsmpc_ros.controller.driver import DISABLED, Driver, Tick
from udsmpc_ros.data.claim import Claim
from udsmpc_ros.data.live.routes import bases, enabling, heard
from udsmpc_ros.nodes.controller.commands import Commands, unsafe_positions
from udsmpc_ros.nodes.controller.diagnostics import Diagnostics
from udsmpc_ros.nodes.controller.enabling import Enabling
from udsmpc_ros.nodes.controller.follow_path import FollowPath
from udsmpc_ros.nodes.controller.follow_trajectory import FollowTrajectory
from udsmpc_ros.nodes.controller.forecasts import ForecastTopic
from udsmpc_ros.nodes.controller.goals import GoalServer
from udsmpc_ros.nodes.controller.inputs import Inputs, Reading
from udsmpc_ros.nodes.controller.other_publishers import OtherPublishers
from udsmpc_ros.nodes.controller.paths import PathTopics
from udsmpc_ros.nodes.controller.references import References
from udsmpc_ros.nodes.controller.saving import Saver, owner
from udsmpc_ros.nodes.controller.stall_guard import StallGuard
from udsmpc_ros.nodes.controller.telemetry import Telemetry
from udsmpc_ros.nodes.controller.topic_watch import shared_sources, why_unheard
from udsmpc_ros.nodes.controller.worker import Worker
from udsmpc_ros.nodes.endpoints import subscribe

_STOPPED_CLOCK = "use_sim_time is set and /clock stands still, while signals keep coming."
_STALLED = "The node's thread stalled, and the states that queued up meanwhile were dropped."
# A held sample waits for this share of a period, and for this many real seconds at most.
_GRACE, _LONGEST_GRACE = 0.2, 0.05
# Where every state may be missing, the sampler is asked this often, in periods.
_TICK = 0.1
# What the user may have seen to at the other end is a warning for only this many seconds.
_REMINDER = 60.0


class ControlLoop:
    """A command follows each sample at once. A watchdog on the node's clock stands in for it."""

    def __init__(self, node: Node, config: Config, diagnostics: Diagnostics) -> None:
        self._node, self._diagnostics, self._clock = node, diagnostics, node.get_clock()
        on_sim_time = bool(node.get_parameter("use_sim_time").value)
        #: The node's clock. To ask rclpy for the system's time takes twenty times as long.
        self._now: Callable[[], float] = self._simulated_time if on_sim_time else time.time
        #: Work that is done a piece at a time, each just after a command has gone out.
        self.deferred: Iterator[None] = iter(())
        self._checked_at, self._messages, self._clock_stopped = 0.0, 0, False
        self.is_active = False
        self._stated, saved = config, config.learning.file
        with ExitStack() as stack:
            if claim := Claim(saved, owner(node, config)) if saved else None:
                stack.callback(claim.release)
            self._worker = Worker()
            stack.callback(self._worker.shutdown)
            data = saved if saved and os.path.lexists(saved) else None
            self.controller = Controller(config, data, executor=self._worker)
            self.commands = Commands(node, self.controller)
            self._inputs = Inputs(node, config, heard(config, config.shadow), self._on_signals)
            self._bases = Inputs(
                node, config, [] if config.shadow else bases(config), self._on_base
            )
            self.driver = Driver(self.controller, self.commands.send, self._now, live=True)
            self._references = References(node, self.driver, self._now)
            self._forecasts = ForecastTopic(node, self.driver, self._now)
            self._paths = None
            if config.path.states:
                frame = partial(self._inputs.frame_of, config.path.states[0])
                self._paths = PathTopics(node, self.driver, frame, self._now)
            self._servers: list[GoalServer] = []
            for name, kind in (
                (config.path.action, FollowPath),
                (config.trajectory.action, FollowTrajectory),
            ):
                if name:
                    self._servers.append(kind(node, name, self.driver, self._set_gate))
                    stack.callback(self._servers[-1].close)
            subscribe(node, Float64, "~/forget", self._on_forget, QoSProfile(depth=1))
            route = enabling(config)
            self._enabling = route and Enabling(node, route, self._on_enable, self._now)
            self._resources = stack.pop_all()
        self.driver.enable(route is None)
        self.saver = Saver(self.controller, claim)
        self.saver.save_news()
        self._telemetry = Telemetry(node, self.controller)
        self._others = OtherPublishers(node, self.driver, self.commands)
        self._watchdog = node.create_timer(config.timeout, self._on_timeout)
        grace = min(_GRACE * config.period, _LONGEST_GRACE)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._grace = node.create_timer(grace, partial(self._act, self._release), clock=steady)
        self._grace.cancel()
        self._ticker = node.create_timer(_TICK * config.period, self._on_tick)
        self._configure_sampler()
        self._guard = StallGuard(self.driver, self.commands, on_sim_time)
        self._started_at = time.monotonic()
        for warning in self._on_commands():
            node.get_logger().warning(warning)

    def activate(self) -> None:
        """Start commanding, from the input at which the rig is running now."""
        self._set_active(True)
        self._diagnostics.restart()
        self._set_gate()

    def deactivate(self) -> None:
        """Leave the rig at the safe input, and save what is new."""
        self.halt()
        self.end_goals("The node was deactivated.")
        self.driver.let_go()
        self.saver.save_news()

    def halt(self) -> None:
        """Make the safe input the last command, unless another node still drives the rig."""
        self._set_active(False)
        self.commands.close(with_stop=not self.driver.would_intrude)

    def end_goals(self, reason: str) -> None:
        """Abort any that is running."""
        for server in self._servers:
            server.end(server.STOPPED, reason)

    def update(self, stated: Config, changes: Mapping[str, Any]) -> None:
        """Take the `changes` that give these settings, or raise and change nothing."""
        self.commands.check_limits(stated)
        self.controller.update(changes)
        self.driver.forecasts.drop(changes)
        self._configure_sampler()
        self._stated = stated
        keys = {name: f"signals.{name}.reference" for name in stated.states}
        self.driver.set_points.override(
            {name: stated.signals[name].reference for name, key in keys.items() if key in changes}
        )
        if "timing.timeout" in changes:
            self.driver.sampler.restart()
            self._restart_watchdog()

    def reset(self) -> None:
        """Release a trip, allow exploration anew, and accept the stamps' present lateness."""
        self.controller.reset()
        if self.driver.sampler.stamp_fault():
            self.driver.sampler.restart()

    def interrupt(self, reason: str) -> None:
        """Send the safe input, if active. Control resumes with the next sample."""
        if self.commands.is_open:
            self._diagnostics.note(self.driver.interrupt(reason))
            self.end_goals(reason)

    def check(self) -> Generator[None, None, list[str]]:
        """Say what is wrong with the topics and the clock. Run it about once a real second.

        It yields between its pieces, so that no period has to wait for all of them.
        """
        node, config = self._node, self.controller.config
        now, checked_at = self._now(), self._checked_at
        # The watchdog runs on that clock too, so it would never fire.
        self._clock_stopped = now == checked_at and self._messages > 0
        self._checked_at, self._messages = now, 0
        if self._clock_stopped:
            self.interrupt(_STOPPED_CLOCK)
        # The sampler judges the silences of other nodes' commands, and of measured signals.
        commands = {name for name in config.inputs if not config.signals[name].applied_topic}
        # Under Nav2 several nodes drive the base in turn, and none between goals.
        resting = set(config.inputs if config.path.action else ())
        slow = {name for name in config.states if config.signals[name].max_gap}
        slow |= {name for name, signal in config.signals.items() if not signal.in_service}
        may_pause = {*commands, *config.measured, *slow}
        problems = self._inputs.problems(now, config.timeout, may_pause, resting)
        if self.controller.model is None:
            problems += self._bases.problems(now, config.timeout, set())
        yield
        for route in self._inputs.routes:
            if not self._inputs.carries_only(route, resting):
                problems += shared_sources(node, route)
        for route in self.commands.routes:
            problems += why_unheard(node, route)
        yield
        shared = self._others.look()  # Nav2's other behaviours drive on the same topic.
        problems += ([] if config.path.action else shared) + self._references.problems(now)
        for server in self._servers:
            problems += server.problems()
        problems += self._forecasts.problems()
        problems += self._enabling.problems(config.timeout) if self._enabling else []
        problems += self._on_commands() + (self._paths.problems() if self._paths else [])
        yield
        self._telemetry.publish_risk()
        return [*problems, self.saver.problem] if self.saver.problem else problems

    def finish_deferred(self) -> None:
        """Do what is left of them now."""
        for _ in self.deferred:
            pass

    def close(self) -> None:
        """Leave the rig at the safe input, and the buffer saved."""
        self.halt()
        self._guard.close()
        self.commands.flush()
        self.saver.close()
        self._resources.close()

    def _set_active(self, is_active: bool) -> None:
        self.is_active = is_active
        for server in self._servers:
            server.is_active = is_active

    def _set_gate(self) -> None:
        """Command while active. With `path.action`, only for a goal, or to explore."""
        config = self.controller.config
        explores = self.controller.model is None and config.explore.enabled
        has_work = not config.path.action or explores or any(s.has_goal for s in self._servers)
        if self.is_active and has_work and not self.commands.is_open:
            self.driver.sampler.restart()
            self._restart_watchdog()
            self.commands.open()
        elif self.commands.is_open and not has_work:
            self.commands.close(times=1)
            self.driver.let_go()

    def _after_step(self, tick: Tick) -> None:
        if tick.step.mode == "safe":
            self.end_goals(tick.step.reason)
        for server in self._servers:
            if server.has_goal:
                server.after_step(tick.sample.x)
        self._set_gate()

    def _on_commands(self) -> list[str]:
        """What the rig may not take as it is meant."""
        if self._stated.shadow:
            return []
        is_new = time.monotonic() - self._started_at < _REMINDER
        return unsafe_positions(self._stated) + self.commands.warnings(with_reminders=is_new)

    def _simulated_time(self) -> float:
        return float(self._clock.now().nanoseconds) / 1e9

    def _configure_sampler(self) -> None:
        self.driver.sampler.configure(self.controller.config)
        if self.driver.sampler.needs_clock:
            self._ticker.reset()
        else:
            self._ticker.cancel()

    def _restart_watchdog(self) -> None:
        self._watchdog.timer_period_ns = round(self.controller.config.timeout * 1e9)
        self._watchdog.reset()

    def _on_signals(self, readings: list[Reading]) -> None:
        self._messages += 1
        if self._paths:
            self._paths.note_frame()
        is_stopped = self._clock_stopped and self._now() == self._checked_at
        is_idle = is_stopped or not self.commands.is_open
        for reading in readings if is_idle else readings[:-1]:
            self.driver.listen(*reading)
        if not is_idle:
            if not self.driver.has_taken_over:
                self._others.look()
            self._act(self.driver.receive, *readings[-1])

    def _on_tick(self) -> None:
        if self.commands.is_open:
            self._act(self.driver.receive, [], None)

    def _on_forget(self, seconds: Float64) -> None:
        log = self._node.get_logger()
        if seconds.data >= 0:
            dropped = self.controller.forget(seconds.data)
            log.info(f"Forgot the last {seconds.data:g} s: {dropped} transitions.")
        else:
            log.warning(f"~/forget takes the seconds to drop, at least 0, and got {seconds.data}.")

    def _on_enable(self, is_enabled: bool) -> None:
        was_enabled = self.driver.is_enabled
        self.driver.enable(is_enabled)
        if was_enabled and not is_enabled:
            self.interrupt(DISABLED)

    def _on_base(self, readings: list[Reading]) -> None:
        if self.commands.is_open:
            self._act(self.driver.receive_base, [pair for values, _ in readings for pair in values])

    def _release(self) -> Tick | None:
        self._grace.cancel()
        return self.driver.release() if self.commands.is_open else None

    def _act(self, decide: Callable[..., Tick | None], *arguments: Any) -> None:
        """Let the driver decide, unless what it would decide on has waited out a stall."""
        guard, driver = self._guard, self.driver
        tick, samples = None, driver.samples
        if not guard.has_fired:
            tick = guard.watching(decide, *arguments)
        if tick is not None:
            self._diagnostics.count(tick, self.controller.config.period)
            self._telemetry.publish(tick)
            if self._paths:
                self._paths.publish_plan()
            if self._servers:
                self._after_step(tick)
            self._worker.note_idle()
            self.controller.idle()
            next(self.deferred, None)
        elif driver.held is not None and self._grace.is_canceled():
            self._grace.reset()
        if driver.samples != samples:
            self._watchdog.reset()
        if guard.has_fired:
            self._inputs.discard_waiting()
            self.interrupt(_STALLED)
            guard.rearm()

    def _on_timeout(self) -> None:
        if not self.driver.has_taken_over:
            self._others.look()
        silence = f"No complete state has come for {self.controller.config.timeout:g} s."
        self.interrupt(self.driver.sampler.stamp_fault() or silence)
        self.finish_deferred()

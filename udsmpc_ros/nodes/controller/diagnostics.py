"""The summary on `/diagnostics`, and the same news in the log."""

import json
import math
import re
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from udsmpc_ros.controller import Step
from udsmpc_ros.controller.driver import DISABLED, Driver, Tick
from udsmpc_ros.controller.step import IN_CONTROL
from udsmpc_ros.nodes.endpoints import advertise


class Diagnostics:
    """Gathers figures step by step, and publishes them when asked."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics")
        self._seconds: deque[float] = deque(maxlen=1000)
        self._steps = self._planned = self._missed = self._covered = self._fallbacks = 0
        self._logged: set[str] = set()
        self.restart()

    def restart(self) -> None:
        """Note that no step has been taken since activation."""
        self._mode, self._reason, self._uncovered = "safe", "No state has come yet.", ""

    def count(self, tick: Tick, period: float) -> None:
        """Take one step's figures."""
        self._seconds.append(tick.seconds)
        self._missed += (tick.sample.periods - 1 + (tick.seconds > period)) * (self._steps > 0)
        self._steps += 1
        self._planned += tick.step.mode in IN_CONTROL
        self._covered += tick.step.covered
        self._fallbacks += tick.step.mode == "fallback"
        self.note(tick.step)

    def note(self, step: Step) -> None:
        """Take the mode, and log a change of it."""
        if step.mode != self._mode:
            text = f"Mode: {step.mode}. {step.reason}"
            if step.mode in ("control", "explore"):
                self._node.get_logger().info(text, throttle_duration_sec=0.2)
            else:
                self._node.get_logger().warning(text, throttle_duration_sec=0.2)
        self._mode, self._reason = step.mode, step.reason
        self._uncovered = step.uncovered

    def publish(self, driver: Driver | None, rest: str, problems: list[str]) -> Iterator[None]:
        """Publish the summary, in pieces. `problems` are the node's own; the data's are added.

        `rest` is the mode of a node that is not commanding, or nothing.
        """
        figures: dict[str, str] = {}
        if driver is not None:
            yield
            problems = problems + driver.sampler.advice() + driver.controller.warnings
            yield
            figures = self._figures(driver)
        mode, reason = (rest, "") if rest else (self._mode, self._reason)
        values = {"mode": mode, "reason": reason} | figures
        promise = None if driver is None else driver.controller.promise
        yield
        values["warnings"] = " ".join(problems)
        level = (
            DiagnosticStatus.WARN
            if problems or mode not in ("control", "idle")
            else DiagnosticStatus.OK
        )
        if (mode == "safe" and reason != DISABLED) or (promise is not None and not promise.kept):
            level = DiagnosticStatus.ERROR
        lead = (
            str(promise) if promise is not None and promise.limits and mode == "control" else reason
        )
        text = " ".join([f"{mode}.", lead, *(p for p in problems if p not in lead)])
        entries = [KeyValue(key=key, value=value) for key, value in values.items()]
        space = self._node.get_namespace()
        # An aggregator's `startswith` expects diagnostic_updater's form, "node: task".
        task = " in ".join(["control", *filter(None, [space.replace("/", " ").strip()])])
        message = DiagnosticArray()
        message.status = [
            DiagnosticStatus(
                level=level, name=name, hardware_id=space, message=text, values=entries
            )
            for name in (self._node.get_fully_qualified_name(), f"{self._node.get_name()}: {task}")
        ]
        message.header.stamp = self._node.get_clock().now().to_msg()
        yield
        self._publisher.publish(message)
        self._log([*problems, reason] if mode == "safe" and reason != DISABLED else problems)

    def _figures(self, driver: Driver) -> dict[str, str]:
        controller, sampler = driver.controller, driver.sampler
        certificate, model = controller.certificate, controller.model
        seconds = self._seconds or [math.nan]
        median, worst = 1e3 * statistics.median(seconds), 1e3 * max(seconds)
        promise = controller.promise
        figures = {
            "promise": str(promise or "None is made; set risk.rate."),
            "promise_kept": "" if promise is None else str(promise.kept).lower(),
            "limits": json.dumps(
                [
                    asdict(limit) | {"kept": limit.kept}
                    for limit in (promise.limits if promise else ())
                ]
            ),
            "limit_costs": json.dumps(controller.limit_costs),
            "health": str(health := controller.health),
            "health_ok": str(health.ok).lower(),
            "stability": str(controller.stability or ""),
            "choices": json.dumps(controller.choices),
            "terms": json.dumps(model.features if model else {}),
            "conditions": " ".join(certificate.conditions if certificate else ()),
            "uncovered": self._uncovered,
            "certificate": str(certificate or "not certified: there is no model."),
            "certified": str(bool(certificate and certificate.certified)).lower(),
            "scenarios": str(certificate.scenarios if certificate else 0),
            "steps": str(self._steps),
            "planned_steps": str(self._planned),
            "covered_steps": str(self._covered),
            "fallback_steps": str(self._fallbacks),
            "missed_periods": str(self._missed),
            "step_time_median_ms": f"{median:.3f}",
            "step_time_worst_ms": f"{worst:.3f}",
            "violation_rate": f"{controller.violation_rate:.4f}",
            "transitions": str(controller.transitions),
            "transitions_left_out": str(sampler.tally.rejected.total()),
        }
        if model is not None:
            figures |= {key: json.dumps(getattr(model, key).tolist()) for key in ("A", "B")}
        return figures

    def _log(self, problems: list[str]) -> None:
        """Log each problem when it appears. One whose counts move is still the same problem."""
        current = {re.sub(r"\b[\d.]+\b", "", problem): problem for problem in problems}
        for kind, problem in current.items():
            if kind not in self._logged:
                self._node.get_logger().warning(problem)
        self._logged = set(current)

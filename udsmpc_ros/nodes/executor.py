"""An executor that keeps its wait set, and calls the callbacks of topics and timers directly.

rclpy's own builds a wait set and a task for each message, and then a second wait set, which costs
more than a control step. It still serves all else: services, actions and tasks.
"""

from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.waitable import NumberOfEntities

# rcl's time-out for a wait with no end.
_FOR_EVER = -1


class DirectExecutor(SingleThreadedExecutor):
    """For one node, whose topics and timers have plain functions as their callbacks."""

    def __init__(self, node: Node) -> None:
        super().__init__(context=node.context)
        self._node = node
        #: Whether an entity may have come or gone, and whether rclpy's own pass may have work.
        self._is_stale = self._has_other_work = True
        self.add_node(node)

    def wake(self) -> None:
        """A node calls this for each entity that it makes or destroys."""
        self._is_stale = True
        super().wake()

    def create_task(self, *arguments: Any, **keywords: Any) -> Any:
        self._has_other_work = True
        return super().create_task(*arguments, **keywords)

    def turn(self, seconds: float | None = None) -> None:
        """Wait until something is ready, for so long at most, and run all that is."""
        if self._is_stale:
            self._gather()
        waiting, waitables = self._wait_set, self._waitables
        waiting.clear_entities()
        for add, handle in self._entities:
            add(handle)
        for waitable in waitables:
            waitable.add_to_wait_set(waiting)
        longest = _FOR_EVER if seconds is None else round(1e9 * seconds)
        waiting.wait(0 if self._has_other_work else longest)
        ready = waiting.get_ready_entities
        timers, topics = ready("timer"), ready("subscription")
        if (
            ready("guard_condition")
            or ready("service")
            or ready("client")
            or (waitables and any(own.is_ready(waiting) for own in waitables))
        ):
            self._has_other_work = True
        try:
            for pointer in timers:
                if (timer := self._timers.get(pointer)) is not None:
                    _call_timer(timer)
            for pointer in topics:
                if (subscription := self._subscriptions.get(pointer)) is not None:
                    _call_subscription(subscription)
        except InvalidHandle:  # An earlier callback has destroyed it. The others are still ready.
            self._is_stale = True
        if self._has_other_work:
            self._serve_others()

    def _serve_others(self) -> None:
        """One pass of rclpy's own. What has finished in it may have left a task for the next."""
        self._has_other_work = False
        while True:
            try:
                handler, _, _ = self.wait_for_ready_callbacks(0)
            except TimeoutException:
                return
            handler()
            if handler.done():
                self._has_other_work = True
                handler.result()  # It raises what the callback raised.

    def _gather(self) -> None:
        node: Any = self._node
        self._is_stale, self._waitables = False, list(node.waitables)
        kinds = {
            "subscription": list(node.subscriptions),
            "guard_condition": [self._guard],
            "timer": list(node.timers),
            "client": list(node.clients),
            "service": list(node.services),
        }
        count = NumberOfEntities(*map(len, kinds.values()))
        for waitable in self._waitables:
            count += waitable.get_num_entities()
        self._wait_set: Any = rclpy_implementation.WaitSet(
            count.num_subscriptions,
            count.num_guard_conditions,
            count.num_timers,
            count.num_clients,
            count.num_services,
            count.num_events,
            node.context.handle,
        )
        self._entities: list[tuple[Callable[[Any], int], Any]] = [
            (getattr(self._wait_set, f"add_{kind}"), entity.handle)
            for kind, entities in kinds.items()
            for entity in entities
        ]
        self._subscriptions, self._timers = (
            {entity.handle.pointer: entity for entity in kinds[kind]}
            for kind in ("subscription", "timer")
        )


def _call_timer(timer: Any) -> None:
    with timer.handle:
        if not timer.handle.is_timer_ready():  # An earlier callback has reset or cancelled it.
            return
        timer.handle.call_timer()
    timer.callback()


def _call_subscription(subscription: Any) -> None:
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        kind = getattr(subscription, "_callback_type", None)  # Humble has none.
        subscription.callback(*taken[: 1 if kind is None or kind.name == "MessageOnly" else 2])

"""A bag's topics as the signals of a configuration."""

import math
from array import array
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.fields import stamp_of
from udsmpc_ros.data.live.routes import Route, enabling, heard, references
from udsmpc_ros.data.live.sampling import Sample, Sampler
from udsmpc_ros.data.logs.bags.bag import Bag
from udsmpc_ros.data.logs.once import once
from udsmpc_ros.data.logs.progress import progress
from udsmpc_ros.data.logs.recording import ENABLE, Recording, record
from udsmpc_ros.errors import DataError

# Of each this many messages, the least late one ties the two clocks together.
_KNOT = 20


def read_bag(path: Path, config: Config) -> Recording:
    """Read the configured signals through the same routes and sampler as the node."""
    key = (path, config.enable_topic, repr(config.signals))
    events, notes, clocks = once(key, lambda: _events(path, config))
    count = len(config.signals)
    orders = events[events[:, 3] >= count][:, [1, 3, 4]] - [0, count + 1, 0]
    sampler = Sampler(config, recorded=True)
    sampler.enable(ENABLE not in orders[:, 1], -math.inf)
    samples = _samples(sampler, events, count)
    return record(str(path), config, sampler, samples, notes, orders, clocks)


def _events(path: Path, config: Config) -> tuple[Array, list[str], tuple[float, ...]]:
    """A row for each value: message number, receive time, stamp, place and value.

    The places of [x, u, w] are followed by one for `enable_topic`, and one for each set-point.
    Also given are the notes, and what the recorder's clock and the states' showed at time zero.
    """
    names = config.states + config.inputs + config.measured
    with Bag(path) as bag:
        needed = {_find(bag, route, names): route for route in heard(config, commands=True)}
        routes = {topic: [(route, 0)] for topic, route in needed.items()}
        orders = [(route, len(names) + 1) for route in references(config)]
        for route, first in orders + [(r, len(names)) for r in [enabling(config)] if r]:
            found = [t for t in _matching(bag, route) if bag.topics[t].type == route.type]
            if len(found) == 1 and bag.topics[found[0]].count:
                routes.setdefault(found[0], []).append((route, first))
            elif first == len(names):
                bag.notes.append(f"It lacks {route.topic}, so all of it counts as enabled.")
        flat, start = array("d"), None
        total = sum(bag.topics[topic].count for topic in routes)
        messages = progress(bag.messages(routes), "read", total)
        for number, (topic, received, message) in enumerate(messages):
            start = received if start is None else start
            head = number, (received - start) / 1e9, stamp_of(message) or math.nan
            try:
                for route, first in routes[topic]:
                    for place, value in route.read(message):
                        flat.extend((*head, first + place, value))
            except DataError as error:
                raise DataError(f"{path}, {topic}: {error}") from None
    events = np.reshape(flat, (-1, 5))
    for topic, route in needed.items():
        for place, field in route.signals.items():
            if not (events[:, 3] == place).any():
                raise DataError(
                    f"{path}: no message on {topic} has {field.text}; check "
                    f"signals.{names[place]}.field. {' '.join(bag.notes)}".strip()
                )
    events = events[np.argsort(events[:, 1], kind="stable")]
    events[:, 1] = _on_the_plants_clock(events, len(config.states))
    stamped = events[(events[:, 3] < len(config.states)) & ~np.isnan(events[:, 2])][:1]
    return events, bag.notes, ((start or 0) / 1e9, *(stamped[:, 2] - stamped[:, 1]).tolist())


def _samples(sampler: Sampler, events: Array, count: int) -> Iterator[Sample | None]:
    edges = np.flatnonzero(np.diff(events[:, 0], prepend=-1, append=-1))
    for start, end in progress(pairwise(edges), "sample", len(edges) - 1):
        rows = events[start:end].tolist()
        _, received, stamp, last_place, last_value = rows[-1]
        if last_place == count:
            sampler.enable(bool(last_value), received)
        if values := [(int(row[3]), row[4]) for row in rows if row[3] < count]:
            yield sampler.feed(values, received, None if math.isnan(stamp) else stamp)


def _on_the_plants_clock(events: Array, n: int) -> Array:
    """The receive times, running at the pace of the stamps where that is another.

    A simulator stamps in its own time, while the recorder notes the wall clock. The promptest
    message of each stretch ties the two together, and times between are interpolated.
    """
    stamped = events[(events[:, 3] < n) & ~np.isnan(events[:, 2])]
    stamped = stamped[stamped[:, 3] == stamped[:, 3].min(initial=n)]
    if len(stamped) < 2 * _KNOT:
        return events[:, 1]
    received, steps = stamped[:, 1], np.diff(stamped[:, 2])
    jumped = (steps < -1) | (steps > 1 + 100 * np.diff(received))
    plant = np.concatenate([[0], np.cumsum(np.where(jumped, np.diff(received), steps))])
    pace = plant[-1] / max(received[-1] - received[0], 1e-9)
    if abs(pace - 1) < 0.01 or pace <= 0:
        return events[:, 1]
    lateness = (pace * received - plant)[: len(plant) // _KNOT * _KNOT].reshape(-1, _KNOT)
    knots = lateness.argmin(axis=1) + _KNOT * np.arange(len(lateness))
    rest = np.interp(events[:, 1], received[knots], (plant - pace * received)[knots])
    return np.maximum.accumulate(pace * events[:, 1] + rest)


def _matching(bag: Bag, route: Route) -> list[str]:
    """The bag's names for a topic. A relative name matches in any namespace."""
    bare = route.topic.lstrip("/")
    found = [topic for topic in bag.topics if topic.lstrip("/") == bare]
    if not found and not route.topic.startswith("/"):
        found = [topic for topic in bag.topics if topic.endswith("/" + bare)]
    return found


def _find(bag: Bag, route: Route, names: tuple[str, ...]) -> str:
    """The one topic of a route that cannot be done without."""
    found = _matching(bag, route)
    setting = f"signals.{names[next(iter(route.signals))]}"
    lost = " ".join(bag.notes)
    if not any(topic.count for topic in bag.topics.values()):
        raise DataError(f"{bag.path} holds no messages. {lost}".strip())
    if len(found) != 1:
        raise DataError(
            f"{bag.path} has {'several topics' if found else 'no topic'} {route.topic}; set "
            f"{setting}.topic to one of: {', '.join(sorted(found or bag.topics))}. {lost}".strip()
        )
    if (kind := bag.topics[found[0]].type) != route.type:
        raise DataError(f"{bag.path}: {found[0]} is {kind}, not {route.type}; fix {setting}.type.")
    return found[0]

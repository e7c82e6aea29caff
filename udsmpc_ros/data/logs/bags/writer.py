"""Writing a run as a bag, on the topics and in the types that the settings name."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.routes import Route, heard
from udsmpc_ros.errors import DataError

# In nanoseconds: the first stamp. A stamp of zero would read as none.
_START = 1_000_000_000


def check_free(path: Path) -> None:
    """Refuse a path that is taken, before the run that is to be written there."""
    if path.exists():
        raise DataError(f"{path} exists, and a bag is never overwritten; move it or name another.")


def write_bag(
    path: Path, config: Config, time: Array, signals: Array, storage: str = "mcap"
) -> None:
    """Write the signals [x, u, w] of each time. A topic with a NaN among them is left out."""
    check_free(path)
    store, n = get_typestore(Stores.LATEST), len(config.states)
    inputs = range(n, n + len(config.inputs))
    # A state completes its sample, and the command follows it, as on a rig.
    routes = heard(config, commands=True)
    routes.sort(key=lambda route: (min(route.signals) in inputs, min(route.signals) < n))
    for route in routes:
        if route.type not in store.types:
            raise DataError(f"Cannot write {route.type} to a bag; it is not a standard type.")
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        connections = [
            writer.add_connection("/" + route.topic.lstrip("/"), route.type, typestore=store)
            for route in routes
        ]
        for seconds, values in zip(time, signals):
            now = _START + round(seconds * 1e9)
            for route, connection in zip(routes, connections):
                if np.isfinite(values[list(route.signals)]).all():
                    data = store.serialize_cdr(_message(store, route, values, now), route.type)
                    writer.write(connection, now + 1000 * (min(route.signals) in inputs), data)


def _message(store: Any, route: Route, values: Array, now: int) -> Any:
    message = _blank(store, (Nodetype.NAME, route.type))
    if hasattr(message, "header"):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(now, 10**9)
    for place, path in route.signals.items():
        owner = message
        for name, key in path.parts[:-1]:
            if key is not None:
                raise DataError(f"Cannot write the field {path.text}: it lies within an array.")
            owner = path.attribute(owner, name)
        name, key = path.parts[-1]
        old = path.attribute(owner, name)
        if key is None:
            setattr(owner, name, type(old)(values[place]))
            continue
        index = path.place_for(owner, message, key)
        grown = np.pad(old, (0, max(index + 1 - len(old), 0)))
        grown[index] = values[place]
        setattr(owner, name, grown)
    return message


def _blank(store: Any, description: tuple[Nodetype, Any]) -> Any:
    kind, detail = description
    if kind == Nodetype.NAME:
        fields = [_blank(store, field) for _, field in store.fielddefs[detail][1]]
        return store.types[detail](*fields)
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else 0.0 if detail[0].startswith("float") else 0
    (inner_kind, inner), length = detail[0], detail[1] if kind == Nodetype.ARRAY else 0
    if inner_kind == Nodetype.BASE and inner[0] != "string":
        return np.zeros(length, dtype="uint8" if inner[0] in ("byte", "char") else inner[0])
    return [_blank(store, detail[0]) for _ in range(length)]

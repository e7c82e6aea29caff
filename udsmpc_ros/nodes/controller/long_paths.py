"""Message types that rclpy unpacks into `Poses`, at a cost that hardly grows with their length.

rclpy builds six Python objects for each pose, which takes longer than a period for a long path. It
cannot hand over an action's goal as bytes, either. So a type stands in for the real one, whose
converter reads the poses from the middleware's C struct as one array. That layout is rosidl's
public C interface. It is checked at the start, and the real converter is used if it differs.
"""

import ctypes
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from rclpy.type_support import check_for_type_support

from udsmpc_ros.data.live.poses import PATH, Poses
from udsmpc_ros.nodes.controller.messages import message_class

# The bytes of a goal's id, and of a Header: a Time, and a string's data, size and capacity.
_GOAL_ID, _HEADER = 16, 32
_STAMPED = np.dtype([("stamp", "i4", 2), ("frame", "u8", 3), ("pose", "f8", 7)])
_TO_PYTHON = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p)
_POINTER = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_CAPSULE = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def poses_of(path: Any) -> Poses:
    """From what either the real type or its stand-in gives."""
    return path if isinstance(path, Poses) else Poses.of(path)


def path_type() -> Any:
    """For a subscription to `nav_msgs/Path`."""
    kind = message_class(PATH)
    return _stand_in(kind, _example(), 0, lambda _, poses: poses)


def follow_path_type(action: Any) -> Any:
    """For a server of `nav2_msgs/FollowPath`. Its goals have only `path`."""
    service = action.Impl.SendGoalService

    def request(rest: Any, poses: Poses) -> Any:
        return SimpleNamespace(goal_id=rest.goal_id, goal=SimpleNamespace(path=poses))

    example = service.Request(goal=action.Goal(path=_example()))
    kind = _stand_in(service.Request, example, _GOAL_ID, request)
    quick = SimpleNamespace(Request=kind, Response=service.Response)
    check_for_type_support(action)
    inner = type("Impl", (action.Impl,), {"SendGoalService": quick})
    return type(action)(action.__name__, (action,), {"Impl": inner})


def _example() -> Any:
    path, pose = message_class(PATH)(), message_class("geometry_msgs/msg/PoseStamped")
    path.poses = [pose(), pose(), pose()]
    path.header.frame_id, path.poses[2].header.frame_id = "map", "odom"
    path.poses[1].pose.position.y, path.poses[2].pose.orientation.z = 2.0, 0.5
    return path


def _read(address: int) -> Poses:
    """From a `nav_msgs__msg__Path`: a header, and a sequence's data, size and capacity."""
    _, name, length, _, data, size = (ctypes.c_size_t * 6).from_address(address)
    stamped = np.frombuffer(ctypes.string_at(data, size * _STAMPED.itemsize), _STAMPED)
    _, unlike = np.unique(stamped["frame"][:, 1], return_index=True)
    names = [(name, length), *stamped["frame"][[*unlike, -1][:size], :2].tolist()]
    frames = {ctypes.string_at(*own).decode(errors="replace") for own in names}
    return Poses(frames, stamped["pose"])


def _size(address: int) -> ctypes.c_size_t:
    return ctypes.c_size_t.from_address(address + _HEADER + 8)


def _is_laid_out_so(kind: Any, example: Any, offset: int) -> bool:
    def function(name: str, *types: Any) -> Any:
        return ctypes.PYFUNCTYPE(*types)(_POINTER(getattr(type(kind), name), None))

    address = function("_CREATE_ROS_MESSAGE", ctypes.c_void_p)()
    try:
        function("_CONVERT_FROM_PY", ctypes.c_bool, ctypes.py_object, ctypes.c_void_p)(
            example, address
        )
        expected = Poses.of(_example())
        if ctypes.sizeof(ctypes.c_size_t) != 8 or _size(address + offset).value != len(
            expected.rows
        ):
            return False
        found = _read(address + offset)
        return found.frames == expected.frames and np.array_equal(found.rows, expected.rows)
    finally:
        function("_DESTROY_ROS_MESSAGE", None, ctypes.c_void_p)(address)


def _stand_in(kind: Any, example: Any, offset: int, make: Callable[[Any, Poses], Any]) -> Any:
    """`offset` is that of the path in the struct. `make` gets all else of it, and the poses."""
    check_for_type_support(kind)
    if not _is_laid_out_so(kind, example, offset):
        return kind
    original = _TO_PYTHON(_POINTER(type(kind)._CONVERT_TO_PY, None))

    def convert(address: int) -> Any:
        poses, size = _read(address + offset), _size(address + offset)
        size.value = 0
        try:
            return make(original(address), poses)
        finally:
            size.value = len(poses.rows)

    converter = _TO_PYTHON(convert)
    capsule = _CAPSULE(ctypes.cast(converter, ctypes.c_void_p), None, None)
    meta = type("StandIn", (type(kind),), {"_CONVERT_TO_PY": capsule, "converter": converter})
    return meta(kind.__name__, (kind,), {})

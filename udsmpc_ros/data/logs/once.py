"""Reading a file once, for a command that samples it at several periods."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Content = TypeVar("Content")
_READ: ContextVar[dict[Hashable, Any]] = ContextVar("read")


@contextmanager
def reading_once() -> Iterator[None]:
    """Within the block, files are taken not to change. Nothing is kept after it."""
    token = _READ.set(_READ.get({}))
    try:
        yield
    finally:
        _READ.reset(token)


def once(key: Hashable, read: Callable[[], Content]) -> Content:
    """What `read` gives, or what it gave for this key earlier in such a block."""
    known = _READ.get({})
    if key not in known:
        known[key] = read()
    content: Content = known[key]
    return content

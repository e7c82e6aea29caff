"""Progress of long work, on standard error."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], what: str, total: int | None = None) -> Iterable[Item]:
    """The same items, with a bar once the work has taken two seconds."""
    bar: Iterable[Item] = tqdm(items, what, total, leave=False, delay=2, mininterval=1)
    return bar

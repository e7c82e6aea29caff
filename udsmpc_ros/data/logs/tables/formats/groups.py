"""What a binary file holds: groups of named columns that are equally long."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from udsmpc_ros.arrays import Array
from udsmpc_ros.errors import DataError, UdsmpcError

#: The header of a column of times that a reader has worked out itself.
TIME = "time (s)"
#: Each value is held as a float of this many bytes, however the file packs it.
VALUE_BYTES = 8
#: The extra that brings the libraries for these files.
EXTRA = "formats"


@dataclass
class Group:
    """Columns (K,) of numbers, dates or text. A header may end in its unit, in brackets."""

    name: str
    columns: dict[str, Array]
    #: The seconds between rows, where the file states that in place of times.
    spacing: float | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass
class Groups:
    """`loop` names the states and the inputs, where the format itself tells them."""

    groups: list[Group]
    loop: tuple[list[str], list[str]] = field(default_factory=lambda: ([], []))


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Damage surfaces as any error of a format's library, or of what that is built on."""
    try:
        yield
    except UdsmpcError:
        raise
    except Exception as error:
        cause = " ".join(repr(error).split())[:200]
        raise DataError(f"{path} is a damaged {kind} ({cause}); save it again.") from None


def with_unit(name: str, unit: object) -> str:
    """A header. A unit may come as bytes, or be missing."""
    text = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    text = text.strip("()[] ") if isinstance(text, str) else ""
    return f"{name} ({text})" if text and not name.endswith((")", "]")) else name


def as_columns(values: Array) -> Array:
    """A vector or a matrix as (samples, columns)."""
    columns = values.reshape(len(values), -1)
    return columns if len(columns) >= columns.shape[1] else columns.T


def of_usual_length(series: Mapping[str, Array], notes: list[str]) -> dict[str, Array]:
    """The series of the length that holds the most values."""
    counts: Counter[int] = Counter()
    for values in series.values():
        counts[len(values)] += values.size
    length = max(counts, key=counts.__getitem__)
    if others := [name for name, values in series.items() if len(values) != length]:
        notes.append(f"{', '.join(others[:10])}: left out, since the rest have {length} values.")
    return {name: values for name, values in series.items() if len(values) == length}

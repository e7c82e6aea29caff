"""One small adapter for each solver of  min |y|^2 / 2 + f . y  subject to  A y <= b.

The rows of A have unit length. An adapter keeps A, and is called with one f and b after another.
It returns y and the multipliers, or None. Nobody takes its word: see `is_optimal`.
"""

from typing import Protocol

from udsmpc_ros.arrays import Array

Answer = tuple[Array, Array]


class Adapter(Protocol):
    def __init__(self, A: Array, multipliers: Array) -> None:
        """Take the rows, and the multipliers of a nearby answer as a warm start."""

    def solve(self, f: Array, b: Array, seconds: float) -> Answer | None:
        """Solve within about `seconds`."""


def is_optimal(A: Array, f: Array, b: Array, y: Array, multipliers: Array, scale: float) -> bool:
    """The optimality conditions: feasible, stationary, and multipliers on tight rows alone.

    `scale` is the size of f, which the rounding errors grow with. A NaN fails every test.
    """
    gap = b - A.dot(y)
    residual = multipliers.dot(A) + y + f
    tolerance = 1e-9 + 1e-14 * scale
    loose = gap * multipliers.astype(bool)
    # On arrays this short, argmin takes a third of the time of min.
    return bool(
        gap.item(gap.argmin()) >= -tolerance
        and loose.item(loose.argmax()) <= tolerance
        and multipliers.item(multipliers.argmin()) >= -tolerance
        and residual.dot(residual) <= (100 * tolerance) ** 2
    )

"""The controller's short memory: the model's state z, kept going across gaps."""

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout


class History:
    """`z` is None before the first state."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.z: Array | None = None
        self._true_steps = 0

    def forget(self) -> None:
        """Start again with the next state."""
        self.z = None

    def advance(self, x: Array, u: Array, w: Array, periods: int, true: bool) -> Array | None:
        """Take the state that `u` led to. Return the z before, if that transition can be learned.

        Across a gap the past is made up, which is good enough to control with but not to learn.
        """
        layout, before = self._layout, self.z
        true = true and periods == 1 and before is not None
        self._true_steps = self._true_steps + 1 if true else 0
        if before is None or periods > layout.memory + 1:
            self.z = layout.at_rest(x, u, w)
        else:
            z = before
            for k in range(1, periods):
                z = layout.advance(
                    z, u, before[: layout.n] + (x - before[: layout.n]) * k / periods
                )
            self.z = layout.advance(z, u, x, w)
        return before if self._true_steps > layout.memory else None

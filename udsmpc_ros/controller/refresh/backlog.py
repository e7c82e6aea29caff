"""The run before a first model, whose missing readings Chow and Lin's interpolation fills.

The buffer takes only transitions between whole readings, and a slow sensor gives none. So the run
is kept as it came, and goes into the buffer as a log would, with its gaps filled.
"""

from collections import deque

import numpy as np

from udsmpc_ros.arrays import HUGE, Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.angles import unwrapped
from udsmpc_ros.data.buffer import Buffer
from udsmpc_ros.data.imputation import completed
from udsmpc_ros.data.trajectory import Trajectory

# It keeps this many periods, which is more than an exploration lasts.
_LONGEST = 10_000


class Backlog:
    """It is empty unless some signal has a `max_gap`."""

    def __init__(self, config: Config) -> None:
        self._config = config
        is_wanted = any(config.signals[name].max_gap for name in config.states + config.measured)
        #: Rows of [x, the input that led to it, w].
        self._rows: deque[Array] = deque(maxlen=_LONGEST if is_wanted else 0)
        #: The buffer's index at the first row, and whether the next row follows on the last.
        self._since: int | None = None
        self._is_joined = False

    def take(self, x: Array, u: Array, w: Array, periods: int, now: int) -> None:
        """Take a step's readings, the input that led to them, and the buffer's index."""
        if not self._rows.maxlen:
            return
        self._since = now if self._since is None else self._since
        acted = u if self._is_joined else u * np.nan
        lost = np.concatenate([x * np.nan, acted, w * np.nan])
        self._rows.extend([lost] * min(periods - 1, _LONGEST) + [np.concatenate([x, acted, w])])
        self._is_joined = True

    def break_off(self) -> None:
        """Note that the input before the next row is not known."""
        self._is_joined = False

    def clear(self) -> None:
        """Leave what has been gathered to the buffer, and start again."""
        self._rows.clear()
        self._since, self._is_joined = None, False

    def store_in(self, buffer: Buffer) -> None:
        """Put the filled run in the place of the transitions that it covers, if it has gaps."""
        if self._since is None:
            return
        n, m, rows = len(self._config.states), len(self._config.inputs), np.array(self._rows)
        x, u, w = np.split(np.where(np.abs(rows) < HUGE, rows, np.nan), [n, n + m], axis=1)
        if np.isnan(x).any() or np.isnan(w).any():
            run = unwrapped(Trajectory(x, u[1:], w[:-1]), self._config)
            buffer.rewrite(self._since, completed(run, self._config))

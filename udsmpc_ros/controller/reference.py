"""Set-points, and reference trajectories with preview."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.errors import DataError


class Reference:
    """Each state's reference for the coming periods. The last value holds for ever."""

    def __init__(self, config: Config) -> None:
        self._states, self._horizon = config.states, config.horizon
        self._ahead = config.of_states("reference")[None]
        self._used = False

    def set(self, references: Mapping[str, ArrayLike]) -> None:
        """Replace the references of some states, or raise and change nothing."""
        columns = dict(zip(self._states, self._after(self._used).T))
        for name, values in references.items():
            if name not in columns:
                raise DataError(f"{name} is not a state; the states are {', '.join(self._states)}.")
            shape = () if np.ndim(values) == 0 else ("K",)
            columns[name] = np.atleast_1d(checked(values, shape, f"The reference of {name}"))
            if len(columns[name]) == 0:
                raise DataError(f"The reference of {name} is empty; give at least one value.")
        steps = np.arange(max(map(len, columns.values())))
        self._ahead = np.transpose([column.take(steps, mode="clip") for column in columns.values()])
        self._used = False

    def window(self) -> Array:
        """The references of x_1 .. x_T, as (T, n), or as (n,) where they are constant."""
        if len(self._ahead) == 1:
            return self._ahead[0]
        return self._ahead.take(np.arange(self._horizon), axis=0, mode="clip")

    def advance(self, periods: int) -> None:
        """Move on to a step. The first step after `set` starts at the first value."""
        self._ahead, self._used = self._after(periods * self._used), True

    def _after(self, periods: int) -> Array:
        return self._ahead[min(periods, len(self._ahead) - 1) :]

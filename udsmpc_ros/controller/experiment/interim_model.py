"""An interim ARX model by least squares, fitted again and again while the rig is explored."""

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.data.trajectory import Trajectory
from udsmpc_ros.learning.judging.readings.stored import find_outliers
from udsmpc_ros.learning.least_squares import Regression
from udsmpc_ros.tuning.lags import choose_order

# The lags grow with the data, up to this many, with which a fit still takes little of a period.
_MOST_LAGS = 10
# The transitions that each coefficient needs.
_TRANSITIONS_EACH = 5
# A dead time must be found before the moves grow, so it is looked for in little data.
_PERIODS_A_DELAY = 4
# An input's effect is seen from this Wald statistic, plus this much for each of its lags.
_SEEN, _SEEN_EACH = 15, 3


class InterimModel:
    """Its prediction of the next `steps` states is  free [z, 1] + step_response u."""

    def __init__(self, config: Config, x: Array, u: Array, steps: int, delay: int | None) -> None:
        """Predict so many `steps` past the `delay`. Where that is None, it is searched for."""
        n, m, count = len(config.states), len(config.inputs), len(u)
        lags = min(max(count // (_TRANSITIONS_EACH * (n + m)), 1), _MOST_LAGS)
        run = Trajectory(x, u, np.zeros((count, len(config.measured))))
        #: How many periods it is fitted to.
        self.periods = count
        if delay is None:
            rows = Transitions(*Layout(config).transitions(run))
            delay = choose_order(config, rows, (), None, _PERIODS_A_DELAY).delay
        self.delay = delay
        self._layout = layout = Layout(config, lags, self.delay)
        fit = Regression(layout, Transitions(*layout.transitions(run)), offset=True)
        # A glitch no larger than the rig's own moves shows only against a model.
        if (outliers := find_outliers(layout, fit.rows, fit).set_aside).any():
            fit = fit.on(fit.rows[~outliers])
        #: The standard deviation of each state's one-step error.
        self.noise = np.sqrt(fit.variance)
        own = [np.flatnonzero(layout.signal[layout.used] == n + j) for j in range(m)]
        #: Whether each input's effect stands out of the noise.
        self.is_seen = np.array([fit.evidence(lag) > _SEEN + _SEEN_EACH * len(lag) for lag in own])
        self.is_seen &= count > 2 * len(fit.weights)
        model, basis = fit.models(), np.eye(layout.size + 1 + m)
        z, one, held = np.split(basis, [layout.size, layout.size + 1])
        drive, states = model.B[0] @ held + model.offset.T * one, []
        for _ in range(self.delay + steps):
            states.append((model.A[0] @ z + drive).clip(-OVERFLOWING, OVERFLOWING))
            z = np.vstack([states[-1], z, held])[layout.shift]
        #: (steps, n, nz + 1) and (steps, n, m)
        self._free, self.step_response = np.split(np.array(states), [layout.size + 1], axis=2)

    def predict(self, x: Array, u: Array, held: Array) -> Array:
        """The states (steps, n) that follow these, under an input that is `held`."""
        layout = self._layout
        past = [*x[: -layout.lags - 1 : -1], *u[: -layout.memory - 1 : -1]]
        z = np.concatenate([*past, np.zeros(layout.lags * layout.p), [1.0]])
        return np.asarray(self._free @ z + self.step_response @ held)

    @property
    def reach(self) -> int:
        """How many past periods a prediction needs."""
        return self._layout.memory + 1

    def surprise(self, x: Array, u: Array, steps: int) -> tuple[Array, Array]:
        """The newest state less its prediction from so many steps ago, and what noise would do."""
        inputs, n, none = u[-steps:], self._layout.n, np.zeros(self._layout.m)
        free = self.predict(x[:-steps], u[:-steps], none)[steps - 1]
        forced = np.einsum("kij,kj->i", self.pulse_response(1)[:steps], inputs[::-1])
        echoes = np.concatenate([np.eye(n)[None], self._free[: steps - 1, :, :n]]) * self.noise
        return x[-1] - free - forced, np.sqrt((echoes**2).sum(axis=(0, 2)))

    def pulse_response(self, length: int) -> Array:
        """The response (steps, n, m) to a unit input that lasts so many periods."""
        response = self.step_response.copy()
        response[length:] -= self.step_response[:-length]
        return response

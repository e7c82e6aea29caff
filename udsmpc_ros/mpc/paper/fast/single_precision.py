"""Mixed precision: a simulation in single precision, with a forward bound on its rounding errors.

It moves half the bytes, and so takes half the time. It only picks rows: one that the bound cannot
clear joins the working set, in double precision. So the answer stays exact.

A rounded sum of L rounded products is off by less than  (L + 2) eps sum |a_j| |b_j|,  with a factor
of two to spare. With C the largest |[A, B]| of any scenario, and s_k the largest |[x_k, u_k]|,

    error of x_(k+1)  <=  C (error of [x_k, u_k]) + (L + 2) eps (C s_k + |drive_k| + |load|).
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.fast.prediction import Plants, Prediction

_EPS = float(np.finfo(np.float32).eps)
# Below this size, an error no longer shrinks with the number. It is added to every size.
_TINY = float(np.finfo(np.float32).tiny)


class RollOut(NamedTuple):
    """[x_(k+1), u_k] of scenario i is within error[k] of  centre[k] + values[k, :, i]."""

    #: (T, n + m, N)
    values: Array
    #: The rest are (T, n + m). First the extremes of `values` over the scenarios.
    lowest: Array
    highest: Array
    centre: Array
    error: Array

    @classmethod
    def exact(cls, signals: Array) -> "RollOut":
        """That of `Prediction.roll_out`."""
        none = np.zeros(signals.shape[:2])
        return cls(signals, signals.min(axis=2), signals.max(axis=2), none, none)


class SinglePrecision:
    """Rolls out  u_k = Gamma_k + Lambda_k eta  and  x_(k+1) = A x_k + B u_k + load + drive_k."""

    @staticmethod
    def suits(prediction: Prediction) -> bool:
        """Lags and feedback rest on terms that cancel, and the bound would soon say nothing."""
        return prediction.policy.feedback is None and prediction.layout.size == prediction.layout.n

    def __init__(self, prediction: Prediction) -> None:
        self._prediction, self._policy = prediction, prediction.policy
        with np.errstate(over="ignore"):
            self._plants = Plants(*(array.astype(np.float32) for array in prediction.plants))
        self._largest = [np.abs(array).max(axis=-1) + _TINY for array in prediction.plants]

    def roll_out(self, w: Array) -> RollOut | None:
        """All scenarios under w, or None if a number is too large for single precision.

        Gamma stays in the centre. An input at its limit, where Lambda is 0, then has no error.
        """
        variables, start, load, _ = self._policy.split(w)
        gains, n = self._policy.gains(variables), len(start)
        with np.errstate(all="ignore"):
            values = self._prediction.roll_out_about_moves(w, self._plants)
            lowest, highest = values.min(axis=2).astype(float), values.max(axis=2).astype(float)
            sizes = np.maximum(-lowest, highest)[:, :n]
            error = self._error(*(np.abs(part) + _TINY for part in (gains, start, load, sizes)))
        if not np.isfinite([lowest, highest, error]).all():
            return None
        centre = np.hstack([np.zeros_like(sizes), gains[:, :, 0]])
        return RollOut(values, lowest, highest, centre, error)

    def _error(self, gains: Array, start: Array, load: Array, states: Array) -> Array:
        """The bound, (T, n + m), from the sizes of its arguments. `states` are x_1 .. x_T."""
        (features, C, drive), n = self._largest, len(start)
        terms = np.array([[seen.stop - seen.start] for seen in self._policy.answers_to])
        answers = gains[:, :, 1:] @ features[1:] + _TINY  # The largest |Lambda_k eta|.
        of_answers, inputs = (terms + 2) * _EPS * answers, gains[:, :, 0] + answers
        sums = np.hstack([np.vstack([start, states[:-1]]), inputs]) @ C.T + drive + load
        # Gamma's addition, the drive and the load make three more terms.
        of_states = (C.shape[1] + 5) * _EPS * sums + of_answers @ C[:, n:].T
        for k in range(1, len(of_states)):
            of_states[k] += C[:, :n].dot(of_states[k - 1])
        return np.hstack([of_states, of_answers])

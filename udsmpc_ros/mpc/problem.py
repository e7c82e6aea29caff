"""The weights of the LQ cost, as the settings or a user's own code give them.

Only that of spare inputs is derived, by a projection onto the null space of the steady-state gain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from udsmpc_ros.arrays import Array, checked
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.errors import ConfigError
from udsmpc_ros.learning.scenarios import Models

# A lasting effect is the transfer function at this z. At 1, an integrator's would be infinite.
_NEARLY_STEADY = 1.002


@dataclass(frozen=True)
class Problem:
    """What the settings cannot say.

    `Q`, `R` and `terminal` are full weight matrices, and stay on the fast path.
    `cost` and `constraints` are solved by cvxpy. Each is called with `x` and `u`, lists of T
    expressions of shapes (N, n) and (N, m), where x[k] follows u[k]. `cost` returns the sum over
    all scenarios, and replaces the quadratic cost. `constraints` returns convex expressions that
    must not be positive; they join those of the settings as chance constraints.
    """

    Q: ArrayLike | None = None
    R: ArrayLike | None = None
    terminal: ArrayLike | None = None
    cost: Callable[[list[Any], list[Any]], Any] | None = None
    constraints: Callable[[list[Any], list[Any]], Sequence[Any]] | None = None


class Weights(NamedTuple):
    """State weights for each step (T, n, n), and input and rate weights (m, m).

    `running` (n, n) is the state weight of any step but the horizon's last. A tube also weighs
    the states' changes by `swing` (n, n), and the inputs' distance from their rest by `resting`.
    """

    Q: Array
    R: Array
    rate: Array
    running: Array
    swing: Array | None = None
    resting: Array | None = None


def weights(config: Config, problem: Problem) -> Weights:
    """The matrices of the quadratic cost."""
    Q = _matrix("Q", problem.Q, np.diag(config.of_states("weight")))
    terminal, stated = Q.copy(), config.of_states("terminal_weight")
    if problem.Q is None:
        np.fill_diagonal(terminal, np.where(np.isnan(stated), np.diag(Q), stated))
    return Weights(
        np.array([Q] * (config.horizon - 1) + [_matrix("terminal", problem.terminal, terminal)]),
        _matrix("R", problem.R, np.diag(config.of_inputs("weight"))),
        np.diag(config.of_inputs("rate_weight")),
        Q,
    )


def tube_weights(config: Config, problem: Problem, model: Models) -> Weights:
    """The same, with the two that only a tube has."""
    usual = weights(config, problem)
    spare = spare_inputs(Layout(config), model, usual.running.diagonal() > 0)
    return usual._replace(
        swing=np.diag(config.of_states("rate_weight")),
        resting=resting_weight(spare, config.of_inputs("rest_weight")),
    )


def spare_inputs(layout: Layout, model: Models, tracked: Array) -> Array:
    """The combinations of inputs (m, spare) that have no lasting effect on the tracked states."""
    n, m = layout.n, layout.m
    coefficients = np.hstack([model.A[0], model.B[0]]) * _NEARLY_STEADY ** -(layout.age + 1.0)
    summed = coefficients @ np.eye(n + m + layout.p)[layout.signal]
    gain = np.linalg.solve(np.eye(n) - summed[:, :n], summed[:, n : n + m])[tracked]
    return np.linalg.svd(gain)[2][len(gain) :].T if len(gain) else np.eye(m)


def resting_weight(spare: Array, weight: Array) -> Array:
    """Weigh only the share of  u - rest  that lies along the `spare` combinations N.

    W N (N' W N)^-1 N' W  is zero at the input that is nearest to the rest, in W, among those that
    hold the references. So it leaves no steady error, even where N is a little off.
    """
    weighted = weight[:, None] * spare
    return (
        weighted @ np.linalg.pinv(spare.T @ weighted, hermitian=True) @ weighted.T
        if spare.size
        else np.diag(0 * weight)
    )


def matrix_root(weight: Array) -> Array:
    """L with L L' = weight, for one matrix or a stack of them."""
    values, vectors = np.linalg.eigh(weight)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def _matrix(name: str, given: ArrayLike | None, default: Array) -> Array:
    if given is None:
        return default
    matrix = checked(given, default.shape, name)
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] < -1e-12 * np.abs(matrix).max():
        raise ConfigError(f"{name} has a negative eigenvalue; a convex cost needs none.")
    return matrix

"""The scenarios' states as functions of the decision variables, with the states eliminated.

Everything is linear in  w = [v, z, load, previous input, 1],  where v holds the policy's
variables. In one scenario the features xi are numbers, so everything is also linear in the much
shorter  [moves, z, load, previous input, 1]:  entry j of w adds w[j] xi[feature[j]] to entry
column[j] of that. A response is a matrix over the short vector: the paper's [G, F, H eta].
"""

from collections.abc import Iterator

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.mpc.policy import Policy
from udsmpc_ros.mpc.problem import Constraints

# Numbers in the responses of one chunk of scenarios, so that a chunk stays in the cache.
_CHUNK = 400_000


class Prediction:
    """Responses, constraint rows and roll-outs of a set of scenarios."""

    def __init__(self, layout: Layout, policy: Policy, scenarios: Scenarios) -> None:
        self.layout, self.policy, self.scenarios = layout, policy, scenarios
        n, m, moves = layout.n, layout.m, policy.moves
        #: Entries of w after the decision variables.
        self.known = layout.size + n + m + 1
        self.columns = moves + self.known
        self.column = np.concatenate([policy.move, moves + np.arange(self.known)])
        self.feature = np.concatenate([policy.feature, np.zeros(self.known, dtype=int)])
        count = len(scenarios)
        #: (1 + T n, N)
        self.features = np.ones((1 + policy.horizon * n, count))
        self.features[1:] = scenarios.eta.reshape(count, -1).T
        basis = np.eye(self.columns)
        self._z = basis[moves : moves + layout.size]
        self._load = basis[moves + layout.size : -m - 1]
        #: The responses of u_k and of u_k - u_(k-1), (T, m, columns), the same in all scenarios.
        self.inputs = basis[policy.move_at]
        self.changes = np.diff(self.inputs, axis=0, prepend=basis[None, -m - 1 : -1])
        #: [A, B] and offset + eta. With the scenarios last, a roll-out is a few long operations.
        self.coefficients = (
            np.concatenate([scenarios.A, scenarios.B], axis=2).transpose(1, 2, 0).copy()
        )
        self.drive = self.features[1:].reshape(-1, n, count) + scenarios.offset.T

    def response(self, which: Array | slice) -> Array:
        """The responses of x_1 .. x_T in some scenarios, (count, T, n, columns)."""
        layout, scenarios, n = self.layout, self.scenarios, self.layout.n
        AB = np.concatenate([scenarios.A[which], scenarios.B[which]], axis=2)
        drive = scenarios.eta[which] + scenarios.offset[which, None]
        states = np.empty((len(AB), self.policy.horizon, n, self.columns))
        stack = np.empty((len(AB), n + layout.size + layout.m, self.columns))  # [x+, z, u]
        stack[:, n : n + layout.size] = self._z
        for k, inputs in enumerate(self.inputs):
            stack[:, n + layout.size :] = inputs
            following = AB @ stack[:, n:]
            following += self._load
            following[:, :, -1] += drive[:, k]
            states[:, k] = following
            if layout.size == n:
                stack[:, n : 2 * n] = following
            else:
                stack[:, :n] = following
                stack[:, n : n + layout.size] = stack[:, layout.shift]
        return states

    def chunks(self) -> Iterator[tuple[slice, Array]]:
        """The responses of all scenarios, a few at a time."""
        size = max(64, _CHUNK // (self.policy.horizon * self.layout.n * self.columns))
        for start in range(0, len(self.scenarios), size):
            which = slice(start, start + size)
            yield which, self.response(which)

    def constraint_responses(self, constraints: Constraints, which: Array, states: Array) -> Array:
        """The left sides of constraints, from the responses (count, n, columns) at their steps."""
        n, m = self.layout.n, self.layout.m
        coefficients, steps = constraints.coefficients[which], constraints.step[which]
        return (
            np.einsum("...a,...ac->...c", coefficients[..., :n], states)
            + np.einsum("...a,...ac->...c", coefficients[..., n : n + m], self.inputs[steps])
            + np.einsum("...a,...ac->...c", coefficients[..., n + m :], self.changes[steps])
        )

    def rows(self, constraints: Constraints, which: Array, scenarios: Array) -> Array:
        """The left side of constraint which[j] in scenario scenarios[j], as a row over w."""
        distinct, place = np.unique(scenarios, return_inverse=True)
        states = self.response(distinct)[place, constraints.step[which]]
        responses = self.constraint_responses(constraints, which, states)
        return responses[:, self.column] * self.features[:, scenarios][self.feature].T

    def roll_out(self, w: Array) -> Array:
        """[x_(k+1), u_k] of every scenario, (T, n + m, N)."""
        layout, policy, n = self.layout, self.policy, self.layout.n
        count = len(self.scenarios)
        z, load = np.split(w[policy.size : policy.size + layout.size + n], [layout.size])
        gains = policy.gains(w[: policy.size])
        signals = np.empty((policy.horizon, n + layout.m, count))
        stack = np.empty((n + layout.size + layout.m, count))  # [x+, z, u]
        stack[n : n + layout.size] = z[:, None]
        for k, now in enumerate(signals):
            np.dot(gains[k, :, : 1 + k * n], self.features[: 1 + k * n], out=now[n:])
            stack[n + layout.size :] = now[n:]
            np.einsum("abN,bN->aN", self.coefficients, stack[n:], out=now[:n])
            now[:n] += self.drive[k]
            now[:n] += load[:, None]
            if layout.size == n:
                stack[n : 2 * n] = now[:n]
            else:
                stack[:n] = now[:n]
                stack[n : n + layout.size] = stack[layout.shift]
        return signals

    def next_states(self, z: Array, u: Array, load: Array) -> Array:
        """x_1 of every scenario under the input `u`, (n, N)."""
        return np.concatenate([z, u]) @ self.coefficients + self.drive[0] + load[:, None]

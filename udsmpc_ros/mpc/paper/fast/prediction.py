"""The prediction matrices: the scenarios' states as functions of the decision variables.

Everything is linear in  w = [v, z, load, previous input, 1],  where v holds the policy's
variables. In one scenario the features xi are numbers, so everything is also linear in the much
shorter  [moves, z, load, previous input, 1]:  entry j of w adds w[j] xi[feature[j]] to entry
column[j] of that. A response is a matrix over the short vector: the paper's [G, F, H eta].
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.learning.scenarios import Scenarios
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.policy import Policy

# Numbers in the responses of one chunk of scenarios, so that a chunk stays in the cache.
_CHUNK = 400_000


class Response(NamedTuple):
    """Of some scenarios. Without feedback the inputs are the same in all, and have count 1."""

    #: x_1 .. x_T, (count, T, n, columns).
    states: Array
    #: u_(-1) .. u_(T-1), (count, T + 1, m, columns).
    inputs: Array
    #: z_T, (count, nz, columns).
    end: Array


class Plants(NamedTuple):
    """What a roll-out reads. With the scenarios last, it is a few long operations."""

    #: xi (1 + T n, N), [A, B] (n, nz + m, N), and offset + eta (T, n, N).
    features: Array
    coefficients: Array
    drive: Array


class Prediction:
    """Responses, constraint rows and roll-outs of a set of scenarios."""

    def __init__(self, policy: Policy, scenarios: Scenarios) -> None:
        self.layout, self.policy, self.scenarios = policy.layout, policy, scenarios
        n, m, size, moves = self.layout.n, self.layout.m, self.layout.size, policy.moves
        #: Entries of w after the decision variables.
        self.known = size + n + m + 1
        self.columns = moves + self.known
        self.column = np.concatenate([policy.move, moves + np.arange(self.known)])
        self.feature = np.concatenate([policy.feature, np.zeros(self.known, dtype=int)])
        count = len(scenarios)
        #: (1 + T n, N)
        self.features = np.ones((1 + policy.horizon * n, count))
        self.features[1:] = scenarios.eta.reshape(count, -1).T
        basis = np.eye(self.columns)
        self._z = basis[moves : moves + size]
        self.load = basis[moves + size : -m - 1]
        self.one = basis[-1:]
        #: The responses of the previous input and then of each step's move, (T + 1, m, columns).
        self.moves = np.concatenate([basis[None, -m - 1 : -1], basis[policy.move_at]])
        self.coefficients = (
            np.concatenate([scenarios.A, scenarios.B], axis=2).transpose(1, 2, 0).copy()
        )
        self.drive = self.features[1:].reshape(-1, n, count) + scenarios.offset.T
        self.plants = Plants(self.features, self.coefficients, self.drive)

    def response(self, which: Array | slice) -> Response:
        """x_(k+1) = A z_k + B u_k + load + offset + eta_k, over the short vector."""
        layout, scenarios, feedback = self.layout, self.scenarios, self.policy.feedback
        n, size = layout.n, layout.size
        AB = np.concatenate([scenarios.A[which], scenarios.B[which]], axis=2)
        drive = scenarios.eta[which] + scenarios.offset[which, None]
        states = np.empty((len(AB), self.policy.horizon, n, self.columns))
        inputs = self.moves[None].repeat(1 if feedback is None else len(AB), axis=0)
        stack = np.empty((len(AB), n + size + layout.m, self.columns))  # [x+, z, u]
        z = stack[:, n : n + size]
        z[:] = self._z
        for k in range(self.policy.horizon):
            if feedback is not None:
                inputs[:, k + 1] += feedback.of_state @ z + feedback.of_input @ inputs[:, k]
            stack[:, n + size :] = inputs[:, k + 1]
            following = AB @ stack[:, n:]
            following += self.load
            following[:, :, -1] += drive[:, k]
            states[:, k] = stack[:, :n] = following
            z[:] = following if size == n else stack[:, layout.shift]
        return Response(states, inputs, z)

    def chunks(self) -> Iterator[tuple[slice, Response]]:
        """The responses of all scenarios, a few at a time."""
        size = max(32, _CHUNK // (self.policy.horizon * self.layout.n * self.columns))
        for start in range(0, len(self.scenarios), size):
            which = slice(start, start + size)
            yield which, self.response(which)

    def rows(self, constraints: Constraints, which: Array, scenarios: Array) -> Array:
        """The left side of constraint which[j] in scenario scenarios[j], as a row over w."""
        distinct, place = np.unique(scenarios, return_inverse=True)
        states, inputs, _ = self.response(distinct)
        steps, own = constraints.step[which], place if len(inputs) > 1 else 0
        signals = (states[place, steps], inputs[own, steps + 1], inputs[own, steps])
        responses = left_sides(constraints.coefficients[which], *signals)
        return responses[:, self.column] * self.features[:, scenarios][self.feature].T

    def roll_out(self, w: Array) -> Array:
        """[x_(k+1), u_k] of every scenario, (T, n + m, N)."""
        signals = self.roll_out_about_moves(w, self.plants)
        signals[:, self.layout.n :] += self.policy.gains(self.policy.split(w)[0])[:, :, :1]
        return signals

    def roll_out_about_moves(self, w: Array, plants: Plants) -> Array:
        """The same with u_k less its constant move, worked out in the precision of `plants`."""
        layout, policy, n, size = self.layout, self.policy, self.layout.n, self.layout.size
        count, feedback, precision = len(self.scenarios), policy.feedback, plants.drive.dtype
        variables, start, load, previous = policy.split(w)
        gains, load = policy.gains(variables).astype(precision), load.astype(precision)
        signals = np.empty((policy.horizon, n + layout.m, count), precision)
        stack = np.empty((n + size + layout.m, count), precision)  # [x+, z, u]
        z, u = stack[n : n + size], stack[n + size :]
        z[:], u[:] = start[:, None], previous[:, None]
        for k, (now, seen) in enumerate(zip(signals, policy.answers_to)):
            if feedback is None:
                np.dot(gains[k, :, seen], plants.features[seen], out=now[n:])
            else:
                now[n:] = feedback.of_state @ z + feedback.of_input @ u
            np.add(now[n:], gains[k, :, :1], out=u)
            np.einsum("abN,bN->aN", plants.coefficients, stack[n:], out=now[:n])
            now[:n] += plants.drive[k]
            if load.any():
                now[:n] += load[:, None]
            if size == n:
                z[:] = now[:n]
            else:
                stack[:n] = now[:n]
                z[:] = stack[layout.shift]
        return signals


def left_sides(coefficients: Array, x: Array, u: Array, before: Array) -> Array:
    """coefficients[g] . [x[g], u[g], u[g] - before[g]], each as (..., G, signals, columns)."""
    n, m = x.shape[-2], u.shape[-2]
    of_x, of_u, of_change = (part[:, None] for part in np.split(coefficients, [n, n + m], axis=1))
    return (of_x @ x + (of_u + of_change) @ u - of_change @ before)[..., 0, :]

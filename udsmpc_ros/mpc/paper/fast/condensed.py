"""Condensing: the scenario program as a dense quadratic program with its states eliminated."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.mpc.paper.constraints import Constraints
from udsmpc_ros.mpc.paper.fast import dense
from udsmpc_ros.mpc.paper.fast.cost import Cost
from udsmpc_ros.mpc.paper.fast.moments import Moments, sampled_moments
from udsmpc_ros.mpc.paper.fast.prediction import Prediction, left_sides
from udsmpc_ros.mpc.paper.fast.screening import ScreenedSearch
from udsmpc_ros.mpc.paper.fast.search import RollOutSearch, Row, Search
from udsmpc_ros.mpc.problem import Weights
from udsmpc_ros.mpc.situation import Situation
from udsmpc_ros.mpc.terminal import Tail

#: A violation counts from this distance, measured where the Hessian is the identity.
TOLERANCE = 1e-9
#: In a row, this stands for the mean of all scenarios.
MEAN = -1
_ONE = np.ones(1)


class Instance(NamedTuple):
    """What one situation makes of the program. The cost is  |y|^2 / 2 + f . y + constant."""

    f: Array
    constant: float
    #: The end of w, after the decision variables.
    known: Array
    #: Two halves: each constraint's bound in a scenario, which a margin moves, and then its bound
    #: for the scenarios' mean. `lenient` adds what rounding may exceed them by.
    bounds: Array
    lenient: Array
    #: Whether a margin has loosened a limit, so that the mean needs checks of its own.
    is_loosened: bool


class Condensed:
    """The cost, and every row, as functions of  w = [basis y, known]."""

    def __init__(
        self,
        prediction: Prediction,
        weights: Weights,
        tail: Tail | None,
        constraints: Constraints,
        slack_weight: float,
    ) -> None:
        self.prediction, self.policy, self.slack_weight = (
            prediction,
            prediction.policy,
            slack_weight,
        )
        moments, self._search = _condense(prediction, weights, tail, constraints)
        cost = Cost(self.policy.size, weights, tail, moments)
        self.basis = cost.basis
        self._of_parameters = np.vstack([cost.linear, cost.constant])
        #: The same for references that are constant over the horizon, which is far smaller.
        self._of_constants = _for_constant_references(cost, prediction)
        k, inputs = constraints.step, moments.inputs
        #: The left side of each constraint for the scenarios' mean, (constraints, width).
        self.means = left_sides(
            constraints.coefficients, moments.states[k], inputs[k + 1], inputs[k]
        )
        self.constraints = constraints
        limit_of = constraints.chance_limit
        #: The chance limit of each bound, or -1 for those of inputs and of the mean.
        self.limit_of_bound = np.concatenate([limit_of, np.full(len(limit_of), -1)])
        #: What each chance limit's margin takes off the bounds. The mean's it leaves alone.
        limits = np.arange(limit_of.max(initial=-1) + 1)
        self._of_margins = (self.limit_of_bound[:, None] == limits).astype(float)
        self.lengths = self._typical_lengths()
        #: Slack per unit of the solver's variable, and how far that loosens each constraint.
        self.stretch = _slack_stretch(constraints, self.lengths)
        self.loosening = constraints.unit * np.append(self.stretch, 0)[constraints.slack]
        self.use_limits(constraints)

    def use_limits(self, constraints: Constraints) -> None:
        """Take constraints that differ from the present ones only in their limits."""
        self.constraints, self._bounds = constraints, np.tile(constraints.limit, 2)
        self._rounding = np.tile(TOLERANCE * self.lengths + 1e-14 * np.abs(constraints.limit), 2)
        self._use_margins(None)

    def law(self) -> Array:
        """The first input where no constraint binds, over the parameters of `terminal`'s s."""
        variables = -self.basis @ self._of_constants[: self.basis.shape[1]]
        known = np.eye(self.prediction.known, len(variables.T))
        return self.policy.first_input(np.vstack([variables, known]))

    def instance(self, situation: Situation) -> Instance:
        """The state and the references enter affinely, so this takes one product."""
        z, load, previous, reference, input_reference, margins, *_ = situation
        if reference.ndim == input_reference.ndim == 1:
            parameters = np.concatenate([z, load, previous, _ONE, reference, input_reference])
            products = self._of_constants.dot(parameters)
        else:
            shapes = ((self.policy.horizon, len(load)), (self.policy.horizon, len(previous)))
            both = map(np.broadcast_to, (reference, input_reference), shapes)
            parameters = np.concatenate([z, load, previous, _ONE, *map(np.ravel, both)])
            products = self._of_parameters.dot(parameters)
        if margins is not self._margins:
            self._use_margins(margins)
        free, known = self.basis.shape[1], parameters[: self.prediction.known]
        constant = parameters.dot(products[free:])
        return Instance(products[:free], constant, known, *self._in_force)

    def rows_near(self, w: Array, bounds: Array) -> list[Row]:
        """Rows that are likely to be active at an optimum near w."""
        return self._search.start_near(w, bounds[: self.constraints.sampled])

    def violated(
        self, w: Array, bounds: Array, is_loosened: bool, held: dict[Row, None]
    ) -> list[Row]:
        """Rows beyond their `bounds` that are not yet `held`: all of scenarios, or all of the mean.

        A row that is held was checked with the relaxation, and where it is its constraint's worst,
        the others hold as well as it does.
        """
        count, sampled = len(self.means), self.constraints.sampled
        first = 0 if is_loosened else sampled  # Else the mean holds wherever all scenarios do.
        if first < count:  # These rows are cheap to check, and often settle the scenarios' too.
            (found,) = (self.means[first:].dot(w) > bounds[count + first :]).nonzero()
            if rows := [(g, MEAN) for g in (first + found).tolist() if (g, MEAN) not in held]:
                return rows
        return [row for row in self._search.violated(w, bounds[:sampled]) if row not in held]

    def rows(self, rows: list[Row]) -> tuple[Array, Array]:
        """The left sides of these rows over w, and the places of their bounds."""
        which, scenarios = np.array(rows).T
        left, is_sampled = self.means[which], scenarios != MEAN
        if is_sampled.any():
            left[is_sampled] = self._search.rows([row for row in rows if row[1] != MEAN])
        return left, which + len(self.means) * ~is_sampled

    def _use_margins(self, margins: Array | None) -> None:
        """Work out the end of an `Instance`, which holds while the margins are the same array."""
        bounds, is_loosened = self._bounds, False
        if margins is not None:
            bounds = bounds - self._of_margins.dot(margins)
            is_loosened = min(margins.tolist(), default=0) < 0
        self._margins, self._in_force = margins, (bounds, bounds + self._rounding, is_loosened)

    def _typical_lengths(self) -> Array:
        """How strongly y moves each constraint, judged from its mean and a few scenarios."""
        d, sample = self.policy.size, range(min(len(self.prediction.scenarios), 4))
        lengths = np.linalg.norm(self.means[:, :d] @ self.basis, axis=1)
        if sampled := self.constraints.sampled:
            left = self._search.rows([(g, i) for g in range(sampled) for i in sample])
            each = np.linalg.norm(left[:, :d] @ self.basis, axis=1)
            lengths[:sampled] = each.reshape(sampled, -1).max(axis=1)
        return lengths


def _condense(
    prediction: Prediction, weights: Weights, tail: Tail | None, constraints: Constraints
) -> tuple[Moments, Search]:
    """The cost's moments, and the way to check the rows that suits the program's size."""
    if not dense.fits(prediction, constraints):
        return sampled_moments(prediction, weights, tail), RollOutSearch(prediction, constraints)
    if tail is None and prediction.policy.feedback is None:
        moments, rows = dense.expand(prediction, weights, constraints)
    else:
        moments = sampled_moments(prediction, weights, tail)
        rows = dense.sampled_rows(prediction, constraints)
    return moments, ScreenedSearch(rows, constraints.opposites(), len(prediction.column))


def _for_constant_references(cost: Cost, prediction: Prediction) -> Array:
    """[linear; constant] over parameters that hold one step's references for all steps."""
    known, n, m = prediction.known, prediction.layout.n, prediction.layout.m
    states, inputs = list(range(known, known + n)), list(range(known + n, known + n + m))
    steps = prediction.policy.horizon
    repeat = np.eye(known + n + m)[[*range(known), *states * steps, *inputs * steps]]
    return np.vstack([cost.linear @ repeat, repeat.T @ cost.constant @ repeat])


def _slack_stretch(constraints: Constraints, lengths: Array) -> Array:
    """Slack per unit of the solver's variable, so that it weighs in a row about as y does."""
    soft = constraints.slack >= 0
    stretch = np.zeros(constraints.slacks)
    np.maximum.at(stretch, constraints.slack[soft], lengths[soft] / constraints.unit[soft])
    return 3 * np.maximum(stretch, 0.03 * (stretch.max(initial=0) or 1.0))

"""The rate weight and the load gain: the least error among the laws within `tuning.activity`.

Each candidate is the Riccati law of the nominal model, closed around plants that it may meet: the
bootstrap's, and the nominal one with a wrong gain or a late input. Its error sums the absolute
tracking errors after a step of each set-point, after a step of each input's load, and under noise.
A state that only has limits adds how long it swings after those set-point steps.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import OVERFLOWING, Array
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.mpc.terminal import riccati
from udsmpc_ros.tuning.linear_loop import STEPS, Loop, close, complete_law, pulse_responses
from udsmpc_ros.tuning.task import Task

_LOAD_GAINS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.6)
# The search is on a grid: rate weights are 10^(point / _POINTS_A_DECADE) / range^2.
_POINTS_A_DECADE = 8
_GRID = range(-4 * _POINTS_A_DECADE, 9 * _POINTS_A_DECADE + 1)
# Each input's weight is then lowered by this factor, which about doubles its gain.
_REFINING = 4.0
# That is done up to this many times.
_REFINEMENTS = 4
# Each must leave this share of the error. Less of a gain is within the noise of the sampled plants.
_WORTH_REFINING = 0.98
# The task that is tuned for: set-points step by their state's spread in the data, and loads by
# this share of their input's. Noise acts for this many steps in between.
_LOAD, _QUIET_STEPS = 0.3, 100
# What the bootstrap cannot know of: another operating point's gain, and latency in periods.
_GAIN_ERRORS, _LATENCY = (0.7, 1.4), 0.3
# The share of sampled plants in the error, beside those with such faults.
_SAMPLED_SHARE = 0.7
# A model says little of inputs far outside its data, and the less the more uncertain it is. So with
# moves = an input's answer to a set-point step of one spread, in its own spreads, the error is
# multiplied by  1 + (moves model error / (_FAR_OUTSIDE tuning.activity))².
# That also lets the knob act on a rig whose sensors are too clean to limit the law.
_FAR_OUTSIDE = 45.0
# The model error, as a share of a step, is the bootstrap's uncertainty together with this, which
# even a model has on which all samples agree.
_UNSEEN_ERROR = 0.03
# It counts up to this. A law that was detuned further would hide that the data is too dull.
_MOST_MODEL_ERROR = 0.06
# A loop on its rate limit lags, and a lag on top of a wrong gain makes it oscillate. So the error
# counts twice for a law whose answer to that step asks for this multiple of a rate limit. The best
# law then asks for about the limit itself.
_RATE_LIMITED = 2.5
# A plant that is lost counts with this mean error, in spreads.
_LOST = 10.0
# An unstable plant needs some activity. It gets this multiple of the least that holds it.
_HEADROOM = 1.3
# No other load gain brings the uncertainty down by this factor.
_HOPELESS = 1.3
# A response has settled once this share of its distance from its end, summed in time, has passed.
_SETTLED = 0.8
# A limit is near if set-point steps of this many spreads would swing its state to it.
_LARGE_STEP = 20.0
# A swing's weights to try, over its state's spread squared, and the share of the error that one
# must leave. A starting current has the same integral however slow the loop, so it gets none.
_SWING_WEIGHTS, _WORTH_DAMPING = (1.0, 10.0, 100.0, 1000.0), 0.85


class Rating(NamedTuple):
    """A candidate, and what to expect of it."""

    error: float
    #: The largest standard deviation of an input's change in a step, over its range.
    activity: float
    rate_weights: Array
    load_gain: float
    #: How far the sampled plants' set-point responses differ from the nominal one, in steps.
    uncertainty: float


class Tuner:
    """Rates candidates for one task."""

    def __init__(self, task: Task, swinging: Array | None = None) -> None:
        """The states in the mask `swinging` (n,) count for how long they swing."""
        self.task, self._layout = task, Layout(task.config)
        # A path's heading is only a means to its position, and cannot be stepped by itself.
        is_heading = np.isin(task.config.states, task.config.path.states[2:])
        self._tracked = np.flatnonzero((task.weights.running.diagonal() > 0) & ~is_heading)
        self._swinging = np.flatnonzero([] if swinging is None else swinging)
        #: Where the loop's state holds the inputs.
        self._inputs = self._layout.size + self._layout.n + np.arange(self._layout.m)
        self._last_point: int | None = None
        self._laws: dict[bytes, Array] = {}
        self._plants = _plants(self._layout, task.nominal, task.samples)

    def damped(self, rating: Rating) -> "Tuner":
        """The tuner whose task weighs the swings that come near a limit, or else this one."""
        task, n = self.task, self._layout.n
        if np.isinf(task.room).all():
            return self
        steps = self._steps(rating, np.arange(len(task.spread)) < n)
        # A state that only drifts gets no weight, which would pull its speed off the set-point.
        travels = np.abs(np.diff(steps, axis=0)).sum(axis=(0, 2))
        swinging = travels > 2 * np.abs(steps[-1]).sum(axis=1)
        swinging &= _LARGE_STEP * np.abs(steps).max(axis=(0, 2)) * task.spread[:n] > task.room
        if not swinging.any():
            return self
        limit = max(task.config.tuning.activity, rating.activity)
        undamped = Tuner(task, swinging).rate(rating.rate_weights, rating.load_gain)
        best, least, last = self, _WORTH_DAMPING * undamped.error, math.inf
        for weight in _SWING_WEIGHTS:
            swing = task.weights.swing + np.diag(swinging * weight / task.spread[:n] ** 2)
            tuner = Tuner(replace(task, weights=task.weights._replace(swing=swing)), swinging)
            if (tried := tuner.best_rate_weight(rating.load_gain, limit)).error < least:
                best, least = tuner, tried.error
            elif _WORTH_REFINING * tried.error > last:  # It has passed its minimum.
                break
            last = tried.error
        return best

    def best(self, load_gain: float | None, most_uncertainty: float) -> Rating:
        """The best candidate, for any load gain unless one is given.

        It starts at a usual gain, and goes each way until the error has risen twice. Where the
        first candidate shows the models to be far too uncertain, that one is returned.
        """
        gains = _LOAD_GAINS if load_gain is None else (load_gain,)
        limit = self.task.config.tuning.activity
        activity = cache(lambda point: self._activity(point, gains[0]))
        coarse = _GRID[:: 2 * _POINTS_A_DECADE][::-1]
        if self.task.free.any() and not any(activity(point) < limit for point in coarse):
            limit = _HEADROOM * min(map(activity, coarse))
        usual = len(gains) // 2
        best = self.best_rate_weight(gains[usual], limit)
        first = self._last_point
        if best.uncertainty > _HOPELESS * most_uncertainty:
            return best
        for others in (gains[usual + 1 :], gains[:usual][::-1]):
            worse, self._last_point = 0, first
            for gain in others:
                rating = self.best_rate_weight(gain, limit)
                if _rank(rating, limit) < _rank(best, limit):
                    best, worse = rating, 0
                elif (worse := worse + 1) == 2:
                    break
        return self._refined(best, limit)

    def _refined(self, best: Rating, limit: float) -> Rating:
        """Coordinate descent: the input that sets the common weight need not slow the others."""
        free = np.flatnonzero(self.task.free)
        for j in free if len(free) > 1 else ():
            for _ in range(_REFINEMENTS):
                weights = best.rate_weights.copy()
                weights[j] /= _REFINING
                tried = self.rate(weights, best.load_gain)
                if tried.activity > limit or not tried.error < _WORTH_REFINING * best.error:
                    break
                best = tried
        return best

    def rate(self, rate_weights: Array, load_gain: float) -> Rating:
        """Rate one candidate."""
        task, tracked = self.task, self._tracked
        count, size = len(tracked), np.sqrt(task.weights.running.diagonal()[tracked])
        watched = np.concatenate([tracked, self._swinging, self._inputs])
        of_noise, of_reference = self._responses(rate_weights, load_gain, self._plants, watched)
        with np.errstate(over="ignore", invalid="ignore"):
            size = size.astype(of_noise.dtype)
            steps = np.cumsum(of_reference, axis=1) / size
            missed = steps[:, :, :count] * size[:, None] - np.eye(count, dtype=size.dtype)
            spread = task.spread.astype(size.dtype)
            swings = steps[:, :, count : -self._layout.m] / spread[self._swinging, None]
            of_states = of_noise[:, :, :count] * size[:, None]
            loads = self._after_loads(of_states) * (_LOAD * spread[self._layout.n :])
            # The first response is the noise itself, which no law can do anything about.
            later = of_states[:, 1:]
            jitter = np.sqrt(
                np.einsum("pkij,pkij->pi", later @ task.noise.astype(size.dtype), later)
            )
            errors = (
                _summed(missed) / count
                + _summed(swings - swings[:, -1:]) / count
                + _summed(loads) / self._layout.m
                + _QUIET_STEPS * jitter.sum(axis=1)
            )
            errors = np.fmin(errors, _LOST * STEPS)
            sampled = slice(1, 1 + len(task.samples))
            apart = np.abs(missed[sampled] - missed[0]).max(axis=(1, 2, 3))
            uncertainty = float(np.fmin(apart, 1.0).mean())
        error = _SAMPLED_SHARE * errors[sampled].mean()
        error += (1 - _SAMPLED_SHARE) * errors[sampled.stop :].mean()
        moves = np.abs(steps[0, :, -self._layout.m :]) / task.spread[self._layout.n :, None]
        model_error = min(math.hypot(uncertainty, _UNSEEN_ERROR), _MOST_MODEL_ERROR)
        far = _FAR_OUTSIDE * task.config.tuning.activity / model_error
        error *= 1 + np.fmin(moves.max() / far, OVERFLOWING) ** 2
        rates = np.abs(of_reference[0, :, -self._layout.m :], dtype=float) / size
        fastest = task.config.of_inputs("max_rate")[:, None] * task.config.period
        error *= 1 + np.fmin((rates / fastest).max() / _RATE_LIMITED, OVERFLOWING) ** 2
        activity = self._activity_of(of_noise[0, :, -self._layout.m :])
        return Rating(float(error), activity, rate_weights, load_gain, uncertainty)

    def settling(self, rating: Rating, watched: Array) -> int:
        """Steps until the states and inputs in the mask (n + m,) settle after set-point steps."""
        steps = self._steps(rating, watched)
        with np.errstate(over="ignore", invalid="ignore"):
            passed = np.cumsum(np.abs(steps - steps[-1]).sum(axis=(1, 2)))
        return int(np.searchsorted(passed, _SETTLED * passed[-1])) + 1

    def best_rate_weight(self, gain: float, limit: float) -> Rating:
        """Bisect for the most active law that is allowed, and then detune it while that gains.

        The best weight moves little from gain to gain, so a search starts from the last one's.
        """
        if not self.task.free.any():
            return self.rate(self._weights_at(0), gain)
        is_allowed = cache(lambda point: self._activity(point, gain) <= limit)
        rated = cache(lambda point: self.rate(self._weights_at(point), gain))
        best, strides = (
            self._last_point,
            (_POINTS_A_DECADE, 3, 1) if self._last_point is None else (1,),
        )
        if best is None or not is_allowed(best):
            best = _GRID[bisect_left(_GRID, True, hi=len(_GRID) - 1, key=is_allowed)]
        for direction in (way * stride for stride in strides for way in (1, -1)):
            while (point := best + direction) in _GRID and (direction > 0 or is_allowed(point)):
                if _rank(rated(point), limit) > _rank(rated(best), limit):
                    break
                best = point
        self._last_point = best
        return rated(best)

    def _steps(self, rating: Rating, watched: Array) -> Array:
        """The nominal responses (k, watched, tracked) to set-point steps, all in their spreads."""
        task, signals = self.task, np.concatenate([np.arange(self._layout.n), self._inputs])
        pulses = self._responses(
            rating.rate_weights, rating.load_gain, task.nominal, signals[watched]
        )[1]
        with np.errstate(over="ignore", invalid="ignore"):
            return (
                np.cumsum(pulses[0], axis=0)
                * task.spread[self._tracked]
                / task.spread[watched, None]
            )

    def _weights_at(self, point: int) -> Array:
        task = self.task
        free = 10 ** (point / _POINTS_A_DECADE) / task.ranges**2
        return np.where(task.free, free, task.weights.rate.diagonal())

    def _activity(self, point: int, gain: float) -> float:
        return self._activity_of(
            self._responses(self._weights_at(point), gain, self.task.nominal, self._inputs)[0][0]
        )

    def _activity_of(self, of_noise: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            changes = np.diff(of_noise, axis=0)
            variance = ((changes @ self.task.noise) * changes).sum(axis=(0, 2))
            activity = float((np.sqrt(variance) / self.task.ranges).max())
        return math.inf if math.isnan(activity) else activity

    def _loop(self, rate_weights: Array, gain: float, plants: Models) -> Loop:
        task, layout = self.task, self._layout
        if (key := rate_weights.tobytes()) not in self._laws:
            weights = task.weights._replace(rate=np.diag(rate_weights))
            tail = riccati(layout, task.nominal, weights, for_law_alone=True)
            law = tail.K if task.weights.resting is None else tail.K[:, : -layout.m]
            self._laws[key] = complete_law(layout, law, task.steady_input)
        gain = gain if task.config.tracking.offset_free else 0.0
        return close(layout, self._laws[key], task.nominal, plants, gain)

    def _responses(
        self, rate_weights: Array, gain: float, plants: Models, watched: Array
    ) -> tuple[Array, Array]:
        """Of entries of the loop's state to a pulse of noise, (plants, k, watched, n), and of each
        tracked state's reference."""
        n, spread, loop = self._layout.n, self.task.spread, self._loop(rate_weights, gain, plants)
        of_noise = np.broadcast_to(loop.of_noise, loop.of_reference.shape)
        pulses = np.concatenate([of_noise, loop.of_reference[:, :, self._tracked]], axis=2)
        signal = np.where(watched < n, watched, watched - self._inputs[0] + n)
        sizes = np.concatenate([spread[:n], spread[self._tracked]]) / spread[signal, None]
        responses = pulse_responses(loop.dynamics, watched, pulses, sizes)
        return responses[..., :n], responses[..., n:]

    def _after_loads(self, of_noise: Array) -> Array:
        """The responses to a unit step added to each input, which enters through all its lags."""
        layout, plants = self._layout, self._plants
        coefficients = np.concatenate([plants.A, plants.B], axis=2)
        count, steps, outputs, n = of_noise.shape
        pulses = np.zeros((count, steps, outputs, layout.m), of_noise.dtype)
        for age in range(layout.delay, min(layout.memory + 1, steps)):
            acting = coefficients[:, :, _inputs_of_age(layout, age)].astype(pulses.dtype)
            effect = (of_noise.reshape(count, -1, n) @ acting).reshape(pulses.shape)
            pulses[:, age:] += effect[:, : steps - age]
        return np.cumsum(pulses, axis=1)


def _summed(errors: Array) -> Array:
    """Each plant's absolute errors (plants, k, ., .) over all steps. The last one stays."""
    sizes = np.abs(errors).reshape(*errors.shape[:2], -1).sum(axis=2, dtype=float)
    return sizes.sum(axis=1) + (STEPS - sizes.shape[1]) * sizes[:, -1]


def _rank(rating: Rating, limit: float) -> tuple[float, float]:
    """An allowed activity comes first, and then the error."""
    return max(rating.activity, limit), rating.error


def _inputs_of_age(layout: Layout, age: int) -> Array:
    return np.flatnonzero(layout.is_input & (layout.age == age))


def _plants(layout: Layout, nominal: Models, samples: Models) -> Models:
    """The nominal model, the samples, and the nominal model with each fault."""
    own, sampled = (np.concatenate([part.A, part.B], axis=2) for part in (nominal, samples))
    faulty = [own * np.where(layout.is_input, factor, 1.0) for factor in _GAIN_ERRORS]
    late = own.copy()
    for age in range(layout.memory):
        moved = _LATENCY * own[:, :, _inputs_of_age(layout, age)]
        late[:, :, _inputs_of_age(layout, age)] -= moved
        late[:, :, _inputs_of_age(layout, age + 1)] += moved
    every = np.concatenate([own, sampled, *faulty, late])
    return Models(every[:, :, : layout.size], every[:, :, layout.size :])

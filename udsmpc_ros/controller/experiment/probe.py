"""Dither in closed loop: a short random signal, which tells a changed plant from a load."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.controller.experiment.room import FreePath, Room
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.changes import fewest_to_judge

# A move's effect in one period, as a multiple of the errors that it must stand out of.
_SIGNAL_TO_NOISE = 1.5
# The pause after a probe, in probes. It grows by this factor for as long as its cause is the same.
_PAUSE = 8


class Probe:
    """Random moves up and down, of `dither`, or under `explore.enabled` of a size that it finds."""

    def __init__(self, m: int, rng: np.random.Generator) -> None:
        self._rng, self._left = rng, 0
        self._sizes: Array = np.zeros(m)
        #: What was added to the last input.
        self.last: Array = np.zeros(m)
        #: The errors that the last probe was for, the time of its start, and the wait from then.
        self._errors: Array | None = None
        self._start = self._wait = 0
        #: The states' response (K, n, m) to a move of one period, and their one-step errors (n,).
        self._pulse: Array = np.zeros((0, 0, m))
        self._noise: Array = np.zeros(0)

    @property
    def is_running(self) -> bool:
        """Whether the next input gets a probe."""
        return self._left > 0

    def consider(self, config: Config, planner: Planner, errors: Array, now: int) -> None:
        """Start, unless that is not allowed, or errors of this size (n,) were lately probed."""
        is_same = self._errors is not None and (errors < _SIGNAL_TO_NOISE**2 * self._errors).all()
        if self.is_running or config.shadow or (is_same and now < self._start + self._wait):
            return
        self._sizes = config.of_inputs("dither")
        if config.explore.enabled:
            self._sizes = np.where(self._sizes > 0, self._sizes, _sizes(config, planner, errors))
        steps = planner.layout.delay + config.near.horizon
        self._pulse = np.diff(planner.step_response[:steps], axis=0, prepend=0)
        self._noise = planner.estimate.noise
        if self._sizes.any():
            self._left = fewest_to_judge(planner.layout) + planner.layout.memory
            self._wait = _PAUSE * (self._wait if is_same else self._left)
            self._errors, self._start, self.last = errors, now, np.zeros(len(self.last))

    def added_to(self, config: Config, u: Array, free_path: FreePath) -> Array:
        """The input with the next move, within the range that may be explored and the limits."""
        dither = config.of_inputs("dither")
        sizes = np.where(dither > 0, dither, self._sizes * config.explore.enabled)
        low, high = np.transpose([config.signals[name].explore_range for name in config.inputs])
        moves = self._rng.choice([-1, 1], len(u)) * self._rng.uniform(0.5, 1, len(u))
        probed = (u + sizes * moves).clip(np.minimum(low, u), np.maximum(high, u))
        # A stated dither under plain settings is sent as it is stated.
        if config.tracking.careful or not dither.any():
            free = free_path(u, len(self._pulse))
            probed = u + (probed - u) * Room(config).share(
                free, self._pulse @ (probed - u), self._noise
            )
        self._left, self.last = self._left - 1, probed - u
        return probed

    def stop(self) -> None:
        """End a probe that is under way."""
        self._left = 0


def _sizes(config: Config, planner: Planner, errors: Array) -> Array:
    """For each input, what stands out of the errors in one period, within `probe`."""
    pulse = np.diff(planner.step_response[: planner.layout.memory + 2], axis=0, prepend=0)
    effect = np.abs(pulse).max(axis=0) + np.finfo(float).eps * errors[:, None]
    sizes = (_SIGNAL_TO_NOISE * errors[:, None] / effect).min(axis=0)
    return np.minimum(sizes, [config.signals[name].largest_probe for name in config.inputs])

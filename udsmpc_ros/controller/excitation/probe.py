"""A short probe on top of control, which tells a changed plant from a load."""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.ranges import nearest_limits
from udsmpc_ros.controller.refresh.planner import Planner
from udsmpc_ros.learning.judging.changes import fewest_to_judge
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.scenarios import Models

# A move's effect in one period, as a multiple of the errors that it must stand out of.
_LOUDNESS = 1.5
# The pause after a probe, in probes. It grows by this factor for as long as the doubt is the same.
_PAUSE = 8
# Several moves may go the same way, so one takes only this share of the room to a limit.
_ROOM = 0.25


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

    @property
    def is_running(self) -> bool:
        """Whether the next input gets a probe."""
        return self._left > 0

    def consider(self, config: Config, planner: Planner, errors: Array, x: Array, now: int) -> None:
        """Start, unless that is not allowed, or errors of this size (n,) were lately probed."""
        is_same = self._errors is not None and (errors < _LOUDNESS**2 * self._errors).all()
        if self.is_running or config.shadow or (is_same and now < self._start + self._wait):
            return
        self._sizes = config.of_inputs("dither")
        if config.explore.enabled:
            self._sizes = np.where(self._sizes > 0, self._sizes, _sizes(config, planner, errors, x))
        if self._sizes.any():
            self._left = fewest_to_judge(planner.layout) + planner.layout.memory
            self._wait = _PAUSE * (self._wait if is_same else self._left)
            self._errors, self._start, self.last = errors, now, np.zeros(len(self.last))

    def added_to(self, config: Config, u: Array) -> Array:
        """The input with the next move. It is not taken beyond the range that may be explored."""
        dither = config.of_inputs("dither")
        sizes = np.where(dither > 0, dither, self._sizes * config.explore.enabled)
        low, high = np.transpose([config.signals[name].explore_range for name in config.inputs])
        moves = self._rng.choice([-1, 1], len(u)) * self._rng.uniform(0.5, 1, len(u))
        probed = (u + sizes * moves).clip(np.minimum(low, u), np.maximum(high, u))
        self._left, self.last = self._left - 1, probed - u
        return probed

    def stop(self) -> None:
        """End a probe that is under way."""
        self._left = 0


def _sizes(config: Config, planner: Planner, errors: Array, x: Array) -> Array:
    """For each input, what stands out of the errors, within `probe` and the room to the limits."""
    model, layout = planner.estimate, planner.layout
    response = step_responses(layout, Models(model.A[None], model.B[None]), layout.memory + 2)[0]
    effect = (
        np.abs(np.diff(response, axis=0, prepend=0)).max(axis=0)
        + np.finfo(float).eps * errors[:, None]
    )
    low, high = nearest_limits(config)
    room = np.minimum(x - low, high - x).clip(0) * _ROOM
    sizes = (np.minimum(_LOUDNESS * errors, room)[:, None] / effect).min(axis=0)
    return np.minimum(sizes, [config.signals[name].largest_probe for name in config.inputs])

"""What to expect of a loop on its nominal model, where no limit binds."""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.scenarios import Models
from udsmpc_ros.tuning.linear_loop import STEPS, close, pulse_responses


class Expectation(NamedTuple):
    #: The standard deviation, at rest, of each state and of each input's change in a step.
    error: Array
    activity: Array
    #: The time constant, in steps, of an exponential that covers the error after a set-point step.
    settling: float


def expect(config: Config, law: Array, nominal: Models, noise: Array, spread: Array) -> Expectation:
    """For a law over [z, load, previous input, reference], and errors of size `noise` (n,)."""
    layout, gain = Layout(config), config.tracking.load_gain * config.tracking.offset_free
    n, loop = layout.n, close(layout, law, nominal, nominal, gain)
    tracked = np.flatnonzero(config.of_states("weight") > 0)
    signals = np.concatenate([np.arange(n), layout.size + n + np.arange(layout.m)])
    pulses = np.hstack([loop.of_noise * noise, loop.of_reference[0][:, tracked] * spread[tracked]])
    sizes = np.broadcast_to(1 / spread[:, None], (len(spread), pulses.shape[1]))
    responses = pulse_responses(loop.dynamics, signals, pulses[None], sizes)[0]
    with np.errstate(over="ignore", invalid="ignore"):  # An unstable loop may overflow.
        of_noise, steps = responses[:, :, :n], responses[:, tracked, n:].cumsum(axis=0)
        changes = np.diff(of_noise[:, n:], axis=0, prepend=0)
        left = (np.abs(steps - steps[-1]) / spread[tracked, None]).max(axis=(1, 2), initial=0)
        error, activity = (
            np.sqrt((part**2).sum(axis=(0, 2))) for part in (of_noise[:, :n], changes)
        )
    return Expectation(error, activity, float(np.fmin(2 * left.sum() + 1, STEPS)))

"""Whether the data shows how the plant responds over a long horizon.

A controller that holds a set-point cancels the slow part of whatever is added to its input. Its log
then shows the quick modes alone, and the sampled models part ways further ahead.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.scenarios import Models

# So many sampled models are compared.
_SAMPLES = 24
# From this share of a step response, their disagreement costs a good part of a saving.
_UNSURE = 0.1
# A log that shows it holds each level for this share of the horizon, and lasts so many horizons.
_HOLD, _LOGGED = 1.0, 10


def slow_mode_warnings(config: Config, samples: Models, sizes: Array) -> list[str]:
    """For the states whose step response is unsure. `sizes` (m,) holds each input's spread."""
    some = samples.take(np.arange(min(len(samples), _SAMPLES)))
    steps = step_responses(Layout(config), some, config.horizon) * sizes
    usual = np.median(steps, axis=0)
    apart = np.median(np.abs(steps - usual).max(axis=(1, 3)), axis=0)
    shares = apart / np.abs(usual).max(axis=(0, 2)).clip(1e-300) * (config.of_states("weight") > 0)
    if shares.max() < _UNSURE:
        return []
    names = " and ".join(np.array(config.states)[shares >= _UNSURE])
    ahead = config.horizon * config.period
    return [
        f"The data hardly shows the slow response of {names}: its models disagree by "
        f"{shares.max():.0%} on what an input does over {duration(ahead)}, so plans that far ahead "
        f"are poor. Record {duration(_LOGGED * ahead)} in which the set-point steps across the "
        f"band, and stays at each level for about {duration(_HOLD * ahead)}."
    ]

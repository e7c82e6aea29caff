"""A check of the slow mode's identifiability, by the bootstrap's spread of the step response.

A controller that holds a set-point cancels the slow part of whatever is added to its input. Its log
then shows the quick modes alone, and the sampled models part ways further ahead.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.durations import duration
from udsmpc_ros.data.layout import Layout
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.scenarios import Models

# This many sampled models are compared.
_SAMPLES = 24
# From this share of a step response, their disagreement costs a good part of a saving.
_UNSURE = 0.1
# A log shows no slow move if its mean over half a horizon has less than this share of its spread.
_SLOW_SHARE = 0.4
#: A log that shows it lasts this many horizons.
LOGGED_HORIZONS = 10


def slow_mode_warnings(config: Config, samples: Models, sizes: Array, x: Array) -> list[str]:
    """For the states whose slow response is unsure, given their readings `x` (K, n) in the data.

    `sizes` (m,) holds each input's spread.
    """
    some = samples.take(np.arange(min(len(samples), _SAMPLES)))
    steps = step_responses(Layout(config), some, config.horizon) * sizes
    usual = np.median(steps, axis=0)
    apart = np.median(np.abs(steps - usual).max(axis=(1, 3)), axis=0)
    is_unsure = apart > _UNSURE * np.abs(usual).max(axis=(0, 2))
    if config.model.fit == "output_error":  # Its samples cannot doubt a mode that it has left out.
        slow = uniform_filter1d(x, max(config.horizon // 2, 1), axis=0)
        is_unsure |= slow.std(axis=0) < _SLOW_SHARE * x.std(axis=0)
    names = np.array(config.states)[is_unsure & (config.of_states("weight") > 0)]
    ahead = config.horizon * config.period
    return [
        f"The data hardly shows what an input does to {' and '.join(names)} over "
        f"{duration(ahead)}, so plans that far ahead are poor. Record "
        f"{duration(LOGGED_HORIZONS * ahead)} in which the set-point steps across the band, and "
        f"stays at each level for about {duration(ahead)}."
    ] * bool(len(names))

"""Where to take a NARX model's Jacobian linearisation, for the tuning and the checks.

The choice is a heuristic of ours: the transition at the upper quartile of the features' slopes.
"""

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.learning.model import Model

# It is where the features' slopes are at this quantile of their size. At a standstill, where they
# are least, a base's tangent could not move it sideways.
_QUANTILE = 0.75
# This many transitions, evenly spaced, are enough to place a quartile.
_SPACED = 200
# Steps after which a base has about the speed that its inputs call for.
_SETTLING = 15


def spaced(rows: Transitions) -> Array:
    """Some regressors from all over the data."""
    return rows.regressors[:: len(rows) // _SPACED + 1]


def operating_point(config: Config, model: Model, rows: Transitions) -> Array:
    """A regressor of the data at which the features matter."""
    regressors, n = spaced(rows), len(model.weights)
    slopes = model.jacobians(regressors)[1] - model.weights[:, : regressors.shape[1]]
    sizes = np.linalg.norm(slopes * model.sizes / model.sizes[:n, None], axis=(1, 2))
    point = regressors[np.argsort(np.nan_to_num(sizes))[int(_QUANTILE * len(sizes))]]
    return point if config.path.speed is None else _at_path_speed(config, model, point)


def _at_path_speed(config: Config, model: Model, point: Array) -> Array:
    """The point with its inputs scaled until the base moves as fast as it will on a path."""
    layout, places = model.terms.layout, [config.states.index(x) for x in config.path.states[:2]]
    z = layout.at_rest(point[: layout.n], u := point[layout.size :], point[layout.newest_measured])
    for _ in range(_SETTLING):
        before, z = z, layout.advance(z, u, model.predict(np.concatenate([z, u])))
    speed = np.linalg.norm((z - before)[places]) / config.period
    factor = config.path.speed / speed if speed > 0 else 1.0
    return point * np.where(layout.is_input, factor, 1.0)

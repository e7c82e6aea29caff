"""A trust region from ensemble disagreement: how far beyond its data a model may be used.

The bootstrap of one structure is too sure out there, since every sample has the same terms, and
others would have fitted the data as well. So past the edge of the data, each sample goes on bending
by a factor of its own, drawn from a prior:

    tangent(edge + d) = tangent(edge) + factor (its tangent at edge + d - tangent(edge)).

The samples of a model that has shown no curvature agree everywhere. The data still says nothing of
places many times further off than it is wide, so the radius is capped. One fit has no cap.
"""

from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.buffer import Transitions
from udsmpc_ros.learning.judging.visits import AVERAGED
from udsmpc_ros.learning.model import Model
from udsmpc_ros.learning.responses import step_responses
from udsmpc_ros.learning.scenarios import Models

# The prior on the factor, as equally likely values: from no further bend to twice as much.
_FACTORS = np.linspace(0.0, 2.0, 6)
# The samples agree while their step responses' standard deviation is within this share of the
# response at the edge. A tuned loop stands a gain that is off by about as much.
_AGREEING = 0.5
# The distances that are tried, in widths of the data. The least is always allowed, or no move
# could teach it more. The most is the limit of a linear model.
_DISTANCES = 0.1 * 2.0 ** np.arange(0, 5, 0.5)
# Responses are compared over this many steps past the delay.
_STEPS = 10


class Trust(NamedTuple):
    """For each state, below and above, (2, n): the data's edge, and how far past it to trust.

    Distances are in widths of the data, from edge to edge.
    """

    edges: Array
    distances: Array


def trust_in(config: Config, model: Model, rows: Transitions) -> Trust | None:
    """Of a model with these data, or None if there is no limit."""
    if config.model.source != "bootstrap" or len(rows) < 2 * AVERAGED:
        return None
    n, outward = len(config.states), (-1.0, 1.0)
    trust = Trust(np.zeros((2, n)), np.outer(outward, np.full(n, np.inf)))
    for i, name in enumerate(config.states):
        # The terms of an angle hold all the way round, and a path keeps its own pace.
        signal, values = config.signals[name], rows.regressors[:, i]
        if signal.weight > 0 and not signal.wrap and name not in config.path.states:
            ends = np.argsort(values)[[AVERAGED - 1, -AVERAGED]]
            trust.edges[:, i] = values[ends]
            for side, row in enumerate(ends if (width := np.ptp(values[ends])) else ()):
                way = outward[side] * width * (model.terms.layout.signal == i)
                trust.distances[side, i] = outward[side] * _agreed(model, rows.regressors[row], way)
    return trust if np.isfinite(trust.distances).any() else None


def _agreed(model: Model, edge: Array, way: Array) -> float:
    """The largest multiple of `way` from the regressor `edge` at which the samples agree."""
    if not model.features:
        return float(_DISTANCES[-1])
    layout, points = model.terms.layout, edge + np.outer([0, *_DISTANCES], way)
    #: (factors, points, n, nz + m)
    slopes = np.array([model.sample(j).jacobians(points)[1] for j in range(len(_FACTORS))])
    with np.errstate(all="ignore"):
        bent = slopes[:, :1] + _FACTORS[:, None, None, None] * (slopes - slopes[:, :1])
        flat = np.nan_to_num(bent.reshape(-1, *bent.shape[2:]))
        tangents = Models(flat[:, :, : layout.size], flat[:, :, layout.size :])
        responses = step_responses(layout, tangents, layout.delay + _STEPS)
        sizes = model.sizes[-layout.m :] / model.sizes[: layout.n, None]
        responses = (responses * sizes).reshape(*bent.shape[:2], -1)
        responses = responses - responses[:, :1] + (usual := responses[:, 0].mean(axis=0))
        apart = np.linalg.norm(responses[:, 1:].std(axis=0), axis=1)
        agree = apart <= _AGREEING * np.linalg.norm(usual)
    return float(_DISTANCES[-1 if agree.all() else max(agree.argmin() - 1, 0)])

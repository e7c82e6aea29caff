"""A path's shape: Gaussian smoothing where it is rough, and its cusps."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from udsmpc_ros.arrays import Array

# In tolerances: the spacing of the samples.
_SPACING = 0.5
# In tolerances: the standard deviation of the smoothing kernel.
_KERNEL = 3.0
# The samples over which roughness is judged.
_WINDOW = 17
# In radians: a path is rough where it turns to and fro by this much within them.
_ROUGH = 0.4
# Jitter lengthens a path most where it halts. Each pass spaces the samples anew, and undoes more.
_PASSES = 4
#: Past this many samples, their spacing grows.
MOST_SAMPLES = 100_000
# A corner of more rad than this is a cusp, at which a base stops and turns.
_CUSP = 2.0


def arc_lengths(points: Array) -> Array:
    """From the first of the points (K, 2) to each."""
    return np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])


def resampled(points: Array, spacing: float) -> Array:
    """Evenly spaced points from the first to the last, at most `spacing` apart."""
    along = arc_lengths(points)
    arcs = np.linspace(0, along[-1], min(int(along[-1] / spacing) + 2, MOST_SAMPLES))
    return np.transpose([np.interp(arcs, along, own) for own in points.T])


def smoothed(points: Array, tolerance: float) -> Array:
    """Without a grid's stairs or a localiser's jitter, and nowhere further than `tolerance` off.

    The ends stay, and so do curves and corners that turn one way. The smoother is Tukey's twicing,
    2 G - G G for a Gaussian filter G, which does not shrink a curve as G alone does.
    """
    if not tolerance or len(points) < 4:
        return points
    path = samples = resampled(points, _SPACING * tolerance)
    for _ in range(_PASSES):
        if len(path) < 4 or not (shares := _roughness(path)).any():
            break
        once = _filtered(path)
        path = path + shares[:, None] * (2 * once - _filtered(once) - path)
        path = resampled(path, _SPACING * tolerance)
    return points if path is samples else _within(path, samples, tolerance)


def split_at_cusps(points: Array) -> list[Array]:
    """The stretches between them. Each starts where the last ends."""
    points = points[np.diff(arc_lengths(points), prepend=-1) > 1e-9]
    cusps = (np.flatnonzero(np.abs(_turns(points)) > _CUSP) + 1).tolist()
    return [points[first : last + 1] for first, last in zip([0, *cusps], [*cusps, len(points)])]


def _turns(points: Array) -> Array:
    """The angle by which the path turns left at each inner point, (K - 2,)."""
    steps = np.diff(points[:, 0] + 1j * points[:, 1])
    return np.angle(steps[1:] * steps[:-1].conj())


def _roughness(path: Array) -> Array:
    """For each point, from 0 where the path turns one way to 1 where it turns to and fro."""
    turns = np.pad(_turns(path), 1)
    total, net = uniform_filter1d([np.abs(turns), turns], _WINDOW, mode="constant") * _WINDOW
    is_rough = (total - np.abs(net) > _ROUGH).astype(float)
    return np.asarray(2 * gaussian_filter1d(is_rough, _KERNEL / _SPACING)).clip(0, 1)


def _filtered(path: Array) -> Array:
    """Mirrored through each end, so that the ends stay."""
    sigma = _KERNEL / _SPACING
    margin = int(4 * sigma) + 1
    padded = np.pad(path, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, sigma, axis=0)[margin:-margin])


def _within(path: Array, samples: Array, tolerance: float) -> Array:
    """With each point that has strayed drawn back toward the nearest sample."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(samples, balanced_tree=False).query(path)
    shares = tolerance / np.maximum(distances, tolerance)
    return np.asarray(samples[nearest] + shares[:, None] * (path - samples[nearest]))

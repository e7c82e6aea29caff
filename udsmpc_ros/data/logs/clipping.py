"""Readings at the end of their sensor's range. A fit to them finds too little gain."""

from dataclasses import replace

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.logs.recording import Recording

# A reading may be clipped if it stays at its extreme for this many samples in a row.
_IN_A_ROW = 12
# It must repeat there this many times as often as elsewhere, since a coarse sensor repeats at every
# value.
_MORE_OFTEN = 5.0
# It must also get there at this share of its usual pace in a move. A lag that settles creeps up.
_ABRUPT = 0.1


def without_clipped(log: Recording, config: Config) -> Recording:
    """With a note on each clipped sensor. Under `tuning.auto` those samples are left out."""
    usable, notes = log.usable.copy(), []
    for name, x in zip(config.states, log.x.T):
        known = x[np.isfinite(x)]
        for end in {known.min(), known.max()} if len(known) else ():
            if (is_clipped := _clipped(x, end)).any():
                notes.append(
                    f"{name} stays at {end:g} in {is_clipped.mean():.0%} of the log, as a sensor "
                    "does at the end of its range, or a rig at a stop. "
                    + "Those samples are left out. " * config.tuning.auto
                    + "Keep its set-point and limits short of that value."
                )
                usable &= ~((is_clipped | np.roll(is_clipped, 1)) & config.tuning.auto)
    return replace(log, usable=usable, notes=log.notes + notes)


def _clipped(x: Array, end: float) -> Array:
    """A mask of the samples at this `end`, if it is a sensor's. A rest before the first move, and
    a standstill at zero, are none."""
    is_there = (x == end) & np.logical_or.accumulate(x != end) & (end != 0)
    edges = np.flatnonzero(np.diff(is_there, prepend=False, append=False))
    starts = edges[::2][edges[1::2] - edges[::2] >= _IN_A_ROW]
    if not len(starts):
        return np.zeros(len(x), dtype=bool)
    moves = np.abs(np.diff(x))
    _, repeats = np.unique(
        x[1:][(moves == 0) & (x[1:] != end) & (x[1:] != x[0])], return_counts=True
    )
    pace = np.nanmedian(moves[moves > 0])
    is_abrupt = np.nanmedian(moves[starts - 1]) >= _ABRUPT * pace
    is_singular = is_there.sum() > _MORE_OFTEN * repeats.max(initial=0)
    return np.asarray(
        is_there & is_abrupt & is_singular & ((moves == 0)[~is_there[1:]].mean() < 0.5)
    )

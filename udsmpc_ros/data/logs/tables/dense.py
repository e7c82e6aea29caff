"""The samples of a table that has every signal in each row.

Rows go through the node's sampler one by one. Within a long stretch of whole, evenly spaced rows
its answer is known in advance, and is worked out for all of them at once. A test holds the two
together.
"""

import math
from collections.abc import Iterator

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.data.live.sampling import Sample, Sampler
from udsmpc_ros.data.logs.progress import progress

# The sampler judges a sensor's pace by fewer rows than these. It gets them at a stretch's two ends.
_SETTLING = 32
# Rows are taken this many at a time, which bounds the memory.
_BLOCK = 1 << 18
# Rows of one period may be this share off it, and still be no faster sensor to the sampler.
_JITTER = 0.24
# Faster rows must keep to their grid within this share of their spacing.
_ON_GRID = 0.01


def dense_samples(
    config: Config, sampler: Sampler, times: Array, table: Array
) -> Iterator[Sample | Array | None]:
    """Single samples, and arrays with a row of time, x, w, u, periods and truth for each."""
    if not (known := ~np.isnan(times)).all():
        times, table = times[known], table[known]
    steps = np.diff(times)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else config.period
    longest = max(1.5 * usual, usual + config.timing.tolerance * config.period)
    n, m = len(config.states), len(config.inputs)

    def feed(k: int) -> Sample | None:
        time, cells = float(times[k]), list(enumerate(table[k].tolist()))
        if k and steps[k - 1] > longest:  # Nobody knows what the input did in the missing rows.
            sampler.feed([(n + i, math.nan) for i in range(m)], float(times[k - 1]) + usual)
        # An empty state cell is a message that never came.
        present = [cell for cell in cells[:n] if math.isfinite(cell[1])]
        sample = sampler.feed(cells[n + m :] + present, time)
        sampler.feed(cells[n : n + m], time)
        return sample

    stride = max(round(config.period / usual), 1)
    spacing = config.period / stride
    leeway = spacing * min(config.timing.tolerance, _JITTER if stride == 1 else _ON_GRID)
    is_even = (np.abs(steps - spacing) < leeway) & (steps <= longest)
    is_even &= np.isfinite(table[1:]).all(axis=1)
    odd_rows = np.concatenate([[0], np.flatnonzero(~is_even) + 1, [len(times)]])
    for block in progress(range(0, len(times), _BLOCK), "sample"):
        k, end, may_leap = block, min(block + _BLOCK, len(times)), True
        while k < end:
            yield (sample := feed(k))
            if sample is not None and sample.true and may_leap:
                following = int(odd_rows.searchsorted(k, "right"))
                count = (min(int(odd_rows[following]), end) - _SETTLING - k) // stride
                if k - odd_rows[following - 1] > _SETTLING and count * stride > _SETTLING:
                    rows = slice(k, k + count * stride + 1)
                    drift = times[rows][::stride] - config.period * np.arange(count + 1)
                    if may_leap := stride == 1 or bool(np.ptp(drift) < _ON_GRID * spacing):
                        yield _at_once(config, sampler, times[rows], table[rows], stride)
                        sampler.restart()
                        feed(k := k + count * stride)
            k += 1


def _at_once(config: Config, sampler: Sampler, times: Array, table: Array, stride: int) -> Array:
    """Every `stride`th row after the first, with each input's mean over the rows before it."""
    n, m = len(config.states), len(config.inputs)
    u, count, blended = table[:-1, n : n + m], (len(times) - 1) // stride, 0
    if stride > 1:
        shares = np.diff(times).reshape(count, stride) / np.diff(times[::stride])[:, None]
        held = np.ones(count)  # The least share of a period for which some input held one value.
        for values in u.T:
            is_new = np.diff(values, prepend=np.nan) != 0
            is_new[::stride] = True
            starts = np.flatnonzero(is_new)
            runs = np.add.reduceat(shares.ravel(), starts)
            held = np.minimum(held, np.maximum.reduceat(runs, np.flatnonzero(starts % stride == 0)))
        blended = int((held < 1 - config.timing.tolerance).sum())
        u = u.reshape(count, stride, m)
        u = u[:, 0] + np.einsum("ks,ksm->km", shares, u - u[:, :1])  # Exact where it is constant.
    sampler.tally.accept(float(times[-1] - times[0]), blended, count)
    rows = table[stride::stride]
    return np.column_stack(
        [times[stride::stride], rows[:, :n], rows[:, n + m :], u, np.ones((count, 2))]
    )

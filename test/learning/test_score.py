import numpy as np
import pytest
from scipy.signal import lfilter

from udsmpc_ros.learning.score import innovation_variance


@pytest.mark.parametrize("pole", [0.0, 0.9, 1.0])
@pytest.mark.parametrize("count", [300, 15_000])
def test_innovations_are_what_lags_and_moving_averages_leave(pole, count):
    errors = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=count))
    errors -= errors[0]
    lags = [np.pad(errors, (lag, 0))[:count] for lag in range(1, 5)]
    averages = [lfilter([1 / span], [1, 1 / span - 1], lags[0]) for span in (4, 12, 36, 108)]
    design = np.column_stack([*lags, *averages, np.ones(count)])[100:]
    residuals = errors[100:] - design @ np.linalg.lstsq(design, errors[100:], rcond=None)[0]
    kept = np.sort(residuals**2)[:-1]
    found = innovation_variance(np.arange(count), errors[:100, None], errors[100:, None], steps=0)
    assert found == pytest.approx([kept.sum() / (len(kept) - 9)], rel=1e-7)

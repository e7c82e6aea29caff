import numpy as np
import pytest
from scipy.linalg import lstsq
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


def test_periods_after_a_gap_are_left_out_and_other_states_are_regressors():
    errors = np.random.default_rng(0).normal(size=(400, 2))
    errors[1:, 1] += errors[:-1, 0]
    errors -= errors[0]
    index = np.arange(400) + 7 * (np.arange(400) >= 50) + 7 * (np.arange(400) >= 200)
    known = np.r_[54:200, 204:400]
    lags = [np.pad(errors, ((lag, 0), (0, 0)))[:400] for lag in range(1, 5)]
    averages = [lfilter([1], [1, 1 / span - 1], lags[0], axis=0) for span in (4, 12, 36, 108)]
    found = innovation_variance(index, errors[:50], errors[50:], steps=2)
    for i in range(2):
        own = [part[:, i] for part in (*lags, *averages)]
        design = np.column_stack([*own, lags[0][:, 1 - i], np.ones(400)])[known]
        residuals = errors[known, i] - design @ lstsq(design, errors[known, i])[0]
        kept = np.sort(residuals**2)[:-3]
        assert found[i] == pytest.approx(kept.sum() / (len(kept) - 10), rel=1e-7)

"""The critical values keep the one false-alarm rate, however often a finding is looked for."""

import numpy as np
import pytest

from udsmpc_ros.significance import FALSE_ALARM, Z_MONITOR, Z_ONCE, Z_SEARCH, critical_value


@pytest.mark.parametrize("tries", [1, 40, 400])
def test_noise_passes_the_best_of_many_tries_at_the_stated_rate(tries):
    rng = np.random.default_rng(tries)
    best = np.concatenate([rng.standard_normal((10_000, tries)).max(axis=1) for _ in range(6)])
    assert (best > critical_value(tries)).mean() == pytest.approx(FALSE_ALARM, rel=0.4)


def test_the_released_thresholds_are_what_the_rate_gives():
    assert (Z_ONCE, Z_SEARCH, Z_MONITOR) == (3.0, 4.0, 5.0)

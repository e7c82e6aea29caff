import numpy as np
import pytest
from scipy.signal import lfilter

from udsmpc_ros.data.filters import filtered


@pytest.mark.parametrize("shape", [(1,), (2, 3), (300,), (300, 2)])
@pytest.mark.parametrize("denominator", [[1.0], [1.0, -1.0], [1.0, -1.6, 0.8]])
def test_a_filter_is_scipys(shape, denominator):
    series, numerator = np.random.default_rng(0).normal(size=shape), np.array([0.2, 0.0, -1, 0.5])
    expected = lfilter(numerator, [*denominator, 0.0], series, axis=0)
    assert filtered(numerator, np.array(denominator), series) == pytest.approx(expected, abs=1e-11)

import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from udsmpc_ros import ConfigError, sample_size, supported_risk


def test_the_papers_sizes():
    assert sample_size(epsilon=0.03, beta=1e-5, d=26) == 1776
    assert sample_size(epsilon=0.1, beta=1e-5, d=26) == 523


@given(st.integers(2, 60), st.integers(1, 9), st.integers(1, 20))
def test_it_is_the_least_that_exact_arithmetic_allows(percent, digits, d):
    epsilon, beta = Fraction(percent, 101), Fraction(1, 10**digits)

    def tail(count):
        return sum(
            math.comb(count, i) * epsilon**i * (1 - epsilon) ** (count - i) for i in range(d)
        )

    count = sample_size(float(epsilon), float(beta), d)
    assert tail(count) <= beta < tail(count - 1)
    least = supported_risk(count, float(beta), d)
    assert binom.cdf(d - 1, count, least) == pytest.approx(float(beta), rel=1e-8, abs=0)


@pytest.mark.parametrize(("epsilon", "d"), [(1e-5, 26), (1e-4, 381), (1e-3, 20_000)])
def test_both_directions_stay_exact_in_the_millions(epsilon, d):
    count = sample_size(epsilon, 1e-9, d)
    assert count > 10**6
    assert binom.cdf(d - 1, count, epsilon) <= 1e-9 < binom.cdf(d - 1, count - 1, epsilon)
    assert supported_risk(count, 1e-9, d) <= epsilon < supported_risk(count - 1, 1e-9, d)


def test_fewer_scenarios_than_variables_support_nothing():
    assert supported_risk(25, 1e-5, 26) == 1


@pytest.mark.parametrize("arguments", [(0, 0.1, 1), (math.nan, 0.1, 1), (0.1, 1, 1), (0.1, 0.1, 0)])
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(ConfigError):
        sample_size(*arguments)

"""The thresholds of statistical tests, from one false-alarm rate by Bonferroni's correction.

A finding that is looked for `tries` times must hold by  z = Phi^-1(1 - FALSE_ALARM / tries)
standard errors. Chance then gives it, in any of the tries, no more often than FALSE_ALARM.
"""

from statistics import NormalDist

#: The one-sided chance of three standard deviations, as on a Shewhart chart.
FALSE_ALARM = 1.35e-3


def critical_value(tries: int) -> float:
    """z, to one decimal. The tries are only known roughly, and z grows slowly with them."""
    return round(NormalDist().inv_cdf(1 - FALSE_ALARM / tries), 1)


#: For a test that is made once.
Z_ONCE = critical_value(1)
#: For the best of a search over some dozens of lags, signals, models or periods.
Z_SEARCH = critical_value(40)
#: For a test that goes on in every period, over thousands of them.
Z_MONITOR = critical_value(5000)
#: A lead in BIC that Kass and Raftery call very strong evidence: odds of 150 to 1.
DECISIVE_BIC = 10.0

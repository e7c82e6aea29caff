"""The library of candidate terms for a NARX model, as expressions that a user could have written.

    a * b,  a^2                          products
    sin(q), cos(q), a * sin(q), ...      for an angle q
    hypot(a - k, w),  exp((a - k) / w)   a bend of one signal: a smooth corner, or a steady growth
    b * tanh((a - k) / w),  b * exp(..)  a gain of b that is scheduled on a

Each has a value everywhere. No exponential is of an input, which one step can take far beyond the
data, where its gain would soar or turn over. The gain of a corner levels off.
"""

import math
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.expression import is_operand

# A candidate's gain counts by these factors. Of two that fit alike, the one with fewer constants
# to choose is likelier to be the physics, and to hold beyond the data.
_PRODUCT, _BEND, _SCHEDULE = 1.0, 0.9, 0.8
# Where corners are placed, and how wide they are, as shares of a signal's range.
_CORNERS, _CORNER_WIDTH = (0.1, 0.3, 0.5, 0.7, 0.9), 0.125
# The same for the gain schedules. They are wider and fewer, since each multiplies another signal.
_SCHEDULES, _SCHEDULE_WIDTH = (0.2, 0.5, 0.8), 0.25
# An exponential grows by e over these shares of the range.
_GROWTHS = (-0.5, -0.25, 0.25, 0.5)
# The schedules number seven for each ordered pair of signals. Beyond this many signals, trying them
# would take most of a refresh.
_MOST_SCHEDULED = 8
# A signal enters a product as it is if zero lies within this many of its ranges. Further off, as
# for a temperature in kelvin, the product would nearly repeat its other factor.
_NEAR_ZERO = 3.0


class Candidate(NamedTuple):
    """Terms that are taken or left together. Each is a product of factors."""

    terms: tuple[tuple[str, ...], ...]
    preference: float

    @property
    def texts(self) -> list[str]:
        """The expression of each term."""
        return [f"{own[0]}^2" if own == (own[0], own[0]) else " * ".join(own) for own in self.terms]


def candidates(config: Config, signals: Array) -> list[Candidate]:
    """For data with these values of the states, inputs and measured signals, (K, n + m + p)."""
    names = config.states + config.inputs + config.measured
    # How a base moves does not depend on where it is.
    ranges = {
        name: (float(low), float(high))
        for name, low, high in zip(names, signals.min(axis=0), signals.max(axis=0))
        if high - low > 1e-9 * abs(high)
        and name not in config.path.states[:2] + config.held
        and is_operand(name)
    }
    angles = [name for name in config.states if config.signals[name].wrap and name in ranges]
    plain = {name: _factor(name, *own) for name, own in ranges.items() if name not in angles}
    found = [
        Candidate(((a, b),), _PRODUCT) for a, b in combinations_with_replacement(plain.values(), 2)
    ]
    for angle in angles:  # A rotation has both, even if the data has seen too little to show it.
        turns = (f"cos({angle})", f"sin({angle})")
        found += [Candidate(((turn,),), _PRODUCT) for turn in turns]
        found += [Candidate(tuple((a, t) for t in turns), _PRODUCT) for a in plain.values()]
    growths = {name: _growths(name, *ranges[name]) * (name not in config.inputs) for name in plain}
    for name in plain:
        bends = _corners(name, *ranges[name]) + growths[name]
        found += [Candidate(((bend,),), _BEND) for bend in bends]
    for name, other in permutations(plain, 2) if len(plain) <= _MOST_SCHEDULED else ():
        schedules = _schedules(name, *ranges[name]) + growths[name]
        found += [Candidate(((plain[other], own),), _SCHEDULE) for own in schedules]
    return found


def _factor(name: str, low: float, high: float) -> str:
    is_near_zero = max(low, -high) <= _NEAR_ZERO * (high - low)
    return name if is_near_zero else _shifted(name, (low + high) / 2, high - low)


def _corners(name: str, low: float, high: float) -> list[str]:
    width = _rounded(_CORNER_WIDTH * (high - low))
    shifted = (_shifted(name, low + share * (high - low), high - low) for share in _CORNERS)
    return [f"hypot({own.strip('()')}, {width})" for own in shifted]


def _schedules(name: str, low: float, high: float) -> list[str]:
    width = _rounded(_SCHEDULE_WIDTH * (high - low))
    shifted = (_shifted(name, low + share * (high - low), high - low) for share in _SCHEDULES)
    return [f"tanh({own} / {width})" for own in shifted]


def _growths(name: str, low: float, high: float) -> list[str]:
    shifted = _shifted(name, (low + high) / 2, high - low)
    return [
        f"exp({'-' * (share < 0)}{shifted} / {_rounded(abs(share) * (high - low))})"
        for share in _GROWTHS
    ]


def _shifted(name: str, centre: float, width: float) -> str:
    """`name` less a centre, which is rounded to a tenth of the width or finer."""
    centre = round(centre, 1 - math.floor(math.log10(width)))
    return f"({name} {'-' if centre > 0 else '+'} {abs(centre):.12g})" if centre else name


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")

"""Which of a log's series are states and which are inputs: as the user says, or by a guess."""

import re
from collections.abc import Sequence

import numpy as np

from udsmpc_ros.arrays import ROUNDING, Array
from udsmpc_ros.config.sections import Timing
from udsmpc_ros.data.filters import filtered
from udsmpc_ros.errors import ConfigError
from udsmpc_ros.offline.identify.survey import Candidate

_INPUT = re.compile(
    r"^[uq]_?(\d*|in)$|^(?-i:u[A-Z_])|cmd|command|input|heater|tau|torque|effort|pwm|valve|pump"
    r"|throttle|duty|force|switch|relay|^(mv|op|co)$",
    re.I,
)
_STATE = re.compile(r"^[xyt]_?\d*$|temp|speed|pos|level|angle|veloc|odom|sensor|^pv$", re.I)
_SET_POINT = re.compile(
    r"set.?point|reference|target|desired|(^|[\W_])(sp|ref|des)\d*([\W_]|$)", re.I
)
# In a PLC's or a historian's tag the last part decides: TEMP_LOOP.Out drives VALVE_LOOP.PV.
_OUTPUT_TAG = re.compile(
    r"[.:/](op|co|cv|cveu|mv|lmn|out|output)([_ (][^.:/]*|\d*)$|(?-i:[_ -](OP|CO|CV|MV))$"
    r"|(controller|pid)[_ ]?out(put)?$|output\.(value|val|scaled|cv)$",
    re.I,
)
_PROCESS_TAG = re.compile(r"[.:/_ -]pv(\.\w+)?$", re.I)
_STAMP = re.compile(r"header\W(stamp|seq)|stamp\W(n?secs?|nanosec)$", re.I)
# A guess takes at most this many states and this many inputs, and a note lists no more.
_MOST_SIGNALS = 12
# States can share a sample if they are this share of its interval apart, as by default.
_TOGETHER = Timing().tolerance
# A command holds in most rows, and then jumps by this share of its range or more. A coarse sensor
# holds too, but moves by its last digit.
_HOLDS, _JUMP = 0.5, 0.08
# An input's score is about 2 for its name, 2 for its steps, and up to 1 for what it predicts. One
# that falls short of the best by this much lacks one of those.
_LESS_SURE = 1.5
# A state follows an input from this correlation.
_FOLLOWS = 0.5
# Causes are judged on this many rows, which bounds the time.
_MOST_ROWS = 5000
# They are judged from this many past values of each series.
_LAGS = 3


def roles(
    candidates: list[Candidate], states: Sequence[str], inputs: Sequence[str], notes: list[str]
) -> tuple[list[Candidate], list[Candidate]]:
    """The states and the inputs. Either list may come out empty."""
    said_states, said_inputs = (_named(candidates, names) for names in (states, inputs))
    if both := [c.name for c in said_states if any(c is other for other in said_inputs)]:
        raise ConfigError(f"{both[0]} is in both --states and --inputs; it can be only one.")
    if said_states and said_inputs:
        return said_states, said_inputs
    rest = [c for c in candidates if not any(c is other for other in said_states + said_inputs)]
    reasons = [_why_no_signal(candidate, rest[:place]) for place, candidate in enumerate(rest)]
    if left_out := [f"{c.name} ({why})" for c, why in zip(rest, reasons) if why]:
        notes.append(f"Left out: {', '.join(left_out[:_MOST_SIGNALS])}.")
    rest = [candidate for candidate, why in zip(rest, reasons) if not why][: 4 * _MOST_SIGNALS]
    causes = _net_causes(rest + said_states + said_inputs)[: len(rest)]
    causes[[_is_reading(candidate) for candidate in rest]] = -np.inf
    scores = np.array([_looks_like_input(candidate, rest) for candidate in rest]) + causes
    is_input = scores > 1
    if not said_inputs and not is_input.any() and rest and (causes.max() > 0.5):
        is_input = causes == causes.max()
    if not said_states and is_input.all() and len(rest) + len(said_inputs) > 1 and rest:
        is_input[scores.argmin()] = False
    found = said_inputs or [c for c, taken in zip(rest, is_input) if taken][:_MOST_SIGNALS]
    others = [c for c, taken in zip(rest, is_input) if not taken]
    return said_states or _measured_together(others, found, notes)[:_MOST_SIGNALS], found


def simpler_roles(
    states: list[Candidate], inputs: list[Candidate], may_drop: tuple[bool, bool]
) -> list[tuple[list[Candidate], list[Candidate]]]:
    """What to try if a guess gives no model: the surer inputs with the states that follow them,
    and then the surest pair. `may_drop` says whether the states, and the inputs, are a guess."""
    causes = _net_causes(inputs + states)[: len(inputs)]
    scores = np.array([_looks_like_input(own, states + inputs) for own in inputs]) + causes
    sure = [own for own, score in zip(inputs, scores) if score > scores.max() - _LESS_SURE]
    guesses = [(states, inputs)]
    for chosen, most in ((sure, len(states)), ([inputs[scores.argmax()]], 1)):
        chosen = chosen if may_drop[1] else inputs
        follows = np.array([max(_follows(state, own) for own in chosen) for state in states])
        order = np.argsort(-follows, kind="stable")
        count = min(max((follows > _FOLLOWS).sum(), len(chosen)), max(most, len(chosen)))
        guess = ([states[i] for i in order[:count]] if may_drop[0] else states, chosen)
        if not any(all(map(_are_same, guess, earlier)) for earlier in guesses):
            guesses.append(guess)
    return guesses[1:]


def _are_same(first: list[Candidate], second: list[Candidate]) -> bool:
    return list(map(id, first)) == list(map(id, second))


def _follows(state: Candidate, input_: Candidate) -> float:
    """The state's largest correlation with the input after a first-order lag of any length.

    Both are freed of their trend, since any two drifts correlate.
    """
    if (series := _on_one_clock([state, input_])) is None:
        return 0.0
    poles, u = np.exp(-1 / np.geomspace(1, len(series[1]), 12)), series[1] - series[1][0]
    both = np.transpose([series[0], *(filtered([1 - pole], [1, -pole], u) for pole in poles)])
    line = np.vander(np.linspace(-1, 1, len(u)), 2)
    both -= line @ np.linalg.lstsq(line, both, rcond=None)[0]
    y, lagged = both[:, 0], both[:, 1:].T
    sizes = np.linalg.norm(lagged, axis=1) * np.linalg.norm(y)
    return float(np.max(np.abs(lagged @ y) / sizes.clip(1e-300)))


def signal_name(candidate: Candidate) -> str:
    """A name that ROS accepts for a parameter."""
    return _plain(candidate.label)


def _plain(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")[:60] or "signal"


def _measured_together(
    states: list[Candidate], inputs: list[Candidate], notes: list[str]
) -> list[Candidate]:
    """The state that answers the inputs best, and those that can share a sample with it."""

    def joins(state: Candidate, lead: Candidate) -> bool:
        ours, theirs = (c.times if c.received is None else c.received for c in (state, lead))
        ours, theirs = np.sort(ours[: 20 * _MOST_ROWS]), theirs[:_MOST_ROWS]
        if len(theirs) < 2 or np.array_equal(ours[:_MOST_ROWS], theirs):
            return True
        after = np.minimum(ours.searchsorted(theirs), len(ours) - 1)
        apart = np.minimum(np.abs(ours[after] - theirs), np.abs(ours[after - 1] - theirs))
        return bool(np.quantile(apart, 0.75) <= _TOGETHER * abs(np.median(np.diff(theirs))))

    if all(joins(state, states[0]) and joins(states[0], state) for state in states):
        return states
    answers = [_tells([state, *inputs])[0][1:, 0].sum() for state in states]
    lead = states[int(np.argmax(answers))]
    if apart := [signal_name(state) for state in states if not joins(state, lead)]:
        notes.append(
            f"Left out, since they are not measured together with {signal_name(lead)}: "
            f"{', '.join(apart[:_MOST_SIGNALS])}. --states chooses others."
            " To use a slow one, name it as a state with a max_gap."
        )
    return [state for state in states if joins(state, lead)]


def _named(candidates: list[Candidate], names: Sequence[str]) -> list[Candidate]:
    """By name, header, position, topic, or topic:field. Commas may stand between several."""
    found: list[Candidate] = []
    for name in names:
        matches = [c for c in candidates if name.strip().casefold() in _spellings(c)]
        if not matches and "," in name:
            found += _named(candidates, name.split(","))
        elif len(matches) != 1:
            known = ", ".join(map(signal_name, matches or candidates))
            raise ConfigError(
                f"{name} names {len(matches) or 'no'} series of the log; use one of: {known}."
            )
        else:
            found += matches
    return found


def _spellings(candidate: Candidate) -> set[str]:
    where, names = candidate.where, {candidate.name, candidate.label}
    names |= set(map(_plain, names))
    if "column" in where:
        names |= {str(where["column"]), str(candidate.position)}
    else:
        names |= {where["topic"], f"{where['topic']}:{where['field']}"}
    return {name.casefold() for name in names}


def _why_no_signal(candidate: Candidate, earlier: list[Candidate]) -> str:
    values, steps = candidate.values, np.diff(candidate.values)
    if not steps.any():
        return "constant"
    if candidate.is_further_run:
        return "another run"
    if any(_is_copy(values, other.values) for other in earlier[-4 * _MOST_SIGNALS :]):
        return "a copy"
    line = np.linspace(values[0], values[-1], len(values))
    # Any two values lie on a line, and an input that is logged on change may have no more.
    if _STAMP.search(candidate.label) and candidate.position is not None:
        return "a time"
    if len(steps) > 1 and (steps > 0).all() and np.abs(values - line).max() < 0.01 * np.ptp(values):
        return "a counter"
    return "a set-point" if _SET_POINT.search(candidate.label) else ""


def _is_copy(values: Array, other: Array) -> bool:
    """Whether it is the other in another unit, or from another origin, as an error is."""
    if len(values) != len(other) or not np.ptp(other):
        return False
    if len(np.unique(values[:_MOST_ROWS])) <= 2:  # Any two series of two values may be alike so.
        return np.array_equal(values, other)
    return bool(abs(np.corrcoef(values, other)[0, 1]) > 1 - ROUNDING)


def _is_reading(candidate: Candidate) -> bool:
    """Whether it is a field of a sensor's message, and nothing in its names says otherwise."""
    where = candidate.where
    is_sensor = where.get("type", "").startswith(("sensor_msgs/", "nav_msgs/"))
    return is_sensor and not _INPUT.search(f"{where['topic']} {where['field']}")


def _looks_like_input(candidate: Candidate, among: list[Candidate]) -> float:
    """From its name, its message type, and whether it moves in steps."""
    name, score = candidate.label, 0.0
    # A controller's output is the plant's input, unless the log speaks of an input as well.
    is_output = _OUTPUT_TAG.search(candidate.name) and not any(
        "input" in c.label.lower() for c in among
    )
    if candidate.where.get("type", "").endswith(("/Twist", "/TwistStamped")):
        score = 2.0
    elif _PROCESS_TAG.search(candidate.name):
        score = -1.0
    elif is_output or (_INPUT.search(name) and "temp" not in name.lower()):
        score = 1.9
    elif _STATE.search(name):
        score = -1.0
    steps = np.abs(np.diff(candidate.values))
    jumps = np.median(steps[steps > 0]) > _JUMP * np.ptp(candidate.values)
    return score + 2.0 if jumps and (steps == 0).mean() > _HOLDS else score


def _net_causes(candidates: list[Candidate]) -> Array:
    """From -1 to 1: how much more each series' past tells of the others than theirs tells of it.

    This is Granger's test. It tells an input from a state wherever the loop was open.
    """
    tells, rows = _tells(candidates)
    return (tells - tells.T).sum(axis=1) / ((tells + tells.T).sum(axis=1) + 30 / rows)


def _on_one_clock(candidates: list[Candidate]) -> list[Array] | None:
    """Each series where they all overlap, at the fastest one's times, with mean 0 and spread 1."""
    spans = [(c.times[0], c.times[-1]) for c in candidates]
    if len(spans) < 2 or (start := max(s for s, _ in spans)) >= (end := min(e for _, e in spans)):
        return None
    fastest = max(candidates, key=lambda c: len(c.times)).times
    times = fastest[(fastest >= start) & (fastest <= end)]
    times = times[:: len(times) // _MOST_ROWS + 1]
    if len(times) < 10 * _LAGS:
        return None
    held = [
        c.values[np.searchsorted(np.maximum.accumulate(c.times), times, "right") - 1]
        for c in candidates
    ]
    return [(values - values.mean()) / (values.std() or 1) for values in held]


def _tells(candidates: list[Candidate]) -> tuple[Array, int]:
    """[j, i]: how far j's past lowers the log of the variance of i's errors. And the rows used."""
    count = len(candidates)
    if (series := _on_one_clock(candidates)) is None:
        return np.zeros((count, count)), 1
    pasts = [np.transpose([own[lag : lag - _LAGS] for lag in range(_LAGS)]) for own in series]

    def missed(i: int, *sources: int) -> float:
        design = np.column_stack([np.ones(len(pasts[i])), *(pasts[j] for j in {i, *sources})])
        errors = (
            series[i][_LAGS:] - design @ np.linalg.lstsq(design, series[i][_LAGS:], rcond=None)[0]
        )
        return float(np.log(errors.var() + 1e-12))

    alone = [missed(i) for i in range(count)]
    tells = np.array([[alone[i] - missed(i, j) for i in range(count)] for j in range(count)])
    return tells, len(series[0])

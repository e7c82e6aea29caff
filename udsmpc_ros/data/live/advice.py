"""Which transitions the sampler left out and why, and what to do about it, in plain words."""

from collections import Counter, deque
from collections.abc import Sequence

from udsmpc_ros.config import Config
from udsmpc_ros.data.live.stream import StateStream

NOT_ONE_PERIOD = "the states were not one period apart"
NOT_TOGETHER = "the states' topics were not measured together"
LATE_COMMAND = "the command followed its state too late"
UNKNOWN = "a value was missing"
SILENT_COMMAND = "a command that usually streams was silent, and may have expired (see `expires`)"
NOT_OURS = "another node sent commands too"
DISABLED = "enable_topic was not true"
# Advice is about this many of the newest transitions, so that it comes soon and goes again.
_RECENT = 24
# Fewer than these are too few to advise on.
_FEW = 10
# This many states off the period are more than the backlog that a subscription starts with.
_NO_ACCIDENT = 3
_UNEVEN = "The states come unevenly, or in bursts. Fix the link, or lengthen period."


class Tally:
    """A count of transitions, in all and lately."""

    def __init__(self) -> None:
        #: Why transitions were left out. Among the recent ones, None stands for a true one.
        self.rejected: Counter[str] = Counter()
        self.recent: deque[str | None] = deque(maxlen=_RECENT)
        #: True transitions; those of them whose input varied; and their total duration.
        self.accepted = self.blended = 0
        self.duration = 0.0

    def accept(self, duration: float, blended: int, count: int = 1) -> None:
        """Count true transitions, of which the input varied within `blended`."""
        self.accepted += count
        self.blended += blended
        self.duration += duration
        self.recent.extend([None] * min(count, _RECENT))

    def reject(self, cause: str) -> None:
        """Count one that is left out."""
        self.rejected[cause] += 1
        self.recent.append(cause)


def stamp_fault(states: Sequence[StateStream]) -> str:
    """Why states that do arrive give no samples, if that is the stamps' fault."""
    return next(filter(None, (stream.stamps.fault() for stream in states)), "")


def pace(config: Config, states: Sequence[StateStream], tally: Tally) -> str:
    """Why the states are not one period apart, once a few have not been, and the remedy."""
    if tally.recent.count(NOT_ONE_PERIOD) < _NO_ACCIDENT or _on_stamps(states):
        return ""
    return _wrong_period(config, states) or _UNEVEN


def while_live(config: Config, states: Sequence[StateStream], tally: Tally) -> list[str]:
    """What is wrong with a running rig's timing, where enough of it is."""
    if notes := _on_stamps(states):
        return notes + _on_true_transitions(config, tally)
    causes = Counter(cause for cause in tally.recent if cause not in (None, DISABLED))
    lost, remedy = causes.total(), pace(config, states, tally)
    if lost > _RECENT / 2:
        cause = causes.most_common(1)[0][0]
        notes.append(
            f"{lost} of {len(tally.recent)} transitions were left out, mostly because {cause}."
        )
        if cause == NOT_ONE_PERIOD:
            notes.append(remedy)
        elif cause in (NOT_TOGETHER, LATE_COMMAND):
            notes[-1] += " Lengthen period, or raise timing.tolerance."
    elif lost == len(tally.recent) and remedy and _wrong_period(config, states):
        notes.append(remedy)  # A slow state would take long to fill the window.
    return notes + _on_true_transitions(config, tally)


def after_log(config: Config, states: Sequence[StateStream], tally: Tally) -> list[str]:
    """How many of a log's transitions were left out and why, and what is odd about the rest."""
    notes = []
    if lost := tally.rejected.total():
        causes = "; ".join(f"{count} because {why}" for why, count in tally.rejected.most_common())
        notes.append(f"{lost} of {lost + tally.accepted} transitions were left out: {causes}.")
        if tally.rejected[NOT_ONE_PERIOD] > tally.accepted:
            notes[0] += f" {_wrong_period(config, states) or 'The times are uneven.'}"
            notes[0] += " Check timing.tolerance and any table.time_unit."
        elif tally.rejected[NOT_TOGETHER] > tally.accepted:
            notes[0] += " Keep to states that are, with `states` or --states."
    return [*notes, *filter(None, [stamp_fault(states)]), *_on_true_transitions(config, tally)]


def _on_stamps(states: Sequence[StateStream]) -> list[str]:
    """What is wrong or odd about the stamps. Any times that rest on them then say nothing."""
    odd = (stream.stamps.advice() for stream in states)
    return [note for note in (stamp_fault(states), next(filter(None, odd), "")) if note]


def _on_true_transitions(config: Config, tally: Tally) -> list[str]:
    notes, apart = [], tally.duration / max(tally.accepted, 1)
    if tally.accepted > _FEW and abs(apart / config.period - 1) > 0.05:
        notes.append(f"Samples are {apart:.4g} s apart; set period to that.")
    if tally.blended > max(tally.accepted / 2, _FEW):
        notes.append(
            "The input mostly changed within a period, and counts with its mean over each."
        )
    return notes


def _wrong_period(config: Config, states: Sequence[StateStream]) -> str:
    """The remedy, if no whole number of the slowest state's intervals makes a period."""
    slack = config.timing.tolerance * config.period
    pairs = list(zip(states, config.states))
    pairs = [pair for pair in pairs if not config.signals[pair[1]].max_gap] or pairs
    stream, name = max(pairs, key=lambda pair: pair[0].interval)
    interval = stream.interval
    if interval <= slack or not stream.is_even:
        return ""
    fitting = max(round(config.period / interval), 1) * interval
    if abs(fitting - config.period) <= slack:
        return ""
    is_spare = len(states) > 1 and interval > config.period
    return (
        f"The slowest state, {name}, comes every {interval:.3g} s, and period is "
        f"{config.period:g} s. Make period a multiple of its interval, such as {fitting:.3g}"
        + (f", or give {name} a max_gap, or list it under measured." if is_spare else ".")
    )

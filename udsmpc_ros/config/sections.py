"""The groups of settings that share a prefix, such as `risk.epsilon1`."""

from dataclasses import dataclass
from typing import Any

from udsmpc_ros.config.declaration import setting
from udsmpc_ros.config.size_limits import MAX_HORIZON


def _probability(default: float, help: str) -> Any:
    return setting("number", default, help, above=0, below=1, live=True)


@dataclass(frozen=True)
class Risk:
    epsilon1: float = _probability(0.1, "Allowed probability that a plan violates a constraint.")
    epsilon2: float = _probability(0.3, "Allowed probability of a model for which it is higher.")
    beta: float = _probability(1e-5, "Allowed probability that the scenarios drawn mislead.")
    rate: float | None = setting(
        "number",
        None,
        "The share of steps that may end beyond a limit, in closed loop. Left out: off, or 0.01 "
        "under `tuning.auto`.",
        above=0,
        below=0.5,
        live=True,
    )


@dataclass(frozen=True)
class Tuning:
    auto: bool = setting("flag", False, "Choose from the data whatever is left out.")
    activity: float = setting(
        "number",
        0.02,
        "Under `tuning.auto`, the share of its range by which noise may move an input in a step. "
        "Less is calmer, and more is faster.",
        above=0,
        at_most=1,
        live=True,
    )
    span: int = setting(
        "integer",
        0,
        "Under `tuning.auto`, how far ahead the horizon and the fit must reach. A longer forecast "
        "raises it.",
        unit="periods",
        at_least=0,
        at_most=MAX_HORIZON,
        live=True,
    )


@dataclass(frozen=True)
class Slack:
    weight: float = setting("number", 1e3, "Cost of one unit of slack.", above=0, live=True)
    shared: bool = setting(
        "flag", False, "One slack for everything, in place of one for each constraint and step."
    )


@dataclass(frozen=True)
class Model:
    source: str = setting(
        "text",
        "bootstrap",
        "Where models come from: the bootstrap (UD-SMPC), one fit (LS-SMPC), `model.A` and "
        "`model.B` (GT-SMPC), or your own samples in `model.samples_file`.",
        choices=("bootstrap", "least_squares", "given", "samples"),
    )
    fit: str = setting(
        "text",
        "one_step",
        "What a fit makes small: the lagged model's error one step ahead, or the error of the "
        "simulated output of a model with one or two poles and a dead time, as suits a step test.",
        choices=("one_step", "output_error"),
    )
    terms: str | None = setting(
        "text",
        None,
        "Whether to look for nonlinear terms in the data. Those that are found join `features`. "
        "Left out: `auto` under `tuning.auto`, and else `none`.",
        choices=("auto", "none"),
    )
    features: str = setting(
        "text",
        "validated",
        "Which `features` the model may use: those that help to predict held-out data, all that "
        "the fit has a use for, or none.",
        choices=("validated", "all", "none"),
    )
    held_inputs: tuple[str, ...] | None = setting(
        "names",
        None,
        "Inputs that the model leaves out, and that stay where they are. `tuning.auto` chooses "
        "those with no visible effect.",
    )
    offset: bool = setting("flag", True, "Learn a constant term beside A and B.")
    block_length: int = setting(
        "integer",
        1,
        "The bootstrap draws runs of this many transitions. Raise it for correlated residuals.",
        at_least=1,
    )
    A: tuple[float, ...] | None = setting("numbers", None, "The given A, row by row.")
    B: tuple[float, ...] | None = setting("numbers", None, "The given B, row by row.")
    samples_file: str | None = setting(
        "path", None, "An .npz file of model samples: arrays `A`, `B` and optionally `offset`."
    )
    disturbance_file: str | None = setting(
        "path", None, "An .npz file whose array `eta` takes the place of Algorithm 1's residuals."
    )


@dataclass(frozen=True)
class Learning:
    refresh: float | None = setting(
        "number",
        None,
        "Time between new sets of scenarios. Left out: 50 periods, and at least 1 s. "
        "Under `tuning.auto` it is 150 periods, and at least 2 s.",
        unit="s",
        above=0,
        infinite=True,
        live=True,
    )
    deadline: float = setting(
        "number",
        10.0,
        "A refresh beside the loop is given up after this much real time, and tried again with "
        "twice as much.",
        unit="s",
        above=0,
        infinite=True,
        live=True,
    )
    identification: int | None = setting(
        "integer",
        None,
        "How many of the most informative transitions are kept to fit models to. "
        "Left out: 30 for each coefficient of a state's equation, and at least 300. "
        "Under `tuning.auto` it is 2,000.",
        at_least=5,
        at_most=100_000,
    )
    buffer: int | None = setting(
        "integer",
        None,
        "How many recent transitions are kept. Left out: 25% more than the certificate needs. "
        "Under `tuning.auto` it is 4,000.",
        at_least=10,
        at_most=5_000_000,
    )
    file: str | None = setting(
        "path", None, "Where the node saves its buffer, and loads it from at start."
    )
    save_every: float = setting("number", 60.0, "Time between saves.", unit="s", above=0)


@dataclass(frozen=True)
class Explore:
    enabled: bool = setting(
        "flag",
        False,
        "Allow excitation until there is a model, and a short probe when a change is suspected.",
        live=True,
    )
    steps: int = setting(
        "integer",
        100,
        "Transitions to gather before taking over. Excitation stops for good after five times "
        "as many periods.",
        at_least=1,
    )
    hold: int = setting("integer", 1, "Periods for which each random input is held.", at_least=1)


@dataclass(frozen=True)
class Tracking:
    offset_free: bool = setting(
        "flag",
        True,
        "Estimate a constant load, and centre the input's cost on the input that holds the "
        "reference. Off, the cost pulls the input toward zero, as in the paper.",
    )
    load_gain: float = setting(
        "number",
        0.1,
        "Share of each prediction error that goes into the load estimate.",
        above=0,
        at_most=1,
        live=True,
    )
    careful: bool = setting(
        "flag",
        False,
        "Go beyond the data only as far as the sampled models agree, plan with input in "
        "reserve, and narrow the margins of `risk.rate` in steps. `tuning.auto` turns it on.",
    )
    horizon: int | None = setting(
        "integer",
        None,
        "Under `policy: tube`, the part of `horizon` in which the loop settles. The rest only "
        "looks ahead, at prices and forecasts. Left out: all of it.",
        unit="periods",
        at_least=1,
    )
    ramp: int = setting(
        "integer",
        0,
        "On taking over, the reference moves from where the rig is heading to the set-point in "
        "this time.",
        unit="periods",
        at_least=0,
        live=True,
    )


@dataclass(frozen=True)
class Timing:
    timeout: float | None = setting(
        "number",
        None,
        "Without a new state for this long, the safe input goes out. Left out: 4.5 periods.",
        unit="s",
        above=0,
        live=True,
    )
    tolerance: float = setting(
        "number",
        0.25,
        "How far a state's time, or a command's, may be off in a transition that is learned from.",
        unit="periods",
        above=0,
        below=0.5,
    )
    budget: float = setting(
        "number",
        0.7,
        "Time that the node gives a solve.",
        unit="periods",
        above=0,
        infinite=True,
        live=True,
    )
    stamps: bool = setting(
        "flag", True, "Time states by their header stamps. Off, they count from their arrival."
    )
    next_period: bool = setting(
        "flag",
        False,
        "Publish each command when the next state arrives, so that a slow solve is an exact "
        "delay of one period. Count that period in `delay`.",
    )


@dataclass(frozen=True)
class Table:
    time_column: str | int | None = setting(
        "column",
        None,
        "The column of times: a header, a position from 0, or `none` for rows one period apart. "
        "Left out: found by its header.",
        at_least=0,
    )
    time_unit: str | None = setting(
        "text",
        None,
        "The unit of that column. Left out: the header's; else what the times' size makes plain; "
        "else seconds.",
        choices=("ns", "us", "ms", "s", "min", "h", "d"),
    )
    spacing: float | None = setting(
        "number",
        None,
        "The time between the rows of a table that has no times. Left out: what the file says, "
        "or else `period`.",
        unit="s",
        above=0,
    )
    date_format: str | None = setting(
        "text", None, "A `strptime` format, for dates that can be read in two ways."
    )
    decimal: str | None = setting(
        "text",
        None,
        "The decimal mark, where the table leaves it open.",
        choices=("point", "comma"),
    )
    sheet: str | None = setting(
        "text", None, "A workbook's sheet, by its name. Left out: the one with the most numbers."
    )
    encoding: str | None = setting(
        "text", None, "The code page of a table that is neither Unicode nor Windows-1252."
    )

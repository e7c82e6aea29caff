"""`udsmpc identify` without settings: from a log's contents to a parameter file and its report."""

import itertools
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import Config
from udsmpc_ros.config.declaration import build
from udsmpc_ros.config.sections import Table as TableSettings
from udsmpc_ros.config.yaml_text import parameter_file
from udsmpc_ros.data.logs.once import reading_once
from udsmpc_ros.data.logs.source import is_bag, logs_among, read_files
from udsmpc_ros.data.logs.tables.opening import Files
from udsmpc_ros.errors import DataError
from udsmpc_ros.offline.identify.command import identify
from udsmpc_ros.offline.identify.period import samples_a_period
from udsmpc_ros.offline.identify.roles import roles, signal_name, simpler_roles
from udsmpc_ros.offline.identify.survey import Candidate, Survey, survey_bag, survey_table
from udsmpc_ros.offline.reports.report import Report, Section

#: The states and the inputs.
Roles = tuple[list[Candidate], list[Candidate]]
# The least that the setting `period` accepts.
_SHORTEST_PERIOD = 1e-4
# A median is central within this share of the range, about its middle.
_CENTRAL = 0.7
_COMMENT = """\
Made from a log. Check which signals are states and which are inputs.
Each input's min and max are only the range that the log shows, and each reference is only the
state's usual value there. State your own, and the states' limits.
With shadow on, the node commands nothing."""


@reading_once()
def starter(
    paths: Sequence[Path],
    states: Sequence[str],
    inputs: Sequence[str],
    overrides: Mapping[str, Any],
    folder: Path,
) -> Report:
    """Write settings for the first log under a name that is not taken, and identify with them."""
    table = build(TableSettings, overrides, "table.")
    log = logs_among(paths, table)[0]
    survey = survey_bag(log) if isinstance(log, Path) and is_bag(log) else survey_table(log, table)
    report = Report(f"Contents of {paths[0].name}", {}, {}, printed=survey.contents)
    if not survey.candidates:
        report.verdict = "Not ready. None of this holds numbers of a usual kind."
        return _with_contents(report, survey, None)
    named = (states, inputs) if states or inputs else survey.loop
    found = roles(survey.candidates, *named, survey.notes)
    settings = _settings(survey, *found) | dict(overrides)
    Config.from_dict(settings)
    if not survey.has_times and "period" not in overrides:
        survey.notes.append(
            "The log shows no times, so each row counts as a second. Give the seconds between its "
            "rows with --set table.spacing=."
        )
    folder.mkdir(parents=True, exist_ok=True)
    attempt = partial(_identified, survey, log, paths, overrides)
    if not all(found):
        missing = "an input" if found[0] else "a state"
        survey.notes.insert(0, f"Nothing here looks like {missing}; a stand-in takes its place.")
        report.verdict = f"Not ready. Name {missing} with --states and --inputs, or record one."
    else:
        settings, report = attempt(found, folder, report)
    # Settings that name a signal hold only for the roles that have it.
    is_open = all(found) and not any(key.startswith("signals.") for key in overrides)
    if is_open and not report.is_ready:
        for simpler in simpler_roles(*found, (not states, not inputs)):
            with tempfile.TemporaryDirectory() as scratch:
                is_better = attempt(simpler, Path(scratch), report)[1].is_ready
            if is_better:
                survey.notes.insert(0, _why_simpler(found, simpler, report.verdict))
                settings, report = attempt(simpler, folder, report)
                break
    config = Config.from_dict(settings)
    names = itertools.chain(["starter.yaml"], (f"starter_{i}.yaml" for i in itertools.count(2)))
    file = next(folder / name for name in names if not (folder / name).exists())
    file.write_text(parameter_file(settings, _COMMENT), encoding="utf-8")
    report.summary.pop("To start from it", None)
    said = "as given" if states and inputs else "a guess; --states and --inputs settle them"
    report.summary["Roles"] = (
        f"states {', '.join(config.states)}; inputs {', '.join(config.inputs)} ({said})"
    )
    report.summary["Parameter file"] = f"{file}: state your references and limits in it"
    return _with_contents(report, survey, file)


def _identified(
    survey: Survey,
    log: Files,
    paths: Sequence[Path],
    overrides: Mapping[str, Any],
    found: Roles,
    folder: Path,
    refused: Report,
) -> tuple[dict[str, Any], Report]:
    """The settings for these roles, and their report. `refused` stands in where there is none."""
    settings = _settings(survey, *found) | dict(overrides)
    try:
        if "period" not in overrides:
            config = Config.from_dict(settings)
            run = read_files(log, config).trajectory()
            stride = samples_a_period(config.updated({"tuning.auto": True}), run)
            settings["period"] = float(f"{stride * config.period:.4g}")
            if stride > 1 and not survey.has_times:
                settings["table.spacing"] = config.period
        buffer_file = folder / "identify.npz"
        report = identify(Config.from_dict(settings), paths, buffer_file)
    except DataError as error:
        return settings, replace(refused, verdict=f"Not ready. {error}")
    if [log] != list(paths) and buffer_file in report.files:
        settings.setdefault("data", str(buffer_file.resolve()))
    elif isinstance(log, Path):
        settings.setdefault("data", str(log.resolve()))
    return settings, report


def _why_simpler(first: Roles, simpler: Roles, verdict: str) -> str:
    kept = {signal_name(own) for role in simpler for own in role}
    dropped = [signal_name(own) for role in first for own in role if signal_name(own) not in kept]
    change = (
        f"with {', '.join(dropped)} as well" if dropped else "with the states in the log's order"
    )
    return f"A first guess, {change}, was not ready: {verdict.removeprefix('Not ready. ')}"


def _with_contents(report: Report, survey: Survey, file: Path | None) -> Report:
    report.data["contents"] = [
        dict(zip(survey.contents.header, row)) for row in survey.contents.rows
    ]
    report.sections.append(Section("Contents", table=survey.contents, folded=bool(report.sections)))
    unsaid = [note for note in survey.notes if not any(note in said for said in report.warnings)]
    report.warnings = unsaid + report.warnings
    if file is not None:
        report.files.insert(0, file)
    return report


def _usual(values: Array) -> float:
    """The median. After a lone step that lies at the end of the inputs' reach: then the middle."""
    low, median, high = np.percentile(values, [5, 50, 95])
    is_central = abs(2 * median - low - high) < _CENTRAL * (high - low)
    return float(median if is_central else (low + high) / 2)


def _settings(survey: Survey, states: list[Candidate], inputs: list[Candidate]) -> dict[str, Any]:
    # A command may be sent only when it changes, so the states alone set the pace.
    interval = max(candidate.interval for candidate in states or inputs or survey.candidates)
    stand_ins = [Candidate(name, {}, np.zeros(2), np.array([-1.0, 1.0])) for name in "xu"]
    states, inputs = states or stand_ins[:1], inputs or stand_ins[1:]
    signals: dict[str, dict[str, Any]] = {}
    for place, candidate in enumerate(states + inputs):
        name = signal_name(candidate)
        while name in signals:
            name += "_"
        signals[name] = dict(candidate.where)
        if place >= len(states):
            signals[name] |= _input_settings(candidate)
        elif place < len(inputs):  # Each input can hold one state at a set-point.
            signals[name]["reference"] = float(f"{_usual(candidate.values):.4g}")
    too_fast = (
        f"The rows are {interval:.3g} s apart, and the shortest period is {_SHORTEST_PERIOD:g} s. "
        "Whatever is faster than that is lost."
    )
    if 0 < interval < _SHORTEST_PERIOD and too_fast not in survey.notes:
        survey.notes.append(too_fast)
    settings = {
        "period": max(float(f"{interval or 1:.3g}"), _SHORTEST_PERIOD),
        "states": list(signals)[: len(states)],
        "inputs": list(signals)[len(states) :],
        "tuning.auto": True,
        "shadow": True,
    }
    own = {
        f"signals.{name}.{key}": v for name, values in signals.items() for key, v in values.items()
    }
    return settings | survey.settings | own


def _input_settings(candidate: Candidate) -> dict[str, Any]:
    """Zero is taken to be safe if the log has it. Otherwise nothing is known to be."""
    low, high = float(candidate.values.min()), float(candidate.values.max())
    if low == high:
        low, high = min(low, 0.0), max(high, 0.0)
    if low <= 0 <= high:
        return {"min": low, "max": high, "safe": 0.0}
    return {"min": low, "max": high, "safe": (low + high) / 2, "on_stop": "hold"}

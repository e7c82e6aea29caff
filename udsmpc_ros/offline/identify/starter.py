"""`udsmpc identify` without settings: list a log's contents, and write a file to start from."""

import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from udsmpc_ros.config.sections import Table as TableSettings
from udsmpc_ros.data.logs.source import is_bag
from udsmpc_ros.offline.identify.survey import Candidate, Survey, survey_bag, survey_table
from udsmpc_ros.offline.reports.report import Report, Section

_MOST_SIGNALS = 12
_HEAD = """\
# A starting point, guessed from a log. Check which signals are states and which are inputs.
# Each input's min and max are only the range that the log shows. Give the states a reference
# and limits. With shadow on, the node commands nothing.
/**:
  ros__parameters:
"""


def starter(path: Path, table: TableSettings, folder: Path) -> Report:
    """Survey a log, and write settings for it under a name that is not taken."""
    survey = survey_bag(path) if is_bag(path) else survey_table(path, table)
    survey.settings |= {f"table.{key}": v for key, v in vars(table).items() if v is not None}
    contents = [dict(zip(survey.contents.header, row)) for row in survey.contents.rows]
    report = Report(f"Contents of {path.name}", {}, {"contents": contents}, survey.notes)
    report.printed, report.sections = survey.contents, [Section("Contents", table=survey.contents)]
    folder.mkdir(parents=True, exist_ok=True)
    names = itertools.chain(["starter.yaml"], (f"starter_{i}.yaml" for i in itertools.count(2)))
    file = next(folder / name for name in names if not (folder / name).exists())
    if not any(len(candidate.values) for candidate in survey.candidates):
        report.warnings.append("None of this holds numbers of a usual kind, so no file is written.")
        return report
    file.write_text(_settings(survey, *_roles(survey)), encoding="utf-8")
    report.files.append(file)
    report.summary["Next"] = f"edit {file}, and run identify again with --config {file}"
    return report


def _roles(survey: Survey) -> tuple[list[Candidate], list[Candidate]]:
    found = [candidate for candidate in survey.candidates if len(candidate.values)]
    moving = [candidate for candidate in found if np.ptp(candidate.values) > 0]
    inputs = [c for c in moving if c.is_input] or [c for c in found if c.is_input]
    if not inputs and len(moving) > 1 and "column" in moving[0].where:
        # An input takes fewer different values than a measurement does.
        levels = [len(np.unique(candidate.values)) for candidate in moving]
        most = min(2 * min(levels), max(levels) - 1)
        inputs = [c for c, count in zip(moving, levels) if count <= most] or moving[-1:]
    states = [c for c in moving if not c.is_input and all(c is not other for other in inputs)]
    for role, chosen, name in (("a state", states, "x"), ("an input", inputs, "u")):
        if not chosen:
            survey.notes.append(f"Nothing here looks like {role}; `{name}` stands in for one.")
            chosen.append(Candidate(name, {}, name == "u", np.array([-1.0, 1.0]), 0.0))
    return states[:_MOST_SIGNALS], inputs[:_MOST_SIGNALS]


def _settings(survey: Survey, states: list[Candidate], inputs: list[Candidate]) -> str:
    signals: dict[str, dict[str, Any]] = {}
    for place, candidate in enumerate(states + inputs):
        name = re.sub(r"\W+", "_", candidate.name).strip("_")[:60] or "signal"
        while name in signals:
            name += "_"
        signals[name] = dict(candidate.where)
        if place >= len(states):
            low, high = float(candidate.values.min()), float(candidate.values.max())
            low, high = (min(low, 0.0), max(high, 0.0)) if low == high else (low, high)
            signals[name] |= {"min": low, "max": high, "safe": min(max(0.0, low), high)}
    period = max(candidate.interval for candidate in states + inputs)
    if not period:
        survey.notes.append("The log shows no times; set period to the time between its rows.")
    values = {
        "period": max(float(f"{period or 1:.3g}"), 1e-4),
        "horizon": 10,
        "policy": "subdiagonal",
        "shadow": True,
        "states": list(signals)[: len(states)],
        "inputs": list(signals)[len(states) :],
    }
    # JSON is YAML too, and quotes whatever a name holds.
    lines = [f"    {key}: {_quoted(value)}" for key, value in (values | survey.settings).items()]
    lines.append("    signals:")
    for name, settings in signals.items():
        entries = ", ".join(f"{key}: {_quoted(value)}" for key, value in settings.items())
        lines.append(f"      {_quoted(name)}: {{{entries}}}")
    return _HEAD + "\n".join(lines) + "\n"


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)

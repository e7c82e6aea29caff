"""The page docs/settings.md, from the declarations: `python -m udsmpc_ros.config.settings_page`."""

import json
import math
from collections.abc import Iterable

from udsmpc_ros.config import expression, parameter_file, size_limits
from udsmpc_ros.config.declaration import REQUIRED, Setting, declared
from udsmpc_ros.config.schema import FEATURE, TERM, Config
from udsmpc_ros.config.signals import Constraint, Input, Reading, Signal, State
from udsmpc_ros.config.simulator import SimulatorConfig

_INTRODUCTION = f"""\
# Settings

`make docs` writes this page from the declarations in `udsmpc_ros/config/`.

One ROS parameter file serves the nodes and the command line. Key it to `/**` or to the node's
name; a file with nothing for the node is refused. A relative path counts from the file's folder.
`-p KEY:=VALUE` on a node and `--set KEY=VALUE` on a command override the file.

The package reads the file itself. `1` is accepted for `1.0`, `1e-5` is a number, `[0, 0.5]` is a
list, and a signal may be called `y`. `null` stands for a setting that is left out. Quote a field
that holds brackets when it stands within braces: `{{field: "data[1]"}}`.

A **live** setting can change while the controller runs. The others are read-only parameters.

| Limit | Value |
|---|---|
| Signals | {size_limits.MAX_SIGNALS} |
| Features | {expression.MAX_FEATURES}, each of {expression.MAX_OPERATIONS} operations |
| Horizon | {size_limits.MAX_HORIZON} |
| Scenarios | {size_limits.MAX_SCENARIOS:,} |
| A program's estimated memory | {size_limits.MAX_BYTES / 1e9:g} GB |
| A parameter file | {parameter_file.MAX_FILE_BYTES:,} bytes, \
{parameter_file.MAX_ENTRIES:,} values, {parameter_file.MAX_DEPTH} levels |
"""


def page() -> str:
    """The whole page, in Markdown."""

    def own(role: type, base: type = Signal) -> list[tuple[str, Setting]]:
        return [(key, spec) for key, spec in declared(role) if key not in dict(declared(base))]

    tables = {
        "The controller": declared(Config),
        "Any signal: `signals.NAME.*`": declared(Signal),
        "A state or a measured signal: `signals.NAME.*`": own(Reading),
        "A state: `signals.NAME.*`": own(State, Reading),
        "An input: `signals.NAME.*`": own(Input),
        "A constraint: `constraints.NAME.*`": [("terms.SIGNAL", TERM), *declared(Constraint)],
        "A feature: `features.*`": [("NAME", FEATURE)],
        "The simulator": declared(SimulatorConfig),
    }
    return _INTRODUCTION + "".join(_table(title, rows) for title, rows in tables.items())


def _table(title: str, settings: Iterable[tuple[str, Setting]]) -> str:
    lines = [f"\n## {title}\n", "| Setting | Type | Default | Meaning |", "|---|---|---|---|"]
    for key, spec in settings:
        kind = ", ".join(filter(None, (spec.kind, spec.unit, spec.range, "**live**" * spec.live)))
        lines.append(f"| `{key}` | {kind} | {_default(spec.default)} | {spec.help} |")
    return "\n".join(lines) + "\n"


def _default(value: object) -> str:
    if value is REQUIRED or value is None:
        return "" if value is None else "required"
    if isinstance(value, float) and math.isinf(value):
        return "`.inf`" if value > 0 else "`-.inf`"
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


if __name__ == "__main__":
    print(page(), end="")

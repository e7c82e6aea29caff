"""Settings as the text of a ROS parameter file."""

import json
import math
from collections.abc import Mapping
from typing import Any


def parameter_file(settings: Mapping[str, Any], comment: str) -> str:
    """Flat, dotted settings as YAML, with a line for each signal."""
    lines = [*(f"# {line}" for line in comment.splitlines()), "/**:", "  ros__parameters:"]
    signals: dict[str, list[str]] = {}
    for key, value in settings.items():
        if key.startswith("signals."):
            _, name, own = key.split(".")
            signals.setdefault(name, []).append(f"{own}: {_quoted(value)}")
        else:
            name = key if key.replace(".", "").isidentifier() else _quoted(key)
            lines.append(f"    {name}: {_quoted(value)}")
    lines.append("    signals:")
    lines += [
        f"      {_quoted(name)}: {{{', '.join(entries)}}}" for name, entries in signals.items()
    ]
    return "\n".join(lines) + "\n"


def _quoted(value: Any) -> str:
    """JSON is YAML too, and quotes whatever a name holds."""
    if isinstance(value, float) and math.isinf(value):
        return ".inf" if value > 0 else "-.inf"
    return json.dumps(value, ensure_ascii=False)

"""What can be forecast, and by which name."""

import difflib

from udsmpc_ros.config.schema import Config
from udsmpc_ros.errors import DataError


def forecast_keys(config: Config) -> dict[str, str]:
    """Each key, with the setting that it stands in for. A measured signal has none."""
    keys = dict.fromkeys(config.measured, "")
    for name in config.states + config.inputs:
        keys |= {f"{name}.{key}": f"signals.{name}.{key}" for key in ("price", "min", "max")}
    for name in config.constraints:
        for own in (f"{name}.min", f"{name}.max"):
            keys[f"constraints.{own}" if own in keys else own] = f"constraints.{own}"
    return keys


def setting_of(config: Config, key: str) -> str:
    """That of one key, or an error that names the nearest key."""
    if key not in (keys := forecast_keys(config)):
        near = difflib.get_close_matches(str(key), keys, n=1)
        raise DataError(
            f"{key!r} cannot be forecast. Name a measured signal, or NAME.price, NAME.min or "
            f"NAME.max of a state or an input.{f' Did you mean {near[0]}?' if near else ''}"
        )
    return keys[key]

"""`SimulatorConfig`: the settings of the simulated linear plant."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from udsmpc_ros.config.declaration import build, declared, flatten, refuse_unknown
from udsmpc_ros.config.parameter_file import CONTROLLER, ROS_OWN, SIMULATOR, naming, read_parameters
from udsmpc_ros.config.schema import Config
from udsmpc_ros.config.simulator_settings import Change, SimulatorSettings
from udsmpc_ros.errors import ConfigError


@dataclass(frozen=True)
class SimulatorConfig(SimulatorSettings):
    """Checked settings. Make one with `from_yaml` or `from_dict`."""

    @classmethod
    def from_yaml(cls, path: str | os.PathLike[str]) -> "SimulatorConfig":
        """Read a parameter file, as the simulator node would."""
        with naming(path):
            return cls.from_dict(simulator_parameters(path))

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "SimulatorConfig":
        """Check settings. Those of the controller, which `/**` also delivers, are passed over."""
        values = flatten(settings)
        refuse_unknown(
            (key for key in values if not key.startswith(("signals.", "constraints."))),
            {*ROS_OWN, *dict(declared(cls)), *dict(declared(Config))},
        )
        config = build(cls, values)
        config._check()
        return config

    def _check(self) -> None:
        n = len(self.start)
        if n == 0 or not self.B or len(self.B) % n:
            raise ConfigError(f"B has {len(self.B)} numbers; it needs m for each of {n} in start.")
        for key, value, length in (
            ("A", self.A, n * n),
            ("states", self.states, n),
            ("offset", self.offset, n),
            ("change.A", self.change.A, n * n),
            ("change.B", self.change.B, len(self.B)),
            ("change.offset", self.change.offset, n),
        ):
            if value is not None and len(value) != length:
                raise ConfigError(
                    f"{key} has {len(value)} entries; for the simulator's start of {n} states "
                    f"it needs {length}. Set A, B and start under {SIMULATOR}."
                )
        if self.change.step is None and self.change != Change():
            raise ConfigError("change.step is missing; say at which step the plant changes.")
        if self.speed != 1 and not self.publish_clock:
            raise ConfigError("speed needs publish_clock, or no other node can follow.")
        if self.faults.jitter >= self.period:
            raise ConfigError("faults.jitter must be shorter than period.")


def simulator_parameters(path: str | os.PathLike[str], node: str = SIMULATOR) -> dict[str, Any]:
    """What a file gives the simulator. The period, seed and names default to the controller's."""
    theirs = read_parameters(path, CONTROLLER, required=False)
    shared = {key: theirs[key] for key in ("period", "seed", "states") if key in theirs}
    return shared | read_parameters(path, node, required=not theirs)

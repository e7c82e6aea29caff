"""From each command's arguments to its report. Each imports only what it needs, to start fast."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from udsmpc_ros.config import Config, SimulatorConfig
from udsmpc_ros.config.parameter_file import CONTROLLER, naming, read_assignment, read_parameters
from udsmpc_ros.config.shipped import shipped
from udsmpc_ros.config.simulator import simulator_parameters
from udsmpc_ros.errors import ConfigError, require
from udsmpc_ros.offline.reports.report import Report


def check_out(arguments: Namespace) -> None:
    """Refuse, before any long work, a folder that cannot take the files or would lose a log."""
    if (out := arguments.out) is None:
        return
    if not next(path for path in (out, *out.parents) if path.exists()).is_dir():
        raise ConfigError(f"--out {out} is not a folder; name another.")
    config, written = getattr(arguments, "config", None), out / "identify_plain.yaml"
    if arguments.command == "identify" and config and config.resolve() == written.resolve():
        raise ConfigError(f"The report may overwrite {config}; copy it, or name another --out.")
    for log in filter(
        None, [*getattr(arguments, "logs", ()), getattr(arguments, "forecast", None)]
    ):
        if log.resolve().with_suffix("") == (out / arguments.command).resolve() and log.is_file():
            raise ConfigError(f"The report would overwrite {log}; name another --out.")


def demo(arguments: Namespace) -> Report:
    require("rclpy", "ros", "Without a sourced ROS 2 install, the demo")
    from udsmpc_ros.cli.demo import demo

    path = arguments.config or shipped("sim.yaml")
    if not path.exists() and path.name == str(path):
        path = shipped(path.name)
    overrides = [text.replace("=", ":=", 1) for text in arguments.set]
    config = _config(path, arguments)
    return demo(config, path, overrides, arguments.steps, arguments.bag, arguments.storage)


def size(arguments: Namespace) -> Report:
    from udsmpc_ros.offline.size import size

    risks = {f"risk.{key}": getattr(arguments, key) for key in ("epsilon1", "epsilon2", "beta")}
    config = _config(arguments.config or shipped("paper.yaml"), arguments)
    config = config.updated({key: value for key, value in risks.items() if value is not None})
    return size(config, arguments.scenarios, arguments.variables)


def paper(arguments: Namespace) -> Report:
    from udsmpc_ros.offline.paper.study import study

    jobs = arguments.jobs or -1
    return study(arguments.runs, arguments.seed, jobs, arguments.history, arguments.feedback)


def simulate(arguments: Namespace) -> Report:
    from udsmpc_ros.offline.simulate.command import simulate

    path = arguments.config or shipped("sim.yaml")
    config = _config(path, arguments)
    with naming(path):
        settings = simulator_parameters(path) | _overrides(arguments)
        has_plant = "A" in settings or "B" in settings or config.data is None
        is_linear = arguments.plant == "linear" if arguments.plant else has_plant
        plant = SimulatorConfig.from_dict(settings) if is_linear else None
    return simulate(
        config, plant, arguments.steps, arguments.bag, arguments.storage, arguments.forecast
    )


def identify(arguments: Namespace) -> Report:
    if arguments.config is None:
        from udsmpc_ros.offline.identify.starter import starter

        roles = (arguments.states, arguments.inputs)
        return starter(arguments.logs, *roles, _overrides(arguments), arguments.out)
    if arguments.states or arguments.inputs:
        raise ConfigError("--states and --inputs write a new file; leave them out with --config.")
    from udsmpc_ros.offline.identify.command import identify

    config = _config(arguments.config, arguments)
    return identify(config, arguments.logs, arguments.out / "identify.npz")


def replay(arguments: Namespace) -> Report:
    if arguments.config is None:
        raise ConfigError("Give the settings with --config FILE; `udsmpc identify LOG` writes one.")
    from udsmpc_ros.offline.replay.command import replay

    if len(arguments.logs) > 1:
        raise ConfigError("replay takes one log. For a file for each signal, name their folder.")
    return replay(_config(arguments.config, arguments), arguments.logs[0], arguments.forecast)


def _overrides(arguments: Namespace) -> dict[str, Any]:
    return {k: v for text in arguments.set for k, v in read_assignment(text, "=").items()}


def _config(path: Path, arguments: Namespace) -> Config:
    overrides = _overrides(arguments)
    with naming(f"{path} with --set" if overrides else path):
        return Config.from_dict(read_parameters(path, CONTROLLER) | overrides)

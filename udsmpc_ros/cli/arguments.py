"""The commands and their flags."""

import argparse
from collections.abc import Callable
from pathlib import Path

_OUT = Path("udsmpc_out")


def parser() -> argparse.ArgumentParser:
    """The parser. Flags cannot be shortened, so that a new one breaks no script."""
    top = argparse.ArgumentParser(
        "udsmpc", description="Scenario MPC for plants known only from data.", allow_abbrev=False
    )
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, config: str | None, out: Path | None = _OUT) -> Callable:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        add = sub.add_argument
        add("--json", action="store_true", help="print one JSON object in place of the summary")
        add("--out", type=Path, default=out, help="the folder for files (default: %(default)s)")
        if config is not None:
            add("--config", type=Path, metavar="FILE", help=f"the parameter file ({config})")
            override = "override a setting of the file; may be repeated"
            add("--set", action="append", default=[], metavar="KEY=VALUE", help=override)
        return add

    bag = {"type": Path, "metavar": "FOLDER", "help": "also write the run as a bag"}
    storage = "the bag's format; a stock Humble plays only sqlite3 (default: %(default)s)"
    steps = "periods to run (default: %(default)s)"

    shipped = "default: sim.yaml; demo.yaml is a rig that tunes itself"
    add = command("demo", "Run both nodes over DDS, on this computer alone.", shipped)
    add("--steps", type=_at_least(2), default=300, help=steps)
    add("--bag", **bag)
    add("--storage", choices=("mcap", "sqlite3"), default="mcap", help=storage)

    add = command(
        "size", "From a risk to N and recording time, or back.", "default: paper.yaml", None
    )
    add("--scenarios", type=_at_least(1), metavar="N", help="also give the risk that N supports")
    add("--variables", type=_at_least(1), metavar="D", help="d, in place of the settings' own")
    for name in ("epsilon1", "epsilon2", "beta"):
        add(f"--{name}", type=float, help=f"in place of risk.{name}")

    add = command("paper", "Run the paper's open-loop and closed-loop studies.", None)
    add("--runs", type=_at_least(1), default=400, help="data sets (default: %(default)s)")
    add("--seed", type=_at_least(0), default=0, help="(default: %(default)s)")
    add("--jobs", type=_at_least(1), help="worker processes (default: one for each core)")
    history = "N short runs from random states (default), or one long run cut in pieces"
    add("--history", choices=("short", "long"), default="short", help=history)
    feedback = "feed the policy the true disturbance (default), or the mean model's residual"
    add("--feedback", choices=("true", "residual"), default="true", help=feedback)

    add = command("simulate", "Run the closed loop offline, for tuning.", "default: sim.yaml")
    add("--steps", type=_at_least(2), default=1000, help=steps)
    plant = "the simulator's plant, or a model learned from `data` (default: learned, where the "
    plant += "settings give data and no A or B)"
    add("--plant", choices=("linear", "learned"), help=plant)
    forecast = "a table or a bag with prices, limits and measured signals ahead"
    add("--forecast", type=Path, metavar="FILE", help=forecast)
    add("--bag", **bag)
    add("--storage", choices=("mcap", "sqlite3"), default="mcap", help=storage)

    add = command(
        "identify", "From logs to a verdict, a model and its loop.", "without one: write one"
    )
    for role in ("states", "inputs"):
        text = f"without --config: the {role}, by column, position or topic (default: a guess)"
        add(f"--{role}", nargs="+", default=[], metavar="NAME", help=text)
    add("logs", type=Path, nargs="+", metavar="LOG", help="a table or a bag")

    add = command("replay", "Show what the controller would have done in a log.", "required")
    add("--forecast", type=Path, metavar="FILE", help=f"{forecast} (default: the log's own)")
    add("logs", type=Path, nargs="+", metavar="LOG", help="a table, a folder of them, or a bag")
    return top


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not least <= (value := int(text)) < 10**15:
            raise argparse.ArgumentTypeError(f"{text} is not between {least} and 10^15")
        return value

    return whole_number

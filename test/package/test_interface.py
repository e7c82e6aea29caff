"""What released programs rely on. A fixture may gain lines, and never change or lose one."""

import argparse
import dataclasses
import inspect
from contextlib import suppress

from ros_support import NODE, wait_for_mode
from std_msgs.msg import Float64MultiArray
from support import PAPER, ROOT, SIM, experiment

import udsmpc_ros
from udsmpc_ros import Config, Controller, UdsmpcError
from udsmpc_ros.cli.arguments import parser
from udsmpc_ros.config import SimulatorConfig
from udsmpc_ros.config.declaration import REQUIRED, declared
from udsmpc_ros.config.signals import Constraint, Input, State
from udsmpc_ros.controller.step import MODES

FIXTURES = ROOT / "test" / "fixtures"


def assert_pinned(name, lines):
    pinned, found = set((FIXTURES / f"{name}.txt").read_text().splitlines()), set(lines)
    assert not pinned - found, "These were released, and must stay."
    assert not found - pinned, f"These are new: add them to {name}.txt, for good."


def arguments(name, function):
    """A line for each argument: its place, or that it is by keyword, and its default."""
    yield f"{name}()"
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        yield f"{name}({where}: {argument.name}{default})"


def python_names():
    inner = {
        "Config": (
            "declarations",
            "of_states",
            "of_inputs",
            "move_steps",
            "timeout",
            "size",
            "stated",
            "leaves",
            "near",
            "is_priced",
        )
    }
    inner |= {"Controller": ("snapshot", "saved", "stop_input", "dynamics", "has_arrived", "idle")}
    inner["Controller"] += ("state_and_load",)
    inner |= {
        "ScenarioProgram": (
            "warm_up",
            "next_states",
            "use_limits",
            "law",
            "saturates",
            "tightening",
            "plan_along",
            "preview",
        )
    }
    for name in udsmpc_ros.__all__:
        thing = getattr(udsmpc_ros, name)
        if not inspect.isclass(thing):
            yield from arguments(name, thing)
            continue
        yield f"{name} < {', '.join(base.__name__ for base in thing.__bases__)}"
        if dataclasses.is_dataclass(thing):
            fields = (field.name for field in dataclasses.fields(thing))
            yield from (f"{name}.{field}" for field in fields if field[0] != "_")
        elif "__init__" in vars(thing):
            yield from arguments(name, thing)
        for key, member in vars(thing).items():
            if key[0] == "_" or key in inner.get(name, ()):
                continue
            if isinstance(member, property):
                yield f"{name}.{key}"
            elif inspect.isfunction(member) or isinstance(member, classmethod):
                yield from arguments(f"{name}.{key}", getattr(thing, key))


def test_python():
    assert_pinned("interface_python", python_names())


def test_settings():
    owners = {"": Config, "state ": State, "input ": Input, "constraint ": Constraint}
    lines = [
        f"{prefix}{key}: {spec.kind} = {'required' if spec.default is REQUIRED else spec.default}"
        + " live" * spec.live
        for prefix, owner in (owners | {"simulator ": SimulatorConfig}).items()
        for key, spec in declared(owner, "")
    ]
    lines += [f"{key} may be {word}" for key, spec in declared(Config) for word in spec.choices]
    assert_pinned("interface_settings", lines)


def test_commands_and_their_json(udsmpc):
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    lines = [
        f"{name} {(action.option_strings or [action.metavar])[-1]} = {action.default}"
        for name, command in commands.choices.items()
        for action in command._actions
    ]

    def keys(prefix, value):
        for key, inner in value.items():
            yield f"{prefix}{key}"
            if isinstance(inner, dict):
                yield from keys(f"{prefix}{key}.", inner)

    small = ("--config", SIM, "--set", "scenarios=50")
    for words in (
        ("size",),
        ("paper", "--runs", 1, "--jobs", 1),
        ("simulate", *small, "--steps", 200, "--bag", "bag"),
        ("identify", "bag", *small),
        ("replay", "bag", *small),
    ):
        lines += keys(f"{words[0]} --json: ", udsmpc(*words))
    assert_pinned("interface_commands", lines)


def test_topics_and_services(sandbox):
    Controller(Config.from_yaml(PAPER), experiment(60)).save(data := sandbox.folder / "data.npz")
    steps = sandbox.listen(Float64MultiArray, f"{NODE}/step")
    sandbox.start_node("simulator", PAPER)
    sandbox.start_node("controller", PAPER, f"data:={data}")
    wait_for_mode(sandbox, "control")
    sandbox.wait_for(lambda: steps, "a step")
    lines = [f"diagnostics {key}" for key in sandbox.status]
    lines += [
        f"step {steps[0].layout.dim[0].label}",
        *(f"mode {i} {m}" for i, m in enumerate(MODES)),
    ]
    pinned = set((FIXTURES / "interface_ros.txt").read_text().splitlines())
    with suppress(UdsmpcError):  # Discovery takes its time. What never comes is named below.
        sandbox.wait_for(lambda: pinned <= {*lines, *endpoints(sandbox)}, "the whole graph", 30)
    assert_pinned("interface_ros", [*lines, *endpoints(sandbox)])


def endpoints(sandbox):
    """Each node's own topics and services."""
    standard = ("rcl_interfaces", "lifecycle_msgs", "type_description")
    for name in {NODE, "udsmpc_simulator"} & set(sandbox.node.get_node_names()):
        for kind in ("publisher", "subscriber", "service"):
            ask = getattr(sandbox.node, f"get_{kind}_names_and_types_by_node")
            for topic, types in ask(name, sandbox.namespace):
                if not types[0].startswith(standard):
                    yield f"{name} {kind} {topic.removeprefix(sandbox.namespace + '/')} {types[0]}"

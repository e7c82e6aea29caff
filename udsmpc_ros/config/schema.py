"""`Config`: all settings of a controller."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from udsmpc_ros.arrays import Array
from udsmpc_ros.config import checks, sections
from udsmpc_ros.config.declaration import (
    REQUIRED,
    Setting,
    build,
    declared,
    flatten,
    refuse_unknown,
    section,
    setting,
    value_of,
)
from udsmpc_ros.config.expression import MAX_FEATURES, parse
from udsmpc_ros.config.health import Health
from udsmpc_ros.config.parameter_file import CONTROLLER, ROS_OWN, naming, read_parameters
from udsmpc_ros.config.path import Path
from udsmpc_ros.config.signals import Constraint, Input, Reading, Signal, State
from udsmpc_ros.config.simulator_settings import SimulatorSettings
from udsmpc_ros.config.size_limits import Size
from udsmpc_ros.config.trajectory import JointGoals
from udsmpc_ros.errors import ConfigError

TERM = Setting("number", "The coefficient of a state or input in the sum.", None, live=True)
FEATURE = Setting(
    "text", "An arithmetic expression of signals, which joins the model's terms.", None
)
_TUNED = re.compile(
    r"lags|delay|horizon|blocks|policy|terminal|scenarios|risk\.rate|model\.fit"
    r"|model\.(features|held_inputs)"
    r"|tracking\.(load_gain|ramp|careful|horizon)"
    r"|learning\.(refresh|identification|buffer)|explore\.(steps|hold)"
    r"|health\.on_fault|signals\.[^.]+\.(weight|rate_weight|rest_weight|reference|tracked)"
)


@dataclass(frozen=True, kw_only=True)
class Config:
    """Checked settings. Make one with `from_yaml` or `from_dict`; change it with `updated`."""

    period: float = setting("number", REQUIRED, "The control period.", unit="s", at_least=1e-4)
    horizon: int = setting("integer", 10, "T, the periods that a plan looks ahead.", at_least=1)
    states: tuple[str, ...] = setting("names", REQUIRED, "The names of the states, in order.")
    inputs: tuple[str, ...] = setting("names", REQUIRED, "The names of the inputs, in order.")
    measured: tuple[str, ...] = setting(
        "names", (), "Measured disturbances: learned from and fed forward, but not commanded."
    )
    lags: int = setting(
        "integer", 1, "Past samples of each signal in the model.", at_least=1, at_most=20
    )
    delay: int = setting(
        "integer", 0, "Whole periods before a command acts.", unit="periods", at_least=0
    )
    policy: str = setting(
        "text",
        "full",
        "What a plan's later inputs answer to: all past disturbances, the last one, none, or the "
        "state, through the Riccati equation's feedback. `tube` is that feedback on the nominal "
        "model, with the scenarios setting only how far it stays from each limit.",
        choices=("full", "subdiagonal", "open_loop", "feedback", "tube"),
    )
    terminal: str = setting(
        "text",
        "weights",
        "The cost of what follows the horizon: only each state's `terminal_weight`, or also the "
        "learned model's cost-to-go, from the Riccati equation.",
        choices=("weights", "riccati"),
    )
    blocks: tuple[int, ...] | None = setting(
        "integers",
        None,
        "Move blocking: the periods for which each planned input is held, adding up to `horizon`.",
        at_least=1,
    )
    scenarios: int | None = setting(
        "integer", None, "N. Left out, it follows from `risk`.", at_least=1, live=True
    )
    solver: str = setting("text", "daqp", "The solver.", choices=("daqp", "osqp", "cvxpy"))
    seed: int | None = setting("integer", None, "Makes a run repeatable.", at_least=0)
    data: str | None = setting("path", None, "A table, bag or saved buffer to start from.")
    shadow: bool = setting(
        "flag", False, "Command nothing: learn from the input applied, and publish on `~/proposed`."
    )
    autostart: bool = setting("flag", True, "Configure and activate the node at start.")
    enable_topic: str | None = setting(
        "text",
        None,
        "A `std_msgs/Bool`. Until it is true, and while it is false, the safe input goes out and "
        "nothing is learned.",
    )
    tuning: sections.Tuning = section(sections.Tuning)
    risk: sections.Risk = section(sections.Risk)
    slack: sections.Slack = section(sections.Slack)
    model: sections.Model = section(sections.Model)
    learning: sections.Learning = section(sections.Learning)
    explore: sections.Explore = section(sections.Explore)
    tracking: sections.Tracking = section(sections.Tracking)
    health: Health = section(Health)
    path: Path = section(Path)
    trajectory: JointGoals = section(JointGoals)
    timing: sections.Timing = section(sections.Timing)
    table: sections.Table = section(sections.Table)
    signals: Mapping[str, Any] = field(default_factory=dict)
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    features: Mapping[str, str] = field(default_factory=dict)
    _stated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)

    @classmethod
    def from_yaml(cls, path: str | os.PathLike[str]) -> "Config":
        """Read a ROS parameter file, as the controller node would."""
        with naming(path):
            return cls.from_dict(read_parameters(path, CONTROLLER))

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Config":
        """Check settings given as nested mappings, with dotted keys, or both."""
        values = flatten(settings)
        known = dict(declared(cls))
        # Under `/**`, one file gives both nodes their parameters.
        foreign = {key for key, _ in declared(SimulatorSettings)} | ROS_OWN
        named = ("signals.", "constraints.", "features.")
        refuse_unknown((key for key in values if not key.startswith(named)), {*known, *foreign})
        stated = frozenset(key for key, value in values.items() if value is not None)
        config = build(cls, values, _stated=stated)
        if config.leaves("delay") and config.timing.next_period:
            config = replace(config, delay=1)
        if config.leaves("horizon"):  # Until it is tuned, any horizon that fits the rest will do.
            fitting = sum(config.blocks) if config.blocks else config.delay + config.horizon
            config = replace(config, horizon=fitting)
        for key in ("states", "inputs"):
            if not getattr(config, key):
                raise ConfigError(f"{key} is empty; name at least one signal.")
        config.size.check(config.scenarios or 1)
        checks.check_names(config.states + config.inputs + config.measured, values)
        roles = config._roles()
        terms = _terms(values)
        keys = [k for name, role in roles.items() for k, _ in declared(role, f"signals.{name}.")]
        for name in terms:
            keys += [key for key, _ in declared(Constraint, f"constraints.{name}.")]
            keys += [f"constraints.{name}.terms.{s}" for s in config.states + config.inputs]
        features = _features(values, list(roles))
        keys += [key for key in values if key.startswith("features.") and key.count(".") == 1]
        refuse_unknown((key for key in values if key.startswith(named)), keys)
        values |= _implied(config, values)
        config = replace(
            config,
            signals={n: build(role, values, f"signals.{n}.", name=n) for n, role in roles.items()},
            features=features,
            constraints={
                name: build(Constraint, values, f"constraints.{name}.", name=name, terms=found)
                for name, found in terms.items()
            },
        )
        config._check()
        return config

    def updated(self, changes: Mapping[str, Any]) -> "Config":
        """A checked copy with some settings changed, such as `{"signals.x1.min": 0.4}`."""
        stated = {key: value for key, value in self.to_dict().items() if key in self._stated}
        return self.from_dict(stated | flatten(changes))

    def to_dict(self) -> dict[str, Any]:
        """Every setting's value, by dotted name. What is left to `tuning.auto` is None."""
        return dict(self._values)

    def stated(self, key: str) -> bool:
        """Whether the user gave this setting."""
        return key in self._stated

    def leaves(self, key: str) -> bool:
        """Whether this setting is left for `tuning.auto` to decide."""
        return self.tuning.auto and key not in self._stated and bool(_TUNED.fullmatch(key))

    def declarations(self) -> Iterator[tuple[str, Setting]]:
        """Every setting's declaration, by dotted name."""
        yield from declared(Config)
        for name, signal in self.signals.items():
            yield from declared(type(signal), f"signals.{name}.")
        for name, constraint in self.constraints.items():
            yield from declared(Constraint, f"constraints.{name}.")
            yield from ((f"constraints.{name}.terms.{term}", TERM) for term in constraint.terms)
        yield from ((f"features.{name}", FEATURE) for name in self.features)

    def of_states(self, key: str) -> Array:
        """One setting of every state, as a vector."""
        return np.array([getattr(self.signals[name], key) for name in self.states], dtype=float)

    def of_inputs(self, key: str) -> Array:
        """One setting of every input, as a vector."""
        return np.array([getattr(self.signals[name], key) for name in self.inputs], dtype=float)

    @cached_property
    def move_steps(self) -> tuple[int, ...]:
        """The steps of the horizon at which the planned input can change."""
        return (0, *accumulate(self.blocks[:-1])) if self.blocks else tuple(range(self.horizon))

    @cached_property
    def near(self) -> "Config":
        """These settings with the horizon in which the loop settles, for what goes by its pace."""
        if self.tracking.horizon is None or self.tracking.horizon >= self.horizon:
            return self
        return replace(self, horizon=self.tracking.horizon)

    @cached_property
    def is_priced(self) -> bool:
        """Whether some state or input has a price."""
        return any(self.signals[name].price is not None for name in self.states + self.inputs)

    @property
    def held(self) -> tuple[str, ...]:
        """The inputs that the model leaves out."""
        return self.model.held_inputs or ()

    @property
    def finds_terms(self) -> bool:
        """Whether nonlinear terms are looked for. They need a fitted model, and a tube."""
        model = self.model
        is_wanted = model.terms == "auto" or (model.terms is None and self.tuning.auto)
        is_fitted = model.source in ("bootstrap", "least_squares") and model.offset
        is_tube = self.policy == "tube" or self.leaves("policy")
        return is_wanted and is_fitted and is_tube

    @property
    def timeout(self) -> float:
        """Seconds without a state after which it is stale."""
        return self.timing.timeout or 4.5 * self.period

    @property
    def size(self) -> Size:
        """The sizes that a program's memory depends on."""
        counts = (len(self.states), len(self.inputs), len(self.measured))
        policy = "tube" if self.leaves("policy") else self.policy
        return Size(*counts, self.lags, self.delay, self.horizon, self.blocks, policy)

    @cached_property
    def _values(self) -> dict[str, Any]:
        keys = (key for key, _ in self.declarations())
        return {key: None if self.leaves(key) else value_of(self, key) for key in keys}

    def _check(self) -> None:
        for name in self.states:
            checks.check_state(self.signals[name])
        for name in self.inputs:
            checks.check_input(self.signals[name], self.states, self.explore, self.timing)
        for constraint in self.constraints.values():
            checks.check_constraint(constraint)
        checks.check_horizon(self.size)
        checks.check_timing(self.timing, self.period, self.delay, self.shadow)
        checks.check_files(self.learning, self.table)
        checks.check_model(self.model, self.size)
        self.path.check(self.states)
        if self.features and self.model.source not in ("bootstrap", "least_squares"):
            raise ConfigError(
                f"features are fitted to data, and model.source is {self.model.source}."
            )
        if self.model.terms == "auto" and not self.finds_terms:
            raise ConfigError(
                "model.terms: auto needs a model that is fitted with its offset, and policy: tube, "
                "or tuning.auto with policy left out."
            )
        if unknown := set(self.held) - set(self.inputs):
            raise ConfigError(
                f"model.held_inputs names {min(unknown)}; the inputs are {', '.join(self.inputs)}."
            )
        if set(self.held) == set(self.inputs):
            raise ConfigError("model.held_inputs names every input; leave one to do the work.")
        if self.near.horizon <= self.delay:
            raise ConfigError(f"tracking.horizon must be longer than delay, {self.delay}.")
        if self.policy != "tube" and not self.leaves("policy"):
            if self.features:
                raise ConfigError(
                    "features need tuning.auto with policy left out, or policy: tube."
                )
            keys = [f"signals.{name}.rate_weight" for name in self.states]
            keys += [f"signals.{name}.rest_weight" for name in self.inputs]
            keys = [key for key in keys if value_of(self, key)] + list(self._for_target())
            if key := next(iter(keys), None):
                raise ConfigError(f"{key} has no effect under policy {self.policy}; it needs tube.")

    def _for_target(self) -> Iterator[str]:
        """The settings in use that only the target's program reads."""
        usual = {"price": None, "priority": 0, "in_service": True, "tracked": True}
        for key, value in usual.items():
            for kind, owners in (("signals", self.signals), ("constraints", self.constraints)):
                for name, owner in owners.items():
                    if getattr(owner, key, value) != value:
                        yield f"{kind}.{name}.{key}"
        if self.tracking.horizon is not None:
            yield "tracking.horizon"

    def _roles(self) -> dict[str, type[Signal]]:
        roles = ((self.states, State), (self.inputs, Input), (self.measured, Reading))
        return {name: role for names, role in roles for name in names}


def has_set_point(config: Config, name: str) -> bool:
    """Whether the settings give a state a reference, a topic or an action for one, or a path."""
    keys = (f"signals.{name}.{key}" for key in ("reference", "reference_topic"))
    return any(map(config.stated, keys)) or name in (*config.path.states, *goal_joints(config))


def goal_joints(config: Config) -> dict[str, str]:
    """The states that `trajectory.action` moves, each with its joint's name."""
    states = {name: own for name, own in config.signals.items() if name in config.states}
    return config.trajectory.joints(states)


def _implied(config: Config, values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that follow from others, where they are left out."""
    implied: dict[str, Any] = {}
    for prefix in (f"signals.{name}" for name in config.inputs):
        # A position that goes to 0 because nobody said otherwise is never what was meant.
        if config.stated(f"{prefix}.starts_at") and not config.stated(f"{prefix}.safe"):
            implied[f"{prefix}.on_stop"] = "hold"
    for prefix in (f"signals.{name}" for name in config.states):
        if re.search(
            r"(orientation|rotation|quaternion)\.(yaw|roll)$", str(values.get(f"{prefix}.field"))
        ):
            implied[f"{prefix}.wrap"] = True
    if any(config.stated(f"signals.{name}.price") for name in config.states + config.inputs):
        free = (name for name in config.states if not has_set_point(config, name))
        implied |= {f"signals.{name}.tracked": False for name in free}
    implied |= {
        f"signals.{name}.wrap": True for name in config.path.states[2:] if name in config.states
    }
    return {key: value for key, value in implied.items() if not config.stated(key)}


def _features(values: Mapping[str, Any], signals: list[str]) -> dict[str, str]:
    """Each feature's expression, checked."""
    keys = [k for k, v in values.items() if k.startswith("features.") and v is not None]
    if len(keys) > MAX_FEATURES:
        raise ConfigError(f"There are {len(keys)} features; the limit is {MAX_FEATURES}.")
    for key in keys:
        parse(key, FEATURE.convert(key, values[key]), signals)
    return {key.removeprefix("features."): values[key] for key in keys}


def _terms(values: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """The coefficients of each named constraint."""
    terms: dict[str, dict[str, float]] = {}
    for key, value in values.items():
        if key.startswith("constraints."):
            _, name, *rest = key.split(".")
            found = terms.setdefault(name, {})
            if len(rest) == 2 and rest[0] == "terms":
                found[rest[1]] = TERM.convert(key, value)
    return terms

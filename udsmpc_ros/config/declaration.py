"""How a setting is declared once, and how a value is held to its declaration."""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from udsmpc_ros.errors import ConfigError

Section = TypeVar("Section")
REQUIRED: Any = dataclasses.MISSING

# ROS reads all of these words as booleans.
_FLAGS = dict.fromkeys(("true", "yes", "y", "on"), True) | dict.fromkeys(
    ("false", "no", "n", "off"), False
)


@dataclass(frozen=True)
class Setting:
    """The type, unit, range and help of one setting.

    `kind` is number, integer, flag, text, path, column, or a list: numbers, integers, names.
    A `live` setting can change while the controller runs.
    """

    kind: str
    help: str
    default: Any
    unit: str = ""
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    below: float | None = None
    infinite: bool = False
    choices: tuple[str, ...] = ()
    live: bool = False

    @property
    def range(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        bounds = (
            ("at least", self.at_least),
            ("above", self.above),
            ("at most", self.at_most),
            ("below", self.below),
        )
        return " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)

    def convert(self, key: str, value: Any) -> Any:
        """Return `value` in the setting's own type, or raise a ConfigError that names `key`."""
        if self.kind not in ("numbers", "integers", "names"):
            return self._one(key, value, self.kind)
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            raise ConfigError(f"{key} must be a list, such as [{value}].")
        return tuple(self._one(key, item, self.kind[:-1]) for item in value)

    def _one(self, key: str, value: Any, kind: str) -> Any:
        if kind == "flag":
            if str(value).lower() not in _FLAGS:
                raise ConfigError(f"{key} is {value!r}; write true or false.")
            return _FLAGS[str(value).lower()]
        if kind in ("number", "integer") or (kind == "column" and not isinstance(value, str)):
            return self._number(key, value, whole=kind != "number")
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if not isinstance(value, str) or not value.strip():
            raise ConfigError(f"{key} holds {value!r} where it needs text; put a name in quotes.")
        if self.choices and value not in self.choices:
            raise ConfigError(f"{key} is {value!r}; it must be {self.range}.")
        return value

    def _number(self, key: str, value: Any, whole: bool) -> float:
        if self.infinite and isinstance(value, str) and value in ("inf", "+inf", "-inf"):
            value = float(value)  # As `ros2 param` writes it.
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ConfigError(
                f"{key} holds {value!r} where it needs a number; write one such as 0.5 or 1e-5, "
                "with a decimal point and no quotes."
            )
        try:
            number = float(value)
        except OverflowError:
            number = math.nan
        if math.isnan(number) or (math.isinf(number) and not self.infinite):
            raise ConfigError(f"{key} is {number}; give a {'finite ' * (not self.infinite)}number.")
        if whole and not number.is_integer():
            raise ConfigError(f"{key} is {value}; give a whole number.")
        if (
            (self.at_least is not None and number < self.at_least)
            or (self.above is not None and number <= self.above)
            or (self.at_most is not None and number > self.at_most)
            or (self.below is not None and number >= self.below)
        ):
            raise ConfigError(f"{key} is {value}; it must be {self.range}.")
        return int(number) if whole else number


def setting(kind: str, default: Any, help: str, **limits: Any) -> Any:
    """Declare a field of a settings dataclass."""
    declared = Setting(kind, help, default, **limits)
    return dataclasses.field(default=default, metadata={"setting": declared})


def section(cls: type) -> Any:
    """Declare a group of settings under a common prefix."""
    return dataclasses.field(default_factory=cls, metadata={"section": cls})


def declared(cls: type, prefix: str = "") -> Iterator[tuple[str, Setting]]:
    """Every setting of a class and of its sections, by dotted name."""
    for field in dataclasses.fields(cls):
        if "setting" in field.metadata:
            yield prefix + field.name, field.metadata["setting"]
        elif "section" in field.metadata:
            yield from declared(field.metadata["section"], f"{prefix}{field.name}.")


def build(cls: type[Section], values: Mapping[str, Any], prefix: str = "", **rest: Any) -> Section:
    """Make `cls` from flat, dotted `values`. None stands for a setting that is left out."""
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        key = prefix + field.name
        if "section" in field.metadata:
            rest[field.name] = build(field.metadata["section"], values, key + ".")
        elif (spec := field.metadata.get("setting")) is not None:
            if values.get(key) is not None:
                rest[field.name] = spec.convert(key, values[key])
            elif spec.default is REQUIRED:
                raise ConfigError(f"{key} is missing; add it. {spec.help}")
    return cls(**rest)


def value_of(settings: Any, key: str) -> Any:
    """The value of a setting, by its dotted name."""
    for part in key.split("."):
        settings = settings[part] if isinstance(settings, Mapping) else getattr(settings, part)
    return settings


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one mapping with dotted keys, as ROS names parameters."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


# What other tools call a signal's settings.
_SYNONYMS = {
    **dict.fromkeys(("setpoint", "set_point", "sp", "target", "goal"), "reference"),
    **dict.fromkeys(("lower", "low", "lb"), "min"),
    **dict.fromkeys(("upper", "high", "ub"), "max"),
}


def refuse_unknown(keys: Iterable[str], known: Iterable[str]) -> None:
    """Raise for the first key that is not known, with the nearest one that is."""
    names = set(known)
    for key in keys:
        if key not in names:
            if members := sorted(name for name in names if name.startswith(f"{key}.")):
                listed = ", ".join(name.removeprefix(f"{key}.") for name in members)
                raise ConfigError(
                    f"{key} is not a setting, but a group of them. Write {key}: {{NAME: VALUE}}, "
                    f"where NAME is one of {listed}."
                )
            group, dot, last = key.rpartition(".")
            meant = group + dot + _SYNONYMS.get(last.lower(), last)
            near = difflib.get_close_matches(meant, names, n=1)
            remedy = f"Did you mean {near[0]}?" if near else "See docs/settings.md."
            raise ConfigError(f"{key} is not a setting. {remedy}")

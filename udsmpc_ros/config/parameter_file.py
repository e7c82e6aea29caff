"""The one reader of ROS parameter files, for the nodes and the command line alike.

Scalars are read from their text, so `1e-5` is a number, `[0, 0.5]` is a list, and a signal may
be called `y`, whichever way ROS or PyYAML would have taken them.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from udsmpc_ros.errors import ConfigError
from udsmpc_ros.text import decode

CONTROLLER = "udsmpc_controller"
SIMULATOR = "udsmpc_simulator"
#: Parameters that every node has, and that `ros2 param dump` therefore writes.
ROS_OWN = {"use_sim_time", "start_type_description_service"}
#: Limits on a parameter file, far above any real one, so that a wrong file is refused quickly.
MAX_FILE_BYTES = 1_000_000
MAX_DEPTH = 16
MAX_ENTRIES = 20_000

_SECTION = "ros__parameters"
_PATHS = ("data", "learning.file", "model.samples_file", "model.disturbance_file")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.inf|\.nan)", re.IGNORECASE)


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of any ConfigError."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def read_parameters(
    path: str | os.PathLike[str], node: str, required: bool = True
) -> dict[str, Any]:
    """The flat parameters that a file gives `node`. Later sections override earlier ones.

    A `node` that starts with a slash is a full name. A bare name matches in any namespace.
    Relative paths are taken from the file's folder.
    """
    entries = _entries(path)
    sections: dict[str, dict[str, Any]] = {}
    for keys, value in entries:
        if _SECTION not in keys[1:-1]:
            raise ConfigError(
                f"{'.'.join(keys)} is not under a node name and `{_SECTION}`. Start the file with "
                f"`/**:`, then `  {_SECTION}:`, and indent the settings below those."
            )
        split = keys.index(_SECTION)
        target = "/" + "/".join(part.strip("/") for part in keys[:split])
        values, key = sections.setdefault(target, {}), ".".join(keys[split + 1 :])
        if key in values:
            raise ConfigError(f"{key} is set twice; remove one.")
        values[key] = value
    matching = [target for target in sections if _matches(target, node)]
    if required and not matching:
        raise ConfigError(
            f"The file has parameters for {', '.join(sections) or 'no node'}, and none for {node}. "
            "Key it to `/**` or to that name."
        )
    if not node.startswith("/") and len(named := [t for t in matching if "*" not in t]) > 1:
        raise ConfigError(f"The file sets up {' and '.join(named)}; give each its own file.")
    found = {key: value for target in matching for key, value in sections[target].items()}
    for key in _PATHS:
        if isinstance(found.get(key), str):
            found[key] = str(Path(path).absolute().parent / Path(found[key]).expanduser())
    return found


def read_assignment(text: str, sign: str) -> dict[str, Any]:
    """A setting from the command line, such as `signals.x1.min=0.4`, read as in a file."""
    key, found, value = text.partition(sign)
    if not found or not key:
        raise ConfigError(f"{text!r} sets nothing; write KEY{sign}VALUE.")
    with naming(text):
        nodes = _compose(value) or [yaml.ScalarNode("", "", yaml.Mark("", 0, 0, 0, None, 0))]
        entries = _walk(nodes[0], (key.strip(),), iter(range(MAX_ENTRIES)))
        return {".".join(keys): value for keys, value in entries}


def _matches(target: str, node: str) -> bool:
    if not node.startswith("/"):
        return target.rsplit("/", 1)[1] in (node, "*", "**")
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in target[1:].split("/"))
    return re.fullmatch(pattern, node) is not None


def _entries(path: str | os.PathLike[str]) -> list[tuple[tuple[str, ...], Any]]:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read the file: {error.strerror}.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise ConfigError(f"A parameter file may hold {MAX_FILE_BYTES:,} bytes; this one has more.")
    # Text pasted from a web page is indented with no-break spaces.
    text = re.sub(r"[ \t]+$", "", decode(raw).replace("\xa0", " "), flags=re.MULTILINE)
    entries: list[tuple[tuple[str, ...], Any]] = []
    budget = iter(range(MAX_ENTRIES))
    for document in _compose(text):
        if isinstance(document, yaml.MappingNode):
            entries += _walk(document, (), budget)
    return entries


def _compose(text: str) -> list[yaml.Node]:
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise ConfigError(f"The file nests deeper than the limit of {MAX_DEPTH} levels.")
        return list(yaml.compose_all(text, yaml.BaseLoader))
    except yaml.YAMLError as error:
        tabs = " Indent with spaces, not tabs." if "\t" in text else ""
        problem = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise ConfigError(f"This is not valid YAML: {problem}{tabs}") from None


def _walk(
    node: yaml.Node, keys: tuple[str, ...], budget: Iterator[int]
) -> Iterator[tuple[tuple[str, ...], Any]]:
    where = f"Line {node.start_mark.line + 1}: {'.'.join(keys).split(_SECTION + '.')[-1]}"
    # Aliases can nest and multiply far beyond the size of the text.
    size = len(node.value) if isinstance(node, yaml.SequenceNode) else 1
    if len(keys) > MAX_DEPTH or any(next(budget, None) is None for _ in range(size)):
        raise ConfigError(
            f"The file expands past the limit of {MAX_ENTRIES:,} values or {MAX_DEPTH} levels."
        )
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise ConfigError(f"{where} has a key that is not a name.")
            if key.value == "<<":
                raise ConfigError(f"{where} merges with `<<`, which ROS lacks; write the keys out.")
            yield from _walk(value, (*keys, key.value), budget)
    elif isinstance(node, yaml.SequenceNode):
        if not all(isinstance(item, yaml.ScalarNode) for item in node.value):
            raise ConfigError(f"{where} nests a list, which ROS lacks; write one flat list.")
        yield keys, [_scalar(item) for item in node.value]
    elif node.value == "":
        raise ConfigError(f"{where} has no value; {_remedy_for_empty(keys[-1] if keys else '')}.")
    else:
        yield keys, _scalar(node)


def _remedy_for_empty(key: str) -> str:
    """Between braces, YAML reads the 5 of `max: 70,5`, and all of `max:70.5`, as a key."""
    if key.isdigit():
        return "write a number with a decimal point, and no comma"
    return "put a space after the colon" if ":" in key else "give one or remove the line"


def _scalar(node: Any) -> Any:
    return node.value if node.style is not None else read_scalar(node.value)


def read_scalar(text: str) -> Any:
    """What a word without quotes stands for."""
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    if _NUMBER.fullmatch(text):
        return float(re.sub(r"\.(?=[in])", "", text.lower()))
    return {"true": True, "false": False, "null": None, "~": None}.get(text.lower(), text)

"""Finds the parameter files that ship with the package."""

from pathlib import Path

from udsmpc_ros.errors import ConfigError


def shipped(name: str) -> Path:
    """The path of `config/<name>` in a checkout, a pip install or a colcon install."""
    package = Path(__file__).resolve().parents[1]
    folders = [package.parent, *(parent / "share" / package.name for parent in package.parents)]
    for folder in folders:
        if (folder / "package.xml").exists() and (folder / "config" / name).is_file():
            return folder / "config" / name
    raise ConfigError(f"{name} is not one of the package's parameter files; give a path.")

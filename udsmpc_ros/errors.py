"""The errors that a user can correct. Each message names the cause and the remedy."""

import importlib
from types import ModuleType


class UdsmpcError(Exception):
    """Base class of every error that this package raises on purpose."""


class ConfigError(UdsmpcError, ValueError):
    """A setting, or the file that holds it, is wrong."""


class DataError(UdsmpcError, ValueError):
    """An array, log, bag or saved buffer cannot be used."""


class UndefinedFeatureError(DataError):
    """A feature has no finite value at the present signals."""


class MissingExtraError(UdsmpcError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module} ({error}). Install the '{extra}' extra: "
            f"run pip install '.[{extra}]' in the project's folder."
        ) from error

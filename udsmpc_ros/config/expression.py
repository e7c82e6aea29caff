"""A feature's arithmetic. It is parsed into a tree of known operations, and never executed."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from udsmpc_ros.errors import ConfigError

#: Limits on size, so that a typo or a hostile file cannot stall a step.
MAX_FEATURES, MAX_LENGTH, MAX_OPERATIONS = 32, 400, 60

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign", "hypot")
FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _SAME_NAME} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
}


class Operation(NamedTuple):
    function: Callable[..., Any]
    #: Each is an operation, a number, or a signal's name.
    operands: tuple[Any, ...]


Expression = Operation | float | str


def parse(key: str, text: str, signals: Sequence[str]) -> Expression:
    """The tree of the setting `key`, or an error that gives the mistake's place."""
    if len(text) > MAX_LENGTH:
        raise ConfigError(f"{key} has {len(text)} characters; the limit is {MAX_LENGTH}.")
    text = " ".join(text.split())
    source = text.replace("^", "**")

    def mistake(offset: int, what: str) -> ConfigError:
        place = len(source[:offset].replace("**", "^" if "^" in text else "**")) + 1
        return ConfigError(f"{key}, at character {place} of {text!r}: {what}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's own remarks on what is refused below.
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        offset = (getattr(error, "offset", 0) or len(source) + 1) - 1
        raise mistake(offset, "this is no arithmetic; check its brackets and signs.") from None
    if (
        sum(isinstance(n, ast.BinOp | ast.UnaryOp | ast.Call) for n in ast.walk(tree))
        > MAX_OPERATIONS
    ):
        raise ConfigError(f"{key} has over {MAX_OPERATIONS} operations; split it in two.")

    def converted(node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > 1e300:
                    raise mistake(node.col_offset, "this number is too large.")
                return float(value)
            case ast.Name(id=name) if name in signals:
                return name
            case ast.Name(id="pi"):
                return math.pi
            case ast.Name(id=name):
                raise mistake(
                    node.col_offset, f"{name} is no signal; there are {', '.join(signals)}."
                )
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return Operation(_OPERATORS[type(operator)], (converted(left), converted(right)))
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return Operation(_OPERATORS[type(operator)], (converted(operand),))
            case ast.Call(ast.Name(id=name), arguments, []) if name in FUNCTIONS:
                if len(arguments) != (count := FUNCTIONS[name].nin):
                    raise mistake(
                        node.col_offset, f"{name} takes {count} value{'s' * (count > 1)}."
                    )
                return Operation(FUNCTIONS[name], tuple(map(converted, arguments)))
            case ast.Call():
                raise mistake(node.col_offset, f"the functions are {', '.join(sorted(FUNCTIONS))}.")
        raise mistake(
            node.col_offset, "only numbers, signals, + - * / ^ and functions may be used."
        )

    if not signals_of(expression := converted(tree)):
        raise ConfigError(f"{key} names no signal, so it is only a constant; remove it.")
    return expression


def is_operand(name: str) -> bool:
    """Whether an expression can name this signal. It cannot name `lambda` or `in`."""
    try:
        return parse(name, name, [name]) == name
    except ConfigError:
        return False


def signals_of(expression: Expression) -> set[str]:
    """The signals that it names."""
    if isinstance(expression, Operation):
        return set().union(*map(signals_of, expression.operands))
    return {expression} if isinstance(expression, str) else set()


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Its value for arrays of the signals. What is undefined comes out as NaN or infinity."""
    if isinstance(expression, Operation):
        return expression.function(*(evaluate(part, values) for part in expression.operands))
    return values[expression] if isinstance(expression, str) else expression

"""Numbers on the command line. They are parsed as arithmetic, and never run."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from otdgen.errors import InputError

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")}
_MOST_VALUES = 100_000_000


def _evaluate(node: ast.AST) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name):
            return _CONSTANTS[name]
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_evaluate(operand))
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_evaluate(left), _evaluate(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return float(_FUNCTIONS[name](_evaluate(argument)))
    raise KeyError


def number(text: str) -> float:
    try:
        spelled = text.strip().replace("^", "**").replace("−", "-")
        value = float(spelled) if spelled.isdecimal() else _evaluate(ast.parse(spelled, mode="eval").body)
    except (SyntaxError, KeyError, ValueError, ArithmeticError, RecursionError, MemoryError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"Cannot read {text[:60]!r} as a finite number. Write it like -1e-3 or 2*pi, with a decimal point."
        )
    return value


def values(text: str) -> Any:
    """A number, or LOW:HIGH:COUNT for that many equally spaced, both ends included."""
    if ":" not in text:
        return number(text)
    parts = [number(part) for part in text.split(":")]
    if len(parts) != 3 or parts[2] % 1 or not 1 <= parts[2] <= _MOST_VALUES:
        raise InputError(f"Cannot read {text!r} as a range. Write LOW:HIGH:COUNT with a whole COUNT, like 0:2*pi:251.")
    return np.linspace(parts[0], parts[1], int(parts[2]))


def assignments(items: list[str], option: str, read: Callable[[str], Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in items:
        name, equals, text = item.rpartition("=")
        if not equals or not name.strip():
            raise InputError(
                f"{option} takes NAME={'LOW:HIGH:COUNT' if option == '--grid' else 'VALUE'}, not {item!r}."
            )
        if name.strip() in found:
            raise InputError(f"{option} gives {name} twice. Give it once.")
        found[name.strip()] = read(text)
    return found

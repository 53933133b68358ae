"""Numbers and formulas on the command line. They are parsed as arithmetic, and never run."""

import ast
import cmath
import math
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from otdgen.errors import InputError, suggest, warn
from otdgen.formula import OPERATIONS, Formula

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
_OPERATION_NAMES: dict[type, str] = {ast.Add: "Add", ast.Mult: "Mul", ast.Div: "divide", ast.Pow: "Pow"}
_FUNCTION_NAMES = {"abs": "Abs"}
_IMAGINARY = re.compile(r"(?<=[\d.])[ij]\b")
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


def _as_python(text: str) -> str:
    return text.strip().replace("^", "**").replace("−", "-")


def number(text: str) -> float:
    try:
        spelled = _as_python(text)
        value = float(spelled) if spelled.isdecimal() else _evaluate(ast.parse(spelled, mode="eval").body)
    except (SyntaxError, KeyError, ValueError, ArithmeticError, RecursionError, MemoryError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"Cannot read {text[:60]!r} as a finite number. Write it like -1e-3 or 2*pi, with a decimal point."
        )
    return value


def real_or_complex(text: str) -> float | complex:
    """Complex if it has a number such as 2j or 2i in it."""
    if not _IMAGINARY.search(text):
        return number(text)
    try:
        value = _complex(ast.parse(_IMAGINARY.sub("j", _as_python(text)), mode="eval").body)
    except (SyntaxError, KeyError, ValueError, ArithmeticError, RecursionError, MemoryError):
        value = complex(math.nan)
    if not cmath.isfinite(value):
        raise InputError(f"Cannot read {text[:60]!r} as a finite complex number. Write it like 0.3-2j or 2*exp(1j).")
    return value


def _complex(node: ast.AST) -> complex:
    match node:
        case ast.Constant(value=complex() as value):
            return value
        case ast.UnaryOp(op=op, operand=operand):
            # From zero, so that -1 does not lie below the cut of a root, at -1 - 0j.
            return 0j + _OPERATORS[type(op)](_complex(operand))
        case ast.BinOp(left=left, op=op, right=right):
            return complex((pow if isinstance(op, ast.Pow) else _OPERATORS[type(op)])(_complex(left), _complex(right)))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return complex(getattr(cmath, name)(_complex(argument)))
    return complex(_evaluate(node))


def values(text: str) -> Any:
    """A number, or LOW:HIGH:COUNT for that many equally spaced, both ends included."""
    if ":" not in text:
        return number(text)
    parts = [number(part) for part in text.split(":")]
    if len(parts) != 3 or parts[2] % 1 or not 1 <= parts[2] <= _MOST_VALUES:
        raise InputError(f"Cannot read {text!r} as a range. Write LOW:HIGH:COUNT with a whole COUNT, like 0:2*pi:251.")
    return np.linspace(parts[0], parts[1], int(parts[2]))


def number_or_formula(text: str, names: Sequence[str]) -> float | complex | Formula:
    """A formula may use these names, and sites such as z[3]."""
    used: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        # A name such as q' or lambda is no Python.
        used[f"_{len(used)}"] = match[0]
        return f"_{len(used) - 1}"

    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    spelled = re.sub(rf"(?<![\w.])({choices})(\[[\d, ]+\])?(?![\w('])", stand_in, text)
    if not used and _IMAGINARY.search(text):
        return real_or_complex(text)
    if used and set(used.values()) <= _CONSTANTS.keys():
        name = used["_0"]
        warn(f"In {text!r}, {name} is the constant {_CONSTANTS[name]:.4f}. For the system's {name}, write {name}_.")
        return number(text)
    try:
        tree = _tree(ast.parse(_as_python(spelled), mode="eval").body, used, names)
    except (SyntaxError, KeyError, OverflowError, RecursionError, MemoryError):
        if not used:
            return number(text)
        raise InputError(f"Cannot read {text[:60]!r} as a formula. Write it like sqrt(1 - x^2) * a.") from None
    formula = Formula(text.strip(), tree)
    return formula if formula.names() else number(text)


def _tree(node: ast.AST, used: dict[str, str], names: Sequence[str]) -> Any:
    def read(*operands: ast.AST) -> list[Any]:
        return [_tree(operand, used, names) for operand in operands]

    match node:
        case ast.Name(id=name) if name in used:
            return used[name]
        case ast.Name(id=name) if name.removesuffix("_") in _CONSTANTS.keys() & set(names):
            return name.removesuffix("_")
        case ast.Name(id=name) if name not in _CONSTANTS:
            raise InputError(f"Cannot read {name[:60]!r} as a number, a state or a parameter. {suggest(name, names)}")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return ["Mul", -1.0 if isinstance(sign, ast.USub) else 1.0, *read(operand)]
        case ast.BinOp(left=left, op=ast.Sub(), right=right):
            return ["Add", *read(left), ["Mul", -1.0, *read(right)]]
        case ast.BinOp(left=left, op=op, right=right):
            return [_OPERATION_NAMES[type(op)], *read(left, right)]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            name = _FUNCTION_NAMES.get(name, name)
            if len(operands) == getattr(OPERATIONS[name], "nin", 0):
                return [name, *read(*operands)]
            raise KeyError
    return _evaluate(node)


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

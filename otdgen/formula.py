"""Small formulas that NumPy evaluates outside the integration: a metric, or a state on a section.

A tree is a number, a name, or a list of an operation and its operands. So it travels as JSON, and is never code.
"""

import functools
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *operands: functools.reduce(function, operands)


def _special(name: str) -> Callable[..., Any]:
    """SciPy is imported only when a formula needs it."""
    return lambda *operands: getattr(importlib.import_module("scipy.special"), name)(*operands)


def _piecewise(*operands: Any) -> Any:
    """From each value and its condition in turn."""
    chosen: Any = np.nan
    for value, condition in reversed(list(zip(operands[::2], operands[1::2], strict=True))):
        chosen = np.where(condition, value, chosen)
    return chosen


_SPELLED_ALIKE = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp log expm1 log1p sqrt sign"
# By the names of sympy's classes.
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SPELLED_ALIKE.split()},
    "Add": _folded(np.add),
    "Mul": _folded(np.multiply),
    "Min": _folded(np.minimum),
    "Max": _folded(np.maximum),
    "And": _folded(np.logical_and),
    "Or": _folded(np.logical_or),
    "Not": np.logical_not,
    "divide": np.divide,
    "Pow": np.power,
    "Abs": np.abs,
    "Mod": np.mod,
    "floor": np.floor,
    "ceiling": np.ceil,
    "sinc": lambda x: np.sinc(x / np.pi),
    **{name: _special(name) for name in ("erf", "erfc")},
    **{f"bessel{kind}": _special(f"{kind}v") for kind in "jyik"},
    "Heaviside": np.heaviside,
    "Piecewise": _piecewise,
    "StrictLessThan": np.less,
    "LessThan": np.less_equal,
    "StrictGreaterThan": np.greater,
    "GreaterThan": np.greater_equal,
    "Equality": np.equal,
    "Unequality": np.not_equal,
}


@dataclass(frozen=True)
class Formula:
    text: str  # for people
    tree: Any

    def names(self) -> list[str]:
        return list(dict.fromkeys(_names(self.tree)))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """NaN where it is not real."""
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)


def _names(tree: Any) -> list[str]:
    if isinstance(tree, list):
        return [name for operand in tree[1:] for name in _names(operand)]
    return [tree] if isinstance(tree, str) else []


def _evaluate(tree: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, list):
        return OPERATIONS[tree[0]](*(_evaluate(operand, values) for operand in tree[1:]))
    return np.asarray(values[tree] if isinstance(tree, str) else tree, float)

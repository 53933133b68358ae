"""The closed list of what an equation may contain, and small tools for reading expressions."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import exp2, expm1, hypot, log1p, log2, log10
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from otdgen.declare.lookups import Lookup
from otdgen.declare.printing import as_text
from otdgen.declare.traversal import VARIABLES, children, rebuilt, rewrite, walk
from otdgen.errors import DeclarationError

MAX_DEPTH = 200
MAX_NODES = 1_000_000  # distinct ones
HIGHEST_BESSEL_ORDER = 1000

SMOOTH = (
    *(sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.asin, sp.acos, sp.atan, sp.asec, sp.acsc),
    *(sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch, sp.asinh, sp.acosh, sp.atanh, sp.acoth, sp.asech, sp.acsch),
    *(sp.exp, sp.log, expm1, log1p, sp.erf, sp.erfc, sp.sinc),
)
BESSEL = (sp.besselj, sp.bessely, sp.besseli, sp.besselk)
KINKS = (sp.Abs, sp.Min, sp.Max)
JUMPS = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling, sp.Mod, sp.atan2, sp.acot)
COMPARISONS = (sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne)
# sympy writes these of its own accord when it does not know that a symbol is real.
COMPLEX_PARTS = (sp.re, sp.im, sp.conjugate)
_LOGIC = (sp.And, sp.Or, sp.Not, sp.Xor, sp.ITE, type(sp.true), type(sp.false))
_STRUCTURE = (sp.Add, sp.Mul, sp.Pow, sp.Piecewise, sp.functions.elementary.piecewise.ExprCondPair)
# Other spellings, and what they stand for.
ALIASES: dict[type, Callable[..., sp.Expr]] = {
    exp2: lambda x: 2**x,
    log2: lambda x: sp.log(x) / sp.log(2),
    log10: lambda x: sp.log(x) / sp.log(10),
    hypot: lambda x, y: sp.sqrt(x**2 + y**2),
    sp.UnevaluatedExpr: lambda x: x,
}
ALLOWED = frozenset((*SMOOTH, *BESSEL, *KINKS, *JUMPS, *COMPARISONS, *COMPLEX_PARTS, *ALIASES, *_LOGIC, *_STRUCTURE))

_REWRITES = {
    "inverse_laplacian": "It is for PDEs: pass space=.",
    "frac": "Write Mod(x, 1).",
    "arg": "Write atan2(y, x), and declare symbols with real=True so that sympy does not bring it in.",
    "DiracDelta": "Write a short pulse with Piecewise.",
    **dict.fromkeys(("Integral", "Subs"), "Call .doit() on the expression first."),
    "Derivative": "Call .doit() on the expression first, or give a list of Eq in functions of time.",
    **dict.fromkeys(("Sum", "Product"), "Write it out with .doit(). Only a Sum in an equation can stay as it is."),
}


class KernelFunction(sp.Function):
    """A node that a rewriting brings in. Only the kernel computes it, even where its arguments are numbers."""

    is_number = False

    @classmethod
    def _should_evalf(cls, arg: sp.Expr) -> int:
        return -1


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Room for recursive walks, sympy's too, over expressions of MAX_DEPTH."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 25 * MAX_DEPTH))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def plain(node: sp.Basic) -> sp.Basic:
    """One spelling for each function, so that no later stage needs to know the others."""
    if type(node) in ALIASES:
        return ALIASES[type(node)](*node.args)
    if isinstance(node, sp.log) and len(node.args) == 2:
        return sp.log(node.args[0]) / sp.log(node.args[1])
    if isinstance(node, sp.re | sp.conjugate) and not is_constant(node):
        return node.args[0]
    if node.is_Pow and isinstance(node.base, sp.Abs) and node.exp.is_Integer and node.exp.is_even:
        return node if is_constant(node) else rebuilt(node, [node.base.args[0], node.exp])
    return node


def name_of(variable: sp.Basic) -> str:
    """What a variable is matched by: for z[i + 1], the name z."""
    return str(variable.base.label.name if isinstance(variable, sp.Indexed) else variable.name)


def variables(expr: sp.Basic) -> list[sp.Basic]:
    return list(dict.fromkeys(node for node in walk(expr) if isinstance(node, VARIABLES)))


def mentions(expr: sp.Basic, wanted: Callable[[str], bool]) -> bool:
    return any(wanted(name_of(variable)) for variable in variables(expr))


def is_constant(node: sp.Basic) -> bool:
    """Whether a node is a plain number, such as 2 or sqrt(3). sympy's is_number also holds for its conditions."""
    return isinstance(node, sp.Expr) and not isinstance(node, VARIABLES) and bool(node.is_number)


def to_double(number: sp.Expr) -> float:
    """The double nearest to a constant. Raises OverflowError or TypeError if it is too large or complex."""
    if number.is_Rational:
        return int(number.p) / int(number.q)
    return float(number if number.is_Float else evaluated(number).evalf(30))


def evaluated(number: sp.Expr) -> sp.Expr:
    """Several functions have no value in sympy while they are unevaluated."""
    return rewrite(number, lambda node: plain(node.func(*node.args) if node.args else node))


def text(expr: sp.Basic, limit: int | None = None) -> str:
    with deep_recursion():
        return as_text(expr, limit)


def as_expression(value: Any, where: str) -> sp.Expr:
    if isinstance(value, str):
        raise DeclarationError(f"{where} is the string {value!r}. Write it as a sympy expression.")
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr) or expr.is_Matrix or isinstance(expr, sp.IndexedBase):
        fix = "Give its right-hand side alone." if isinstance(expr, Relational) else "Give one scalar expression."
        raise DeclarationError(f"{where} is a {type(value).__name__}, not a number or a sympy expression. {fix}")
    return expr


def check(expr: sp.Expr, where: str) -> list[sp.Basic]:
    """Refuse anything outside the closed list and the limits, and return the nodes."""
    nodes = walk(expr)
    depth: dict[int, int] = {}
    for node in nodes:
        below = [id(child) for child in children(node)]
        depth[id(node)] = 1 + max((depth[child] for child in below), default=0)
    if depth[id(expr)] > MAX_DEPTH:
        raise DeclarationError(
            f"{where} is nested {depth[id(expr)]} levels deep, and the limit is {MAX_DEPTH}. Flatten it."
        )
    if len(nodes) > MAX_NODES:
        raise DeclarationError(f"{where} has more than the limit of {MAX_NODES:,} operations. Simplify it.")
    for node in reversed(nodes):
        if not (isinstance(node, (*VARIABLES, Lookup, KernelFunction)) or type(node) in ALLOWED or is_constant(node)):
            raise DeclarationError(f"{where} uses {_unsupported(node)}")
    for node in nodes:
        _check_conditions(node, where)
        _check_order(node, where)
        # sympy closes a Piecewise that has no last branch with a NaN, and an interval with an infinity.
        open_ended = isinstance(node, (*COMPARISONS, sp.functions.elementary.piecewise.ExprCondPair))
        for number in filter(is_constant, (*children(node), node) if node is expr else children(node)):
            if not (open_ended and number in (sp.nan, sp.oo, -sp.oo)):
                _check_number(number, where)
    return nodes


def _check_conditions(node: sp.Basic, where: str) -> None:
    """sympy lets a symbol stand for a truth value, and lets Eq compare two."""
    is_branch = isinstance(node, sp.functions.elementary.piecewise.ExprCondPair)
    for part in node.args[1:] if is_branch else node.args if isinstance(node, _LOGIC) else ():
        if isinstance(part, sp.Expr):
            raise DeclarationError(f"{where} uses {text(part, 40)} as a condition. Compare it, as in a > 0.")
    if isinstance(node, COMPARISONS) and not all(isinstance(side, sp.Expr) for side in node.args):
        raise DeclarationError(f"{where} compares conditions in {text(node, 60)}. Join them with &, | or Xor.")


def _check_order(node: sp.Basic, where: str) -> None:
    if isinstance(node, BESSEL) and not is_constant(node):
        order = node.args[0]
        if not (order.is_Number and abs(order) <= HIGHEST_BESSEL_ORDER and float(order).is_integer()):
            raise DeclarationError(
                f"{where} has a Bessel function of order {order}. Give a whole number up to {HIGHEST_BESSEL_ORDER}; "
                "sympy.expand_func writes out a half order."
            )


def _unsupported(node: sp.Basic) -> str:
    name = type(node).__name__
    if isinstance(node, sp.IndexedBase):
        return f"{node} without an index. Write {node}[i]."
    if isinstance(node, AppliedUndef):
        return f"the undefined function {name}. Write out its formula or, if it is a state, give it an equation."
    supported = ", ".join(function.__name__ for function in (*SMOOTH, *BESSEL, *KINKS, *JUMPS, sp.Piecewise))
    fix = _REWRITES.get(name, f"Write it with arithmetic, powers and these: {supported}.")
    return f"{name}, which is not a supported function. {fix}"


def _check_number(number: sp.Expr, where: str) -> None:
    if number in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise DeclarationError(f"{where} contains {number}, which is not finite. Look for a division by zero.")
    try:
        value = to_double(number)
    except OverflowError:
        value = math.inf
    except TypeError:
        raise DeclarationError(
            f"{where} contains the complex value {text(number, 40)}. "
            "Name a complex state in complex_states=, or use real_root for the root of a negative number."
        ) from None
    if not math.isfinite(value) or (value == 0 and number.is_zero is False):
        raise DeclarationError(
            f"{where} contains {number.evalf(4)}, which is outside the range of a double. Rescale the variables."
        )

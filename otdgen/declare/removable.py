"""Finds the quotients that are 0/0 somewhere, as U/(exp(U) - 1) is, and gives each a form that is accurate there.

No formula is looked for. Each divisor proposes places where it vanishes, and `expansion` finds whether the factors
or terms beside it make up for that. So it does not matter how sympy has arranged them.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from otdgen.declare.expansion import QUOTIENTS, Expansion, RestartError, Split, vanishes
from otdgen.declare.expressions import SMOOTH, is_constant, mentions, variables
from otdgen.declare.series import Near, Nearest, Series
from otdgen.declare.traversal import children, identity, rebuilt, rewrite, walk

Place = tuple[sp.Expr, sp.Expr]  # a subexpression, and its value there

_INVERSES: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    **{sp.exp: sp.log, sp.log: sp.exp, expm1: log1p, log1p: expm1},
    **{sp.sin: sp.asin, sp.cos: sp.acos, sp.tan: sp.atan, sp.sinh: sp.asinh, sp.cosh: sp.acosh, sp.tanh: sp.atanh},
    **{sp.asin: sp.sin, sp.acos: sp.cos, sp.atan: sp.tan, sp.asinh: sp.sinh, sp.acosh: sp.cosh, sp.atanh: sp.tanh},
}
# sympy raises the others at a branch point, and the quotient is then left as it was written.
_NO_EXPANSION = (ArithmeticError, RecursionError, TypeError, ValueError)
# These bound the search, so that its cost grows only with the size of the equation.
_MOST_PLACES = 12  # for one divisor
_DEEPEST_PIVOT = 7  # in levels below the divisor
_FARTHEST_POLE = 4  # in levels below the sum or product that cancels it
_LONGEST_DIVISOR = 12  # in terms
_LARGEST_PART = 80  # in nodes that change with the pivot, written out
_DEEPEST_NESTING = 2  # of divisions by sums; a system that was solved symbolically has many more
_LARGEST_RATIONAL = 40  # nodes, written out, of a quotient with no function in it
_LARGEST_DIVISOR = 5000  # in nodes, written out
_MOST_ROUNDS = 3  # each mends one more place of the same parts, and may double them


class Remover:
    """Meets what the equations share once. `removed` lists each new node, with the place that it mends."""

    def __init__(self, is_state: Callable[[str], bool], defaults: Mapping[str, Any]) -> None:
        self._is_state, self._defaults = is_state, defaults
        self._expansions: dict[tuple[Place, bool], Expansion] = {}
        self._poles = functools.cache(self._find_poles)
        self._nesting = functools.cache(self._count_nesting)
        self._done: dict[object, tuple[sp.Basic, sp.Basic]] = {}  # each node, which keeps its key valid, and its result
        self._size = functools.cache(lambda node: 1 + sum(map(self._size, _operands(node))))
        self.removed: list[tuple[Near, Place]] = []

    def __call__(self, expr: sp.Expr, rounds: int = 0) -> sp.Expr:
        def mended(node: sp.Basic) -> sp.Basic:
            key = (identity(node), rounds)
            if key not in self._done:
                self._done[key] = (node, self._mend(node, rounds))
            return self._done[key][1]

        return rewrite(expr, mended, below=_unmended) if any(map(divisor_of, walk(expr))) else expr

    def _mend(self, node: sp.Basic, rounds: int, around: tuple[Near, ...] = ()) -> sp.Basic:
        """`around` take its place near the zeros that earlier rounds have mended."""
        if node.is_Pow and not is_constant(node.exp) and self._poles(node.exp, _FARTHEST_POLE):
            logarithm = node.exp * sp.log(node.base)
            mended = self._mend(logarithm, rounds) if logarithm.is_Mul else logarithm
            return node if mended is logarithm else sp.exp(mended, evaluate=False)
        if not (node.is_Add or node.is_Mul):
            return node
        parts = [part for part in node.args if self._nesting(part) <= _DEEPEST_NESTING]
        joined = [part for part in node.args if self._nesting(part) > _DEEPEST_NESTING]
        untouched = len(joined)
        while found := self._best_group(node, parts, rounds, around):
            members, near = found
            group = [parts[position] for position in members]
            parts = [part for position, part in enumerate(parts) if position not in members]
            if rounds < _MOST_ROUNDS:
                near, parts = self._elsewhere(node, near, group, parts, rounds + 1, (*around, near))
            joined.append(near)
        return rebuilt(node, [*parts, *joined]) if len(joined) > untouched else node

    def _elsewhere(
        self,
        node: sp.Expr,
        near: Near,
        group: list[sp.Expr],
        others: list[sp.Expr],
        rounds: int,
        around: tuple[Near, ...],
    ) -> tuple[Near, list[sp.Expr]]:
        """Mends both forms of a group at its other places, as sin(x*y)/x needs with 1/y. Returns what it left, too."""
        ties = variables if node.is_Mul else lambda part: self._poles(part, _FARTHEST_POLE)
        own = {tie for part in group for tie in ties(part)}
        kin = [part for part in others if self._size(part) <= _LARGEST_DIVISOR and own.intersection(ties(part))]
        far, close = rebuilt(node, [*group, *kin]), rebuilt(node, [*node.make_args(near.args[1]), *kin])
        forms = self._mend(far, rounds, around), self(close, rounds)
        if forms[0] is far and forms[1] is close:
            return near, others
        return rebuilt(near, [*forms, *near.args[2:]]), [part for part in others if part not in kin]

    def _count_nesting(self, node: sp.Basic) -> int:
        """How deep the divisions by sums lie within each other."""
        if isinstance(node, Near):
            return self._nesting(node.args[0])
        divisor = divisor_of(node)
        return max(map(self._nesting, children(node)), default=0) + (divisor is not None and divisor.is_Add)

    def _find_poles(self, node: sp.Basic, reach: int) -> tuple[Place, ...]:
        """Where a node may be infinite."""
        if isinstance(node, Near):
            return self._poles(node.args[0], reach)
        if divisor := divisor_of(node):
            if self._size(divisor) > _LARGEST_DIVISOR:
                return ()
            return tuple(dict.fromkeys([*_zeros(divisor), *self._confirmed(divisor, _guesses(divisor))]))
        if reach == 0 or not (node.is_Add or node.is_Mul or node.is_Pow):
            return ()
        return tuple(dict.fromkeys(place for part in node.args for place in self._poles(part, reach - 1)))

    def _confirmed(self, divisor: sp.Expr, places: Iterable[Place]) -> list[Place]:
        """Zeros in a variable that a divisor has twice, as x - sin(x) does. They cannot be solved for, only tried."""
        if self._size(divisor) > _LARGEST_PART or not (repeated := _repeated(divisor)):
            return []
        return [place for place in places if repeated.intersection(variables(place[0])) and vanishes(divisor, *place)]

    def _best_group(
        self, node: sp.Expr, parts: Sequence[sp.Expr], rounds: int, around: tuple[Near, ...]
    ) -> tuple[list[int], Near] | None:
        """Parts of a sum or product that together have no pole or, failing that, a weaker one than they seem to."""
        suspects: dict[Place, list[int]] = {}
        for position, part in enumerate(parts):
            above = (place for other in parts if self._size(other) <= _LARGEST_PART for place in _zeros(other))
            shared = self._confirmed(divisor, above) if node.is_Mul and (divisor := divisor_of(part)) else []
            for place in dict.fromkeys([*self._poles(part, _FARTHEST_POLE), *shared]):
                suspects.setdefault(place, []).append(position)
        best = None
        # States and time first, since the rounds may run out.
        for place in sorted(
            suspects, key=lambda place: not mentions(place[0], lambda name: name not in self._defaults)
        ):
            if (node.is_Add and len(suspects[place]) < 2) or any(_covers(near, place) for near in around):
                continue
            for order, members, near in self._groups(node, parts, suspects[place], place, rounds):
                if order >= 0:
                    self.removed.append((near, place))
                    return members, near
                if best is None or order > best[0]:
                    best = (order, members, near)
        return None if best is None else best[1:]

    def _groups(
        self, node: sp.Expr, parts: Sequence[sp.Expr], suspects: list[int], place: Place, rounds: int
    ) -> Iterator[tuple[int, list[int], Near]]:
        for trust_defaults in (False, True):
            if (place, trust_defaults) not in self._expansions:
                self._expansions[place, trust_defaults] = Expansion(*place, self._defaults, trust_defaults)
            expansion = self._expansions[place, trust_defaults]
            is_short = sum(self._size(parts[position]) for position in suspects) <= _LARGEST_RATIONAL
            is_short = is_short and (node.is_Add or self._size(node) <= _LARGEST_RATIONAL)
            if not (is_short or any(map(expansion.bends, parts))):
                return
            join = _join_terms if node.is_Add else _join_factors
            try:
                found = join(expansion, parts, suspects)
            except RestartError:
                found = join(expansion, parts, suspects)
            if found:
                members, (order, regular) = found
                has_series = any(isinstance(part, Series) for part in walk(regular))
                if has_series or (order >= 0 and (rounds or mentions(place[0], self._is_state))):
                    far = rebuilt(node, [parts[position] for position in members])
                    yield order, members, expansion.near(far, order, regular)
            if not expansion.defaults_matter:
                return


def _operands(node: sp.Basic) -> Sequence[sp.Basic]:
    return node.args[:1] if isinstance(node, Series) else children(node)


def _unmended(node: sp.Basic) -> Sequence[sp.Basic]:
    return () if isinstance(node, Near) else children(node)


def _covers(near: Near, place: Place) -> bool:
    """Whether the near form is the one that is used all over a place."""
    arguments = {node.args[0] for node in walk(near.args[1], _unmended) if isinstance(node, Series)}
    return all(vanishes(argument, *place) for argument in arguments)


def _splits(expansion: Expansion, parts: Sequence[sp.Expr], positions: Sequence[int]) -> dict[int, Split]:
    splits = {}
    for position in positions:
        if expansion.moves(parts[position]) > _LARGEST_PART:
            continue
        try:
            splits[position] = expansion.split(parts[position])
        except _NO_EXPANSION:
            continue
    return splits


def _join_terms(expansion: Expansion, terms: Sequence[sp.Expr], suspects: list[int]) -> tuple[list[int], Split] | None:
    poles = {position: split for position, split in _splits(expansion, terms, suspects).items() if split[0] < 0}
    if len(poles) < 2:
        return None
    try:
        total = expansion.total(list(poles.values()))
    except _NO_EXPANSION:
        return None
    return (list(poles), total) if total[0] > min(order for order, _ in poles.values()) else None


def _join_factors(
    expansion: Expansion, factors: Sequence[sp.Expr], suspects: list[int]
) -> tuple[list[int], Split] | None:
    moving = [position for position, factor in enumerate(factors) if expansion.moves(factor)]
    if len(moving) < 2:
        return None
    splits = _splits(expansion, factors, moving)
    orders = [order for order, _ in splits.values()]
    if not orders or min(orders) >= 0 or max(orders) <= 0:
        return None
    # Exponentials stay together, so that `lower` can keep their quotient from overflowing.
    members = [position for position, (order, _) in splits.items() if order or _is_exponential(factors[position])]
    return members, (sum(orders), sp.Mul(*(splits[position][1] for position in members)))


def _is_exponential(factor: sp.Expr) -> bool:
    nodes = walk(factor)
    return any(isinstance(node, sp.exp | sp.sinh | sp.cosh) for node in nodes) and not any(
        isinstance(node, Near) for node in nodes
    ) and divisor_of(factor) is None  # fmt: skip


def divisor_of(node: sp.Basic) -> sp.Expr | None:
    if node.is_Pow and is_constant(node.exp) and node.exp.is_negative and not is_constant(node.base):
        return None if isinstance(node.base, Series) else node.base
    if type(node) in (*QUOTIENTS, sp.tan):
        return (sp.cos if type(node) is sp.tan else QUOTIENTS[type(node)][1])(*node.args, evaluate=False)
    return None


@functools.lru_cache(maxsize=4096)
def _zeros(divisor: sp.Expr) -> tuple[Place, ...]:
    """Places where a divisor vanishes, with the outermost pivots first."""
    places: list[Place] = []
    level = [(divisor, sp.S.Zero)]
    for _ in range(_DEEPEST_PIVOT + 1):
        # sympy spreads a factor or a sign over a sum, and merges products, so that these are poor pivots.
        places += [(pivot, root) for pivot, root in level if not (pivot.is_Add or pivot.is_Mul or _needs(root, pivot))]
        inner = (place for pivot, root in level for place in _inward(pivot, root) if _is_real(place[1]))
        level = list(itertools.islice(inner, _MOST_PLACES))
    return tuple(places[:_MOST_PLACES])


@functools.lru_cache(maxsize=4096)
def _repeated(divisor: sp.Expr) -> frozenset[sp.Basic]:
    uses = Counter(
        (id(node), variable) for node in walk(divisor) for part in children(node) for variable in variables(part)
    )
    return frozenset(variable for (_, variable), count in uses.items() if count > 1)


def _guesses(divisor: sp.Expr) -> Iterator[Place]:
    """The usual zeros: a variable is 0 or 1, or a function's argument or a sum that is linear in it is 0."""
    yield from itertools.product(variables(divisor), (sp.S.Zero, sp.S.One))
    for node in walk(divisor):
        if type(node) in SMOOTH and not is_constant(node):
            yield from _zeros(node if isinstance(node, sp.log) else node.args[0])
        elif node.is_Add:
            for variable in sorted(_repeated(node), key=str):
                slope = node.coeff(variable)
                if slope != 0 and variable not in variables(slope):
                    yield variable, -node.coeff(variable, 0) / slope


def _needs(root: sp.Expr, pivot: sp.Expr) -> bool:
    return pivot in walk(root, lambda node: () if isinstance(node, Nearest) else children(node))


def _is_real(root: sp.Expr) -> bool:
    return all(node.is_real for node in walk(root) if is_constant(node))


def _inward(node: sp.Expr, value: sp.Expr) -> Iterator[Place]:
    """Values of a node's arguments for which it has the given value."""
    if node.is_Add or node.is_Mul:
        for position, part in enumerate(node.args[:_LONGEST_DIVISOR]):
            if not is_constant(part):
                rest = node.func(*node.args[:position], *node.args[position + 1 :])
                yield part, value - rest if node.is_Add else value / rest
    elif node.is_Pow and value == 0:
        if not node.exp.is_negative:
            yield node.base, value
    elif node.is_Pow:
        # The roots of -y**2, from x**2 + y**2 = 0, are not real.
        if not is_constant(node.base) and not (value.is_Add or value.as_coeff_Mul()[0].is_negative):
            same_power = value.is_Pow and value.exp == node.exp
            root = value.base if same_power else value ** (1 / node.exp)
            yield node.base, root
            if node.exp.is_even:
                yield node.base, -root
        if value == 1:
            yield node.exp, sp.S.Zero
    elif type(value) is type(node) and len(node.args) == 1:
        yield node.args[0], value.args[0]
    elif type(node) in _INVERSES:
        argument, first = node.args[0], _INVERSES[type(node)](value)
        if isinstance(node, sp.sin | sp.cos | sp.tan) and value in (-1, 0, 1):
            period = sp.pi if value == 0 else 2 * sp.pi
            yield argument, first + period * Nearest((argument - first) / period)
        yield argument, first
    elif value == 0 and node.is_Function and not isinstance(node, sp.Piecewise | Series | Near):
        yield node.args[-1], value

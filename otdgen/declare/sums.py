"""Takes each Sum out of the equations, as stages that are computed before them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy as sp

from otdgen.declare.expressions import VARIABLES, name_of, text, walk
from otdgen.declare.names import Names, Role
from otdgen.declare.separate import Separation
from otdgen.declare.subscripts import leaves, replaced, substituted
from otdgen.errors import DeclarationError


@dataclass(frozen=True)
class Counter:
    """The index of a sum, shifted to start at 0."""

    label: str  # as the user calls it
    count: sp.Expr  # which may depend on other indices
    span: sp.Expr | None  # the size of the user's Idx, if it has one


@dataclass(frozen=True)
class Stage:
    """A loop over `indices` that stores `term` in `target`, or adds it there if the target has fewer indices."""

    target: sp.Expr
    term: sp.Expr
    indices: tuple[str, ...]
    weights: tuple[sp.Indexed, ...]  # factors of the term: where one is zero, nothing is added
    summed: str | None
    is_product: bool  # if so, `term` is an earlier target without the weights, and they are a matrix that multiplies it
    level: int  # it reads only stages of lower levels
    moves: bool  # with the state


class Sums:
    """`checked` turns an expression into what is compiled, given a label for messages and what it drives."""

    def __init__(self, names: Names, checked: Callable[[sp.Expr, str, sp.Basic], sp.Expr]) -> None:
        self.names, self.checked = names, checked
        self.counters: dict[str, Counter] = {}
        self.stages: dict[object, Stage] = {}  # by what they compute, so that the equations share them
        self._where = ""
        self._open: list[str] = []  # the counters of the sums that enclose what is being read

    def take_out(self, expr: sp.Expr, where: str) -> sp.Expr:
        if not any(isinstance(node, sp.Sum) for node in walk(expr)):
            return expr
        self._where = where
        return self._visit(expr, {})

    def _visit(self, expr: sp.Basic, bound: dict[str, sp.Expr]) -> sp.Basic:
        """`bound` has the value of each index of the enclosing sums, in terms of their counters."""
        done: dict[sp.Basic, sp.Basic] = {}

        def visit(node: sp.Basic) -> sp.Basic:
            if node not in done:
                if isinstance(node, sp.Sum):
                    done[node] = self._sum(node.function, node.limits, bound)
                elif isinstance(node, VARIABLES):
                    done[node] = substituted(node, bound)
                else:
                    parts = tuple(map(visit, node.args))
                    done[node] = node if parts == node.args else node.func(*parts)
            return done[node]

        return visit(expr)

    def _sum(self, term: sp.Expr, limits: tuple[sp.Tuple, ...], bound: dict[str, sp.Expr]) -> sp.Expr:
        if not limits:
            return replaced(self._visit(term, bound), _without_delta)
        index, low, high = limits[-1]
        if low.is_infinite or high.is_infinite:
            raise DeclarationError(f"{self._where} has a Sum from {low} to {high}. Give it finite limits.")
        low, high = substituted(low, bound), substituted(high, bound)
        span = index.upper + 1 if isinstance(index, sp.Idx) and index.lower == 0 else None
        counter = self._counter(Counter(name_of(index), sp.expand(high - low + 1), span))
        self._open.append(counter)
        inner = self._sum(term, limits[:-1], {**bound, name_of(index): low + sp.Idx(counter)})
        self._open.pop()
        return self._total(inner, counter)

    def _counter(self, counter: Counter) -> str:
        name = counter.label
        while name in self._open or (name in self.names.roles and self.counters.get(name) != counter):
            name += "'"
        if name not in self.counters:
            self.counters[self.names.declare(name, Role.INDEX)] = counter
        return name

    def _indices_of(self, expr: sp.Basic) -> set[str]:
        """With those on which the length of a sum depends."""
        found = {name_of(leaf) for leaf in leaves(expr) if self.names.roles.get(name_of(leaf)) is Role.INDEX}
        return found.union(*(self._indices_of(self.counters[name].count) for name in found if name in self.counters))

    def _total(self, term: sp.Expr, index: str) -> sp.Expr:
        count = self.counters[index].count
        separation = Separation(index, self._indices_of, lambda part: self._total(part, index), self.names)
        is_ragged = bool(self._indices_of(count))
        # Terms that differ only inside the sum are added first, so that they share one pass.
        groups: dict[tuple[sp.Expr, tuple[sp.Indexed, ...], frozenset[str]], sp.Expr] = {}
        for outside, inside in separation.products(term, expand=not is_ragged):
            (number, outside), (weights, rest) = outside.as_coeff_Mul(), separation.weighted(inside)
            key = (outside, weights, frozenset(self._indices_of(rest)))
            groups[key] = groups.get(key, sp.S.Zero) + number * rest
        parts = []
        for (outside, weights, _), rest in groups.items():
            number, rest = rest.as_coeff_Mul()
            own, linked = self._indices_of(rest), self._indices_of(sp.Tuple(*weights))
            if number == 0 or (not weights and index not in own):
                total = count * rest
            elif weights and not is_ragged and own & linked <= {index} and not self._any_ragged(own | linked):
                batch = self._ordered(own - {index})
                source = self._stage(rest, (*batch, index))
                total = self._stage(source, (*batch, *self._ordered(linked - {index})), index, weights, is_product=True)
            else:
                total = self._stage(sp.Mul(*weights, rest), self._ordered((own | linked) - {index}), index, weights)
            parts.append(number * outside * total)
        return sp.Add(*parts)

    def _any_ragged(self, indices: Iterable[str]) -> bool:
        return any(self._indices_of(self.counters[name].count) for name in indices if name in self.counters)

    def _ordered(self, indices: set[str]) -> tuple[str, ...]:
        """As declared, which puts an index after those on which its length depends."""
        return tuple(name for name in self.names.having(Role.INDEX) if name in indices)

    def _stage(
        self,
        term: sp.Expr,
        kept: tuple[str, ...],
        summed: str | None = None,
        weights: tuple[sp.Indexed, ...] = (),
        is_product: bool = False,
    ) -> sp.Expr:
        """The target, which has the indices `kept`."""
        key = (term, kept, summed, weights)
        if key not in self.stages:
            indices = kept if summed is None else (*kept, summed)
            site = sp.IndexedBase("site")[tuple(map(sp.Idx, indices))]
            self.checked(sp.Mul(*weights), self._where, site)
            used = {name_of(leaf) for leaf in leaves(term)}
            moves = any(map(self.names.is_state, used))
            name = f"sum#{len(self.stages) + 1}"
            while name in self.names.roles:
                name += "'"
            compiled = self.checked(term, self._where, site)
            self.names.declare(name, Role.SUM if moves else Role.FIXED_SUM)
            target = sp.IndexedBase(name)[tuple(map(sp.Idx, kept))] if kept else sp.Symbol(name, real=True)
            level = 1 + max((stage.level for stage in self.stages.values() if name_of(stage.target) in used), default=0)
            self.stages[key] = Stage(target, compiled, indices, weights, summed, is_product, level, moves)
        return self.stages[key].target


def _without_delta(node: sp.Basic) -> sp.Basic | None:
    return sp.Piecewise((1, sp.Eq(*node.args[:2])), (0, True)) if isinstance(node, sp.KroneckerDelta) else None


def stage_text(stage: Stage, counters: dict[str, Counter]) -> str:
    term = sp.Mul(*stage.weights, stage.term) if stage.is_product else stage.term
    if stage.summed is None:
        return f"{text(stage.target)} = {text(term)}"
    return f"{text(stage.target)} = sum of {text(term)} for {stage.summed} < {text(counters[stage.summed].count)}"

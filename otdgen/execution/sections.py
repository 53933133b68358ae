"""The states of a grid that a formula gives, as on a section at a fixed energy."""

import graphlib
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any

from otdgen.engine import Batch, Run
from otdgen.errors import DeclarationError, InputError, suggest
from otdgen.formula import Formula
from otdgen.methods import local
from otdgen.runtime.interface import Model


@dataclass(frozen=True)
class Section:
    formulas: dict[str, Formula]  # each after those that it uses
    places: dict[str, range]  # of the states that they give or use

    def fill(self, run: Run, batch: Batch) -> None:
        states = {name: batch.points[:, place.start : place.stop] for name, place in self.places.items()}
        values = local.parameter_values(run, batch) | states
        if time := run.model.description["time"]:
            values[time] = local.start_times(run, batch)[:, None]
        for name, formula in self.formulas.items():
            states[name][...] = formula(values)


def is_formula(value: Any) -> bool:
    """Asked without importing sympy."""
    return isinstance(value, Formula) or (hasattr(value, "is_Symbol") and bool(value.free_symbols))


def read_section(model: Model, given: Mapping[str, Any], place_of: Callable[[str], range | None]) -> Section:
    known = [*model.description["states"], *model.defaults, *filter(None, [model.description["time"]])]
    formulas = {name: _formula(value, f"The formula for {name}", known) for name, value in given.items()}
    places = {}
    for name, formula in formulas.items():
        if (own := place_of(name)) is None:
            raise InputError(f"A formula in a grid gives a state, and {name} is none. {suggest(name, known)}")
        places[name] = own
        for used in formula.names():
            place = place_of(used)
            if place is None and used not in known:
                raise InputError(
                    f"The formula for {name} uses {used}, which is no state or parameter. {suggest(used, known)}"
                )
            if used in model.arrays or len(place or own) not in (1, len(own)):
                raise InputError(f"The formula for {name} uses the whole of {used}. Use single states or sites.")
            if place is not None:
                places[used] = place

    def needs(name: str) -> list[str]:
        used = [places[other] for other in formulas[name].names() if other in places]
        return [other for other in formulas if any(_overlap(places[other], place) for place in used)]

    try:
        order = list(graphlib.TopologicalSorter({name: needs(name) for name in formulas}).static_order())
    except graphlib.CycleError as error:
        circle = " from ".join(error.args[1])
        raise InputError(f"The grid's formulas go round in a circle: {circle}. Solve them for the state.") from None
    return Section({name: formulas[name] for name in order}, places)


def _overlap(one: range, other: range) -> bool:
    return one.start < other.stop and other.start < one.stop


def _formula(value: Any, where: str, known: Container[str]) -> Formula:
    if isinstance(value, Formula):
        return value
    from otdgen.declare.formulas import as_formula, with_plain_symbols

    try:
        return as_formula(with_plain_symbols(value, known), where)
    except DeclarationError as error:
        raise InputError(str(error)) from None

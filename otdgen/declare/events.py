"""Event: a reset or a stop where an expression crosses zero. Also what a map cannot be combined with."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import sympy as sp

from otdgen.declare.expressions import as_expression, mentions, plain, rewrite, text, walk
from otdgen.declare.jumps import HOLDABLE, Holder
from otdgen.declare.names import Names, Role, key_name
from otdgen.declare.records import CheckedEvent, Declaration, Request
from otdgen.errors import DeclarationError, suggest

_WAYS = {1: "rises through", -1: "falls through", 0: "crosses"}


@dataclass(frozen=True)
class Event:
    """What happens where an expression in the states, the parameters and the time crosses 0.

    direction: 1 for upward crossings alone, -1 for downward ones, and 0 for both.
    reset: a dict from some states to their new values, which are formulas in the old ones.
    stop: end the trajectory there. It gets the status STOPPED, and the exponents up to that time.
    """

    expression: Any
    direction: int = 0
    _: KW_ONLY
    reset: Mapping[Any, Any] | None = None
    stop: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.expression, sp.logic.boolalg.Boolean) and not isinstance(self.expression, sp.Expr):
            raise DeclarationError(
                f"An Event takes an expression that crosses 0, not the condition {self.expression}. "
                "For x > 1, write Event(x - 1, direction=1, ...)."
            )
        if isinstance(self.direction, bool) or self.direction not in (1, -1, 0):
            raise DeclarationError(f"An Event's direction must be 1, -1 or 0, not {self.direction!r}.")
        if self.stop not in (True, False):
            raise DeclarationError(f"An Event's stop must be True or False, not {self.stop!r}.")
        if self.reset is not None and not isinstance(self.reset, Mapping):
            raise DeclarationError("An Event's reset must be a dict from states to new values, such as {v: -v}.")
        if bool(self.reset) == bool(self.stop):
            raise DeclarationError("An Event either resets or stops. Give it one of reset={...} and stop=True.")


def check_map(request: Request) -> Request:
    """A rewriting that changes nothing. It comes before those that would take a map for a flow."""
    if request.discrete not in (True, False):
        raise DeclarationError(f"discrete must be True or False, not {request.discrete!r}.")
    if not request.discrete:
        return request
    if request.events:
        raise DeclarationError("A map crosses no surface, so it takes no events. Write the reset as a Piecewise.")
    if not isinstance(request.equations, Mapping) or any(isinstance(key, sp.Derivative) for key in request.equations):
        raise DeclarationError("A map has no derivatives. Give a dict from each state to its next value.")
    return request


def read_events(declaration: Declaration, request: Request, names: Names) -> Declaration:
    given = [request.events] if isinstance(request.events, Event) else request.events or ()
    if not isinstance(given, list | tuple) or not all(isinstance(event, Event) for event in given):
        raise DeclarationError("events must be a list of otdgen.Event, such as [Event(x - 10, stop=True)].")
    if given and not is_written_out(names):
        raise DeclarationError("events= does not work with a lattice or with arrays. Give each state its own equation.")
    events = (_checked(event, f"Event {number}", declaration, names) for number, event in enumerate(given, 1))
    return replace(declaration, events=tuple(events))


def is_written_out(names: Names) -> bool:
    return not (names.having(Role.FIELD) or names.having(Role.ARRAY))


def _checked(event: Event, where: str, declaration: Declaration, names: Names) -> CheckedEvent:
    def read(value: Any, label: str) -> sp.Expr:
        expr = as_expression(value, label)
        names.check(expr, label, declaration.keys[0])
        return rewrite(expr, plain)

    surface = read(event.expression, where)
    if not mentions(surface, lambda name: names.is_state(name) or name == declaration.time):
        raise DeclarationError(f"{where} is at {text(surface, 60)}, which never changes. Use a state or the time.")
    if isinstance(surface, (sp.Abs, *HOLDABLE)):
        raise DeclarationError(
            f"{where} is at {text(surface, 60)}, which never passes through 0. Give an expression that changes its "
            "sign smoothly, such as sin(pi*t) for every whole t."
        )
    reset = {}
    for key, value in (event.reset or {}).items():
        name = str(key) if str(key) in declaration.states else key_name(key)
        if name not in declaration.states:
            raise DeclarationError(f"{where} resets {name}, which is no state. {suggest(name, declaration.states)}")
        reset[name] = read(value, f"The reset of {name}")
    action = ", ".join(f"{name} becomes {text(value)}" for name, value in reset.items()) or "stop"
    label = f"where {text(surface)} {_WAYS[event.direction]} 0: {action}"
    holder = Holder()
    surface = holder.release(holder.hold(surface, {node for node in walk(surface) if isinstance(node, HOLDABLE)}))
    return CheckedEvent(surface, int(event.direction), reset, label)

"""The names of a system, each with its one role."""

import enum
from typing import Any

import sympy as sp

from otdgen.declare import expressions
from otdgen.declare.expressions import VARIABLES, name_of
from otdgen.errors import DeclarationError


class Role(enum.StrEnum):
    """The values read well in a message."""

    STATE = "a state"
    FIELD = "a field"
    INDEX = "an index"
    COORDINATE = "a coordinate"
    TIME = "the time"
    PARAMETER = "a parameter"
    ARRAY = "an array parameter"
    SUM = "a sum"
    FIXED_SUM = "a sum without states"


def key_name(key: Any) -> str:
    return name_of(key) if isinstance(key, VARIABLES) else str(key)


class Names:
    def __init__(self) -> None:
        self.roles: dict[str, Role] = {}
        # Each indexed variable or bare index that was met, after a label for messages and the state that it drives.
        self.accesses: list[tuple[str, sp.Basic, sp.Basic]] = []

    def having(self, role: Role) -> list[str]:
        return [name for name, own in self.roles.items() if own is role]

    def is_state(self, name: str) -> bool:
        return self.roles.get(name) in (Role.STATE, Role.FIELD, Role.SUM)

    def declare(self, key: Any, role: Role) -> str:
        if not isinstance(key, (*VARIABLES, sp.IndexedBase, str)):
            raise DeclarationError(f"{key!r} cannot be {role}. Use a sympy Symbol.")
        name = key_name(key)
        if name in self.roles:
            raise DeclarationError(f"The name {name} is used twice, as {self.roles[name]} and as {role}. Rename one.")
        self.roles[name] = role
        return name

    def declare_state(self, state: Any) -> str:
        if not isinstance(state, sp.Symbol | sp.Indexed):
            raise DeclarationError(f"{state!r} cannot be a state. Use a sympy Symbol, or z[i] for a lattice.")
        name = self.declare(state, Role.FIELD if isinstance(state, sp.Indexed) else Role.STATE)
        for index in getattr(state, "indices", ()):
            if isinstance(index, sp.Idx) and self.roles.get(name_of(index)) is not Role.INDEX:
                self.declare(index, Role.INDEX)
        return name

    def check(self, expr: sp.Expr, where: str, state: sp.Basic) -> list[sp.Basic]:
        """Refuse what is unsupported or undeclared, and return the nodes."""
        nodes = expressions.check(expr, where)
        for variable in (node for node in nodes if isinstance(node, VARIABLES)):
            name = name_of(variable)
            role = self.roles.get(name)
            if role is None:
                raise DeclarationError(
                    f"{where} uses {name}, which is not declared. Give it an equation, a default in parameters=, "
                    "or pass it as time=."
                )
            is_sum = role in (Role.SUM, Role.FIXED_SUM)
            if not is_sum and (isinstance(variable, sp.Indexed) != (role in (Role.FIELD, Role.ARRAY))):
                raise DeclarationError(
                    f"The name {name} is used twice: {where[0].lower()}{where[1:]} has {variable}, but it is declared "
                    f"as {role}. Rename one, or declare an array parameter by its IndexedBase."
                )
            if isinstance(variable, sp.Indexed) or role is Role.INDEX:
                self.accesses.append((where, state, variable))
        return nodes

"""Which stepper serves a stiff system, and when it is worth leaving an explicit one for it."""

import functools
from dataclasses import dataclass

# The most states for the implicit stepper, whose work grows as their fourth power in a full run.
DENSE_STATES = 64


@dataclass(frozen=True)
class Switch:
    """What stiffness.pxi looks for."""

    is_implicit: bool
    least_steps: float  # that the explicit method has still to take
    most_change: float  # of all but the fast modes, in one of its steps


def stiff_stepper(n: int) -> str:
    return "radau" if n <= DENSE_STATES else "chebyshev"


@functools.cache
def switch_for(n: int, along: bool) -> Switch:
    """A stiff stepper takes some hundred steps to start, and then about ten for each e-fold of the slow modes."""
    is_implicit = stiff_stepper(n) == "radau"
    # Of a stiff step, in explicit ones. The implicit method cannot spread one trajectory along the lanes.
    cost = 20 + n**2 * max(1, n / 24) / (8 if along else 40) if is_implicit else 20
    return Switch(is_implicit, least_steps=300 * cost, most_change=0.1 / cost)

"""A forced mass on a spring, which rebounds from a wall below it with the restitution r."""

import sympy as sp

from otdgen import Event, System

x, v, t, omega, r, wall = sp.symbols("x v t omega r wall")
system = System(
    {x: v, v: -x + sp.cos(omega * t)},
    parameters={omega: 2.8, r: 0.8, wall: 0},
    time=t,
    events=[Event(x - wall, direction=-1, reset={v: -r * v})],
    domain={x: (0.01, 1), v: (-1, 1)},
    start={x: 0.3, v: 0},
)

"""The planar circular restricted three-body problem, which stops at the surfaces of the Earth and the Moon.

The frame turns with the two bodies. The unit of length is their distance, and that of time a month over 2π.
"""

import sympy as sp

from otdgen import Event, System

x, y, u, v, mu, earth_radius, moon_radius = sp.symbols("x y u v mu earth_radius moon_radius")
to_earth, to_moon = (x + mu) ** 2 + y**2, (x + mu - 1) ** 2 + y**2  # squared
earth_pull, moon_pull = (1 - mu) / sp.sqrt(to_earth) ** 3, mu / sp.sqrt(to_moon) ** 3
system = System(
    {
        x: u,
        y: v,
        u: x + 2 * v - earth_pull * (x + mu) - moon_pull * (x + mu - 1),
        v: y - 2 * u - (earth_pull + moon_pull) * y,
    },
    parameters={mu: 0.0121505856, earth_radius: 6371 / 384400, moon_radius: 1737.4 / 384400},
    events=[
        Event(to_earth - earth_radius**2, direction=-1, stop=True),
        Event(to_moon - moon_radius**2, direction=-1, stop=True),
    ],
    domain={x: (0.05, 0.95), u: (-1, 1)},
    start={x: 0.5, y: 0, u: 0, v: 0.9},
)

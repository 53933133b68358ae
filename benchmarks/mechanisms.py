"""The time from a mechanism's equations to its compiled module."""

import os
import tempfile
import time
from collections.abc import Callable
from unittest import mock

import sympy as sp
from sympy.physics.mechanics.models import n_link_pendulum_on_cart

import otdgen
from benchmarks.method import duration, print_header, print_row, verdict

LINKS = 10


def build_seconds(declare: Callable[[], otdgen.System]) -> float:
    """Checks, generation and both compilers, into an empty cache."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, OTDGEN_CACHE=folder):
        started = time.perf_counter()
        otdgen.build(declare())
        return time.perf_counter() - started


def main() -> None:
    print_header("Building a mechanism", ["what", "measured", "three states", "ratio", "target"])
    x, y, z = sp.symbols("x y z")
    kane = n_link_pendulum_on_cart(LINKS, cart_force=False)
    constants = dict.fromkeys(sp.symbols(f"g m:{LINKS + 1} l:{LINKS}"), 1)
    small = build_seconds(lambda: otdgen.System({x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 * z / 3}))
    large = build_seconds(lambda: otdgen.System.from_mechanics(kane, constants))
    label = f"a pendulum of {LINKS} links on a cart, from Kane's method"
    print_row(label, duration(large), duration(small), *verdict(large / small, 10, at_least=False))

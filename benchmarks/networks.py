"""Sums in lattices: a dense network against NumPy by hand, build times, and all-to-all coupling at scale."""

import functools
import tempfile
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

import otdgen
from benchmarks.method import (
    Solver,
    best_seconds,
    duration,
    in_a_process,
    loosest_tolerance,
    print_header,
    print_row,
    verdict,
)
from examples import rate_network

TANGENTS = 20
T = 10
BUILD = """
import time, otdgen, sympy
started = time.perf_counter()
otdgen.build({system!r})
print(time.perf_counter() - started)
"""


def by_hand(weights: np.ndarray, point: np.ndarray, modes: np.ndarray, method: str) -> Solver:
    """The state and the tangents share one matrix product. Over this horizon they need no orthonormalisation."""
    n = len(point)
    transposed, inputs = np.ascontiguousarray(weights.T), np.empty((1 + TANGENTS, n))

    def rhs(t: float, flat: np.ndarray) -> np.ndarray:
        y = flat.reshape(-1, n)
        np.tanh(y[0], out=inputs[0])
        np.multiply(y[1:], 1 - inputs[0] ** 2, out=inputs[1:])
        rates = inputs @ transposed
        rates -= y
        return rates.ravel()

    def at(tol: float) -> Callable[[], np.ndarray]:
        def run() -> np.ndarray:
            end = solve_ivp(rhs, (0, T), np.r_[point, modes.T.ravel()], method, rtol=tol, atol=tol).y[:, -1]
            return np.log(np.linalg.svd(end[n:].reshape(-1, n), compute_uv=False)) / T

        return run

    return at


def dense_network() -> None:
    system, n = rate_network.system, rate_network.SIZE
    module, weights = otdgen.build(system), system.parameters["g"] * system.parameters["W"]
    point = otdgen.ftle(module, {}, 50, rank=1).state
    modes = np.linalg.qr(np.random.default_rng(1).normal(size=(n, TANGENTS)))[0]

    def ours(tol: float) -> Callable[[], np.ndarray]:
        return lambda: otdgen.ftle(module, point, T, modes=modes, rtol=tol, atol=tol, threads=1).exponents

    solvers = [ours, *(by_hand(weights, point, modes, method) for method in ("DOP853", "RK45"))]
    truth = solvers[1](1e-13)()
    seconds, *theirs = best_seconds(*(solver(loosest_tolerance(solver, truth)) for solver in solvers), rounds=25)
    label = f"{n} dense tanh neurons with {TANGENTS} tangents, T = {T}, against NumPy and `solve_ivp` by hand"
    print_row(label, duration(seconds), duration(min(theirs)), *verdict(min(theirs) / seconds, 1.5))


def build_seconds(system: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return float(in_a_process(BUILD.format(system=system), OTDGEN_CACHE=cache)[0])


def building() -> None:
    systems = {"the dense network": rate_network.__file__, "`kuramoto`, for every n": "kuramoto"}
    rounds = [[build_seconds(system) for system in ("lorenz63", *systems.values())] for _ in range(3)]
    small, *times = np.min(rounds, axis=0)
    for label, seconds in zip(systems, times, strict=True):
        cells = duration(seconds), duration(small), *verdict(seconds / small, 2, at_least=False)
        print_row(f"building {label}, against `lorenz63`", *cells)


def scaling() -> None:
    run = functools.partial(otdgen.ftle, otdgen.build("kuramoto"), {}, 10, rank=2, threads=1)
    large, small = best_seconds(*(functools.partial(run, parameters={"n": n}) for n in (10**5, 10**4)), rounds=4)
    label = "`kuramoto` at r = 2, T = 10: 10⁵ oscillators against 10⁴"
    print_row(label, duration(large), duration(small), *verdict(large / small, 15, at_least=False))
    # The smallest size fits in the CPU's cache. Neither of these does, so their ratio shows the order of the work.
    (huge,) = best_seconds(functools.partial(run, parameters={"n": 10**6}), rounds=2)
    print_row("the same, 10⁶ against 10⁵", duration(huge), duration(large), f"{huge / large:.3g}×", "")


def main() -> None:
    print_header("Networks", ["job", "otdgen", "against", "ratio", "target"])
    dense_network()
    building()
    scaling()

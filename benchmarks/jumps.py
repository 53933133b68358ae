"""A Lyapunov diagram of the Hénon map against a Numba loop, and a three-body map with stops against heyoka."""

import functools
import warnings
from collections.abc import Callable

import numpy as np

import otdgen
from benchmarks.method import (
    ACCURACY,
    Solver,
    best_seconds,
    duration,
    loosest_tolerance,
    otdgen_solver,
    print_header,
    print_row,
    verdict,
)

ITERATIONS, TRANSIENT = 2000, 200
JACOBI, HORIZON = 3.17, 10.0


def henon_loop() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Both exponents by Gram–Schmidt at each iteration, in scalars. An orbit that escapes is dropped at once."""
    import numba

    @numba.njit(fastmath=True)
    def diagram(all_a: np.ndarray, all_b: np.ndarray) -> np.ndarray:
        exponents = np.full((len(all_a), len(all_b), 2), np.nan)
        for row, a in enumerate(all_a):
            for column, b in enumerate(all_b):
                x = y = first = second = 0.0
                p, q, r, s = 1.0, 0.0, 0.0, 1.0  # the two tangent vectors
                for count in range(TRANSIENT + ITERATIONS):
                    p, q, r, s = q - 2 * a * x * p, b * p, s - 2 * a * x * r, b * r
                    x, y = 1 - a * x * x + y, b * x
                    if abs(x) > 1e6:
                        break
                    length = np.sqrt(p * p + q * q)
                    p, q = p / length, q / length
                    overlap = p * r + q * s
                    r, s = r - overlap * p, s - overlap * q
                    width = np.sqrt(r * r + s * s)
                    r, s = r / width, s / width
                    if count >= TRANSIENT:
                        first += np.log(length)
                        second += np.log(width)
                else:
                    exponents[row, column] = first / ITERATIONS, second / ITERATIONS
        return exponents

    return diagram


def race_henon(side: int) -> None:
    module, loop = otdgen.build("henon"), henon_loop()
    a, b = np.linspace(0.8, 1.5, side), np.linspace(0.01, 0.35, side)
    loop(a[:1], b[:1])
    found = {}

    def ours() -> None:
        found["ours"] = otdgen.spectrum(module, {"a": a, "b": b}, ITERATIONS, TRANSIENT, threads=1).exponents

    def theirs() -> None:
        found["theirs"] = loop(a, b)

    our_time, their_time = best_seconds(ours, theirs, rounds=3, budget=1)
    # Chaotic orbits part with the last bit, so only their statistics can agree.
    difference = np.nanmedian(np.abs(found["ours"] - found["theirs"]))
    cells = [duration(our_time), f"Numba {duration(their_time)}", *verdict(their_time / our_time, 4)]
    print_row(f"Hénon, {side} × {side}, {ITERATIONS} iterations", *cells, f"median difference {difference:.0e}")


def section_points(count: int) -> np.ndarray:
    """Seeded points of the section y = 0 at the Jacobi constant."""
    mu, generator = otdgen.build("earth_moon").parameters["mu"], np.random.default_rng(0)
    x, u = generator.uniform(0.05, 0.97, 8 * count), generator.uniform(-2, 2, 8 * count)
    squares = x**2 + 2 * (1 - mu) / np.abs(x + mu) + 2 * mu / np.abs(x + mu - 1) - JACOBI - u**2
    return np.column_stack([x, 0 * x, u, np.sqrt(np.abs(squares))])[squares > 0][:count]


def heyoka_solver(points: np.ndarray, width: int) -> Solver:
    import heyoka as hy

    mu, *radii = otdgen.build("earth_moon").parameters.values()
    x, y, u, v = hy.make_vars("x", "y", "u", "v")
    squares = (x + mu) ** 2 + y**2, (x + (mu - 1)) ** 2 + y**2
    earth, moon = (1 - mu) * squares[0] ** -1.5, mu * squares[1] ** -1.5
    rates = [u, v, x + 2 * v - earth * (x + mu) - moon * (x + (mu - 1)), y - 2 * u - (earth + moon) * y]
    variational = hy.var_ode_sys(list(zip((x, y, u, v), rates, strict=True)), hy.var_args.vars)

    @functools.cache
    def prepare(tolerance: float) -> Callable[[], np.ndarray]:
        falling = hy.event_direction.negative
        stops = [hy.t_event_batch(g - radius**2, direction=falling) for g, radius in zip(squares, radii, strict=True)]
        options = {"tol": tolerance, "fast_math": True, "t_events": stops}
        stepper = hy.taylor_adaptive_batch(variational, np.zeros((4, width)), **options)
        identity, state = np.eye(4).reshape(-1, 1), stepper.state
        going_on = (hy.taylor_outcome.success, hy.taylor_outcome.time_limit)

        def run() -> np.ndarray:
            gradients, elapsed = np.empty((len(points), 16)), np.empty(len(points))
            for first in range(0, len(points), width):
                stepper.set_time(0.0)
                stepper.reset_cooldowns()
                state[:4], state[4:] = points[first : first + width].T, identity
                spans = np.full(width, HORIZON)
                # A stop in one lane ends the call for all, so the others go on.
                while spans.max() > 1e-12:
                    stepper.propagate_for(spans)
                    lives = [outcome in going_on for outcome, *_ in stepper.propagate_res]
                    spans = np.where(lives & (spans > 0), HORIZON - stepper.time, 0)
                gradients[first : first + width], elapsed[first : first + width] = state[4:].T, stepper.time
            return np.log(np.linalg.svd(gradients.reshape(-1, 4, 4), compute_uv=False)[:, 0]) / elapsed

        return run

    return prepare


def race_three_bodies(count: int = 2048, width: int = 8) -> None:
    points = section_points(count)
    solvers = otdgen_solver("earth_moon", points, HORIZON), heyoka_solver(points, width)
    truth = solvers[1](1e-16)()
    tolerances = [loosest_tolerance(solver, truth, rungs_per_decade=2) for solver in solvers]
    ours, theirs = best_seconds(*(solver(tol) for solver, tol in zip(solvers, tolerances, strict=True)), budget=5)
    stopped = np.mean(otdgen.ftle("earth_moon", points, HORIZON).status == otdgen.Status.STOPPED)
    note = f"error {ACCURACY:g} at the tolerances {tolerances[0]:.0e} and {tolerances[1]:.0e}; {stopped:.0%} stop"
    cells = [f"{duration(ours / count)} a point", f"heyoka {duration(theirs / count)}", *verdict(theirs / ours, 2)]
    print_row(f"Earth–Moon section, T = {HORIZON:g}", *cells, note)


def main(side: int = 500) -> None:
    print_header("Maps and stops, on one thread", ["job", "otdgen", "peer", "ratio", "target", "agreement"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # some orbits escape
        race_henon(side)
        race_three_bodies()

"""otdgen against other tools: one thread, points in and exponents out, each at its loosest sufficient tolerance."""

import functools
import importlib.util
from collections.abc import Callable

import numpy as np

import otdgen
from benchmarks import release, rivals
from benchmarks.method import (
    ACCURACY,
    Solver,
    best_seconds,
    duration,
    loosest_tolerance,
    lorenz96_points,
    otdgen_solver,
    print_header,
    print_row,
    section_points,
    verdict,
)

TIGHT = 1e-13
Run = Callable[[], object]


def tuned(solver: Solver, truth: np.ndarray, accuracy: float = ACCURACY) -> tuple[Run, float]:
    tolerance = loosest_tolerance(solver, truth, accuracy=accuracy)
    return solver(tolerance), tolerance


def race(
    job: str,
    peer: str,
    ours: tuple[Run, float],
    theirs: tuple[Run, float],
    counts: tuple[int, int],
    target: float | None,
) -> None:
    own, other = np.divide(best_seconds(ours[0], theirs[0], rounds=25, budget=4), counts)
    cells = f"{duration(other)} at {theirs[1]:.1e}", f"{duration(own)} at {ours[1]:.1e}"
    print_row(job, peer, *cells, *(verdict(other / own, target) if target else [f"{other / own:.3g}×", ""]))


def _heyoka_at_its_best(
    name: str, points: np.ndarray, T: float, truth: np.ndarray, accuracy: float
) -> tuple[int, float]:
    """Its batch width and its tolerance."""
    # Its accuracy does not depend on the width. Unrolled, the 1640 equations of Lorenz-96 take too long to compile.
    large = name == "lorenz96"
    tolerance = loosest_tolerance(rivals.heyoka(name, points, T, 8, compact=True), truth, accuracy=accuracy)
    widths = (4, 8, 16) if large else (8, 16, 32)
    candidates = [rivals.heyoka(name, points, T, width, large)(tolerance) for width in widths]
    return widths[np.argmin(best_seconds(*candidates, rounds=3))], tolerance


def field_job(name: str, T: float, accuracy: float, targets: tuple[float | None, float | None]) -> None:
    """Against heyoka, and against the first release: the ratio to heyoka moves with the CPU."""
    large = name == "lorenz96"
    points = lorenz96_points(40, 128) if large else section_points(name, 8192)
    solver = otdgen_solver(name, points, T)
    truth = solver(TIGHT / 10)()
    job = f"{name}, {'n = 40, ' * large}full, T = {T}, error {accuracy:g}"
    ours, counts = tuned(solver, truth, accuracy), (len(points), len(points))
    if flagged := np.count_nonzero(otdgen.ftle(name, points, T, rtol=ours[1], atol=ours[1]).status):
        job += f", {flagged} points flagged"
    if importlib.util.find_spec("heyoka"):
        width, tolerance = _heyoka_at_its_best(name, points, T, truth, accuracy)
        theirs = rivals.heyoka(name, points, T, width, large)(tolerance)
        race(job, f"heyoka, batch {width}", ours, (theirs, tolerance), counts, targets[0])
        bare = rivals.heyoka(name, points, T, width, large, svd=False)(tolerance)
        race(job, "the same without any SVD", ours, (bare, tolerance), counts, None)
    if release.is_available():
        theirs_tuned = tuned(release.released_solver(name, points, T), truth, accuracy)
        race(job, "the first release", ours, theirs_tuned, counts, targets[1])


def against_the_release() -> None:
    """At the default tolerance."""
    point, calls = np.array([2.0, 0.6, 0]), 200
    once = otdgen_solver("abc_flow", point, 8)(1e-8)
    theirs = release.released_solver("abc_flow", point, 8, calls)(1e-8)
    ours = (lambda: [once() for _ in range(calls)], 1e-8)
    race("one short call: abc_flow at one point", "the first release", ours, (theirs, 1e-8), (calls, calls), 4)
    job = {"points": lorenz96_points(1000, 1), "T": 2, "parameters": {"n": 1000}}
    runs = [(solver("lorenz96", **job)(1e-8), 1e-8) for solver in (otdgen_solver, release.released_solver)]
    race("lorenz96, n = 1000, full, T = 2", "the first release", runs[0], runs[1], (1, 1), 4)


def against_numbacs(target: float) -> None:
    x, y, T = np.linspace(0, 2, 161), np.linspace(0, 1, 81), 15
    solver = otdgen_solver("double_gyre", {"x": x, "y": y}, T)
    # NumbaCS writes 0 on the border and for negative exponents.
    truth, inner = np.full((len(x), len(y)), np.nan), (slice(2, -2), slice(2, -2))
    truth[inner] = solver(TIGHT)()[inner]
    truth[truth <= 0] = np.nan
    candidates = [tuned(rivals.numbacs(x, y, T, separation), truth) for separation in (1e-6, 1e-7, 1e-8)]
    theirs = max(candidates, key=lambda candidate: candidate[1])
    counts = (truth.size, (len(x) - 2) * (len(y) - 2))
    race(f"double_gyre, T = {T}", "NumbaCS, auxiliary grid", tuned(solver, truth), theirs, counts, target)


def against_jitcode(target: float) -> None:
    points, T, ode = lorenz96_points(40, 256), 2, rivals.build_jitcode(40)
    modes = np.linalg.qr(np.random.default_rng(1).standard_normal((40, 2)))[0]
    truth = otdgen_solver("lorenz96", points, T, modes=modes)(TIGHT)()

    def one_at_a_time(tolerance: float) -> Callable[[], np.ndarray]:
        runs = [otdgen_solver("lorenz96", point, T, modes=modes)(tolerance) for point in points]
        return lambda: np.array([run() for run in runs])

    ours, theirs = tuned(one_at_a_time, truth), tuned(rivals.jitcode_reduced(ode, points, modes, T), truth)
    job = "lorenz96, n = 40, two exponents, one trajectory"
    race(f"{job}, T = {T}", "`jitcode_lyap`", ours, theirs, (len(points), len(points)), target)

    # Over a long time no two runs follow one trajectory, so each side keeps its tolerance from T = 2.
    def long_run() -> None:
        ode.set_initial_value(points[0], 0.0)
        for time in range(2, 1001, 2):
            ode.integrate(time)

    options = {"rank": 2, "rtol": ours[1], "atol": ours[1], "threads": 1}
    spectrum = functools.partial(otdgen.spectrum, otdgen.build("lorenz96"), points[0], 1000, **options)
    race(f"{job}, T = 1000", "`jitcode_lyap`", (spectrum, ours[1]), (long_run, theirs[1]), (1, 1), target)


def against_solve_ivp(target: float) -> None:
    points, T, few = section_points("abc_flow", 16384), 8, 400
    solver = otdgen_solver("abc_flow", points, T)
    truth = solver(TIGHT)()
    theirs = tuned(rivals.solve_ivp("abc_flow", points[:few], T), truth[:few])
    race(
        f"abc_flow, full, T = {T}",
        "`solve_ivp` with `lambdify`",
        tuned(solver, truth),
        theirs,
        (len(points), few),
        target,
    )


@release.on_one_core()
def main() -> None:
    print_header("Against peers", ["job, one thread", "peer", "its time per point", "otdgen's", "ratio", "target"])
    races: list[tuple[str, Callable[[], None]]] = [
        ("otdgen", lambda: field_job("abc_flow", 8, 1e-6, targets=(4, 1.7))),
        ("otdgen", lambda: field_job("double_gyre", 15, 1e-6, targets=(6.5, 1.8))),
        ("otdgen", lambda: field_job("charney_devore", 30, 1e-6, targets=(6.5, 1.5))),
        ("otdgen", lambda: field_job("lorenz96", 2, 1e-6, targets=(8, 2.2))),
        ("otdgen", lambda: field_job("abc_flow", 8, 1e-10, targets=(2, 1.8))),
        ("otdgen", lambda: field_job("double_gyre", 15, 1e-10, targets=(None, None))),
        ("otdgen", lambda: field_job("charney_devore", 30, 1e-10, targets=(None, None))),
        ("otdgen", lambda: field_job("lorenz96", 2, 1e-10, targets=(None, None))),
        ("numbacs", lambda: against_numbacs(target=40)),
        ("jitcode", lambda: against_jitcode(target=5)),
        ("scipy", lambda: against_solve_ivp(target=1000)),
    ]
    for package, run in races:
        if importlib.util.find_spec(package):
            run()
        else:
            print_row("skipped", f"{package} is not installed", "", "", "", "")
    if release.is_available():
        against_the_release()

"""otdgen against other tools: one thread, points in and exponents out, each at its loosest sufficient tolerance."""

import functools
import importlib.util
from collections.abc import Callable

import numpy as np

import otdgen
from benchmarks import rivals
from benchmarks.method import (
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


def tuned(solver: Solver, truth: np.ndarray) -> tuple[Run, float]:
    tolerance = loosest_tolerance(solver, truth)
    return solver(tolerance), tolerance


def race(
    job: str, peer: str, ours: tuple[Run, float], theirs: tuple[Run, float], counts: tuple[int, int], target: float
) -> None:
    own, other = np.divide(best_seconds(ours[0], theirs[0], rounds=15, budget=10), counts)
    cells = f"{duration(other)} at {theirs[1]:.1e}", f"{duration(own)} at {ours[1]:.1e}"
    print_row(job, peer, *cells, *verdict(other / own, target))


def against_heyoka(name: str, T: float, target: float) -> None:
    large = name == "lorenz96"
    points = lorenz96_points(40, 256) if large else section_points(name, 16384)
    solver = otdgen_solver(name, points, T)
    truth = solver(TIGHT)()
    # Its accuracy does not depend on the width. Unrolled, the 1640 equations of Lorenz-96 take too long to compile.
    tolerance = loosest_tolerance(rivals.heyoka(name, points, T, 8, compact=True), truth)
    widths = (2, 4, 8, 16) if large else (4, 8, 16, 32)
    candidates = {width: rivals.heyoka(name, points, T, width, large)(tolerance) for width in widths}
    width = widths[np.argmin(best_seconds(*candidates.values(), rounds=3))]
    job = f"{name}, {'n = 40, ' * large}full, T = {T}"
    ours, counts = tuned(solver, truth), (len(points), len(points))
    race(job, f"heyoka, batch {width}", ours, (candidates[width], tolerance), counts, target)
    bare = rivals.heyoka(name, points, T, width, large, svd=False)(tolerance)
    own, other = best_seconds(ours[0], bare, budget=5)
    print_row("", "the same without any SVD", duration(other / len(points)), "", f"{other / own:.3g}×", "")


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


def main() -> None:
    print_header("Against peers", ["job, one thread", "peer", "its time per point", "otdgen's", "ratio", "target"])
    races: list[tuple[str, Callable[[], None]]] = [
        ("heyoka", lambda: against_heyoka("abc_flow", 8, target=3)),
        ("heyoka", lambda: against_heyoka("double_gyre", 15, target=4)),
        ("heyoka", lambda: against_heyoka("charney_devore", 30, target=6)),
        ("heyoka", lambda: against_heyoka("lorenz96", 2, target=10)),
        ("numbacs", lambda: against_numbacs(target=40)),
        ("jitcode", lambda: against_jitcode(target=5)),
        ("scipy", lambda: against_solve_ivp(target=1000)),
    ]
    for package, run in races:
        if importlib.util.find_spec(package):
            run()
        else:
            print_row("skipped", f"{package} is not installed", "", "", "", "")

"""Large systems, on Lorenz-96 with T = 2 and default tolerances."""

import functools
import importlib.util
import tempfile

import numpy as np
from matplotlib.figure import Figure

import otdgen
from benchmarks.method import (
    OUT,
    best_seconds,
    duration,
    in_a_process,
    lorenz96_points,
    print_header,
    print_row,
    verdict,
)

T = 2
SIZES = {10: 256, 20: 128, 40: 64, 100: 16, 200: 8, 400: 4, 1000: 2}  # with how many points each is timed on
RUNS = {"full": {}, **{f"r = {r}": {"rank": r} for r in (1, 2, 3)}, "refined r = 2": {"rank": 2, "refine": True}}

ONE_TRAJECTORY = """
import time, numpy as np, otdgen
point = np.load({path!r})
otdgen.ftle("lorenz96", {{}}, 0.1, rank=2)
seconds = []
for _ in range({rounds}):
    started = time.perf_counter()
    result = otdgen.ftle("lorenz96", point, 2, rank=2, parameters={{"n": len(point)}}, threads={threads})
    seconds.append(time.perf_counter() - started)
assert result.status == 0
print(min(seconds))
"""
BUILD = """
import time, numpy as np, sympy as sp, otdgen
from benchmarks import rivals
{imports}
started = time.perf_counter()
{build}
print(time.perf_counter() - started)
"""


def lorenz96(n: int, points: np.ndarray, **options: object) -> otdgen.FtleResult:
    return otdgen.ftle("lorenz96", points, T, parameters={"n": n}, **options)


def cost_against_n(sizes: dict[int, int] = SIZES) -> dict[int, dict[str, float]]:
    """Seconds per point, on one thread."""
    costs = {}
    for n, count in sizes.items():
        runs = [functools.partial(lorenz96, n, lorenz96_points(n, count), threads=1, **run) for run in RUNS.values()]
        costs[n] = dict(zip(RUNS, np.divide(best_seconds(*runs, budget=4), count), strict=True))
    return costs


def cost_figure(costs: dict[int, dict[str, float]]) -> Figure:
    figure, n = Figure(figsize=(9, 4), layout="constrained"), np.array(list(costs))
    counts, times = figure.subplots(1, 2)
    for (label, run), marker in zip(RUNS.items(), "oDxs^", strict=True):
        times.loglog(n, [cost[label] for cost in costs.values()], marker=marker, label=label)
        if r := run.get("rank", 0) * ("refine" not in run):
            counts.loglog(n, n * (r + 1) + r * r, marker=marker)
        elif not run:
            counts.loglog(n, n * (n + 1), marker=marker)
    counts.set(xlabel="n", ylabel="equations", title="The paper's count")
    times.set(xlabel="n", ylabel="seconds per point", title=f"Measured: Lorenz-96, T = {T}")
    times.legend()
    return figure


def costs() -> None:
    measured = cost_against_n()
    print_header("Lorenz-96: time per point, and the paper's count of equations", ["n", *RUNS])
    for n, cost in measured.items():
        counts = [f" ({n * (n + 1)})", *(f" ({n * (r + 1) + r * r})" for r in (1, 2, 3)), ""]
        print_row(n, *(duration(seconds) + count for seconds, count in zip(cost.values(), counts, strict=True)))
    OUT.mkdir(exist_ok=True)
    cost_figure(measured).savefig(OUT / "cost.png", dpi=110)
    print_header("Large systems", ["what", "measured", "against", "figure", "target"])
    for n, label, target in ((40, "r = 2", 10), (1000, "r = 2", 250), (1000, "refined r = 2", 10)):
        ours, full = measured[n][label], measured[n]["full"]
        print_row(f"{label} against full, n = {n}", duration(ours), duration(full), *verdict(full / ours, target))
    n, cost = max(measured.items(), key=lambda item: item[1]["refined r = 2"] / item[1]["full"])
    ours, full = cost["refined r = 2"], cost["full"]
    cells = duration(ours), duration(full), *verdict(ours / full, 1.3, at_least=False)
    print_row(f"refined r = 2 over full at its worst, n = {n}", *cells)


def growth() -> None:
    seconds, peaks = {}, {}
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        for n, rounds in ((40, 1), (10**4, 9), (10**5, 5), (10**6, 2)):
            np.save(file.name, lorenz96_points(n, 1)[0])
            printed, peaks[n] = in_a_process(ONE_TRAJECTORY.format(path=file.name, rounds=rounds, threads=1))
            seconds[n] = float(printed)
        shared = float(in_a_process(ONE_TRAJECTORY.format(path=file.name, rounds=2, threads=2))[0])
    small, large = seconds[10**4], seconds[10**5]
    print_row(
        "r = 2, time at n = 10⁵ against 10⁴", duration(large), duration(small), *verdict(large / small, 15, False)
    )
    small, large = peaks[10**4] - peaks[40], peaks[10**5] - peaks[40]
    print_row("the same, memory above n = 40", f"{large:.3g} MB", f"{small:.3g} MB", *verdict(large / small, 15, False))
    print_row(
        "r = 2, n = 10⁶: time and peak memory",
        duration(seconds[10**6]),
        "",
        *verdict(peaks[10**6] / 1e3, 1.5, False, " GB"),
    )
    cells = duration(shared), duration(seconds[10**6]), *verdict(seconds[10**6] / shared, 1.6)
    print_row("the same trajectory, two threads against one", *cells)


def agreement() -> None:
    face = {"z1": np.linspace(0, 2 * np.pi, 251), "z2": np.linspace(0, 2 * np.pi, 251), "z3": 0}
    cases = [("the ABC face, T = 8", functools.partial(otdgen.ftle, "abc_flow", face, 8), 99.9)]
    for n, count in ((40, 512), (1000, 8)):
        cases.append((f"{count} points, n = {n}", functools.partial(lorenz96, n, lorenz96_points(n, count)), 100))
    for label, run, target in cases:
        refined = run(rank=2, refine=True)
        errors = np.abs(refined.exponents[..., 0] - run().exponents[..., 0])
        cells = f"worst {errors.max():.1e}", f"{np.count_nonzero(refined.status)} flagged"
        print_row(
            f"refined r = 2 within 1e-5 of full: {label}",
            *cells,
            *verdict(100 * np.mean(errors <= 1e-5), target, unit="%"),
        )


def build_seconds(build: str, imports: str = "otdgen.System") -> float:
    """From nothing to a loaded module, writing the equations included, with an empty cache."""
    seconds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            seconds.append(float(in_a_process(BUILD.format(imports=imports, build=build), OTDGEN_CACHE=cache)[0]))
    return min(seconds)


def written_out() -> None:
    small, large = (
        build_seconds(f"otdgen.build(otdgen.System(rivals.written_out('lorenz96', {n})))") for n in (400, 4000)
    )
    label = "building written-out n = 400, against `jitcode_lyap`"
    if importlib.util.find_spec("jitcode"):
        theirs = build_seconds("rivals.build_jitcode(400)", "import jitcode")
        print_row(label, duration(small), duration(theirs), *verdict(theirs / small, 2))
    else:
        print_row(label, duration(small), "skipped: jitcode is not installed", "", "")
    print_row("building n = 4000 against n = 400", duration(large), duration(small), *verdict(large / small, 12, False))

    from examples.rossler_network import network

    built = build_seconds("otdgen.build(network(500))", "from examples.rossler_network import network")
    run = functools.partial(otdgen.ftle, otdgen.build(network(500)), {}, 10, rank=2, threads=1)
    print_row(
        "500 Rössler nodes: the build, and r = 2 to T = 10", duration(built), duration(best_seconds(run)[0]), "", ""
    )


def main() -> None:
    for part in (costs, growth, agreement, written_out):
        part()

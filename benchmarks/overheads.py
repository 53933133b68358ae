"""Threads, reduced runs of a small system, builds, start-up, and the share of the core's peak that a kernel reaches."""

import ctypes
import functools
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

import otdgen
from benchmarks.method import (
    best_seconds,
    duration,
    loosest_tolerance,
    otdgen_solver,
    print_header,
    print_row,
    section_points,
    verdict,
)
from otdgen import engine
from otdgen.package import RUNTIME
from otdgen.runtime.interface import model_of
from otdgen.runtime.tableaus import VERNER87
from otdgen.toolchain.compiler import BINARY, find_compiler
from otdgen.toolchain.systems import source_of

NEW_SYSTEM = """
import sympy as sp
from otdgen import System
x, y, z, b = sp.symbols("x y z b")
system = System({x: sp.sin(y) - b * x, y: sp.sin(z) - b * y, z: sp.sin(x) - b * z}, parameters={b: %r})
"""
PEAK = """
#include "lanes.h"
#define EACH(DO) DO(a) DO(b) DO(c) DO(d) DO(e) DO(f) DO(g) DO(h) DO(i) DO(j) DO(k) DO(l)
#define START(v) vec v = otd_splat(x += 1e-3);
#define STEP(v) v = v * factor + term;
#define SUM(v) + v
__attribute__((visibility("default"))) double twelve_chains(long count, double x) {
    vec factor = otd_splat(x), term = otd_splat(1 - x);
    EACH(START)
    while (count--) { EACH(STEP) }
    return otd_lane_sum(EACH(SUM))[0];
}
"""


def command(*words: str, cwd: str | None = None) -> None:
    """An installed package has its bytecode, so a checkout may keep its own."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run(words, cwd=cwd, env=environment, check=True, stdout=subprocess.DEVNULL)


def two_threads() -> None:
    points = section_points("abc_flow", 251 * 251)
    runs = (functools.partial(otdgen.ftle, "abc_flow", points, 8, threads=threads) for threads in (1, 2))
    one, two = best_seconds(*runs, rounds=15)
    print_row("abc_flow, two threads against one", duration(two), duration(one), *verdict(one / two, 1.8))


def reduced_against_full() -> None:
    points = section_points("charney_devore", 16384)

    def tuned(**options: object) -> object:
        solver = otdgen_solver("charney_devore", points, 30, **options)
        return solver(loosest_tolerance(solver, solver(1e-13)()))

    runs = tuned(), tuned(rank=1), tuned(rank=2), tuned(rank=2, gradient="otd")
    full, *reduced, by_otd = np.divide(best_seconds(*runs, rounds=15), len(points))
    for rank, seconds in enumerate(reduced, 1):
        print_row(
            f"charney_devore, r = {rank}, against full", duration(seconds), duration(full), *verdict(full / seconds, 1)
        )
    label = 'the same r = 2, against `gradient="otd"`'
    print_row(label, duration(reduced[1]), duration(by_otd), f"{by_otd / reduced[1]:.3g}×", "")


def building() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "line.pyx").write_text("def f(x): return x\n")
        compiler, include = find_compiler().command, f"-I{sysconfig.get_path('include')}"

        def one_line() -> None:
            command(sys.executable, "-m", "cython", "-3", "line.pyx", cwd=folder)
            command(*compiler, include, "line.c", "-o", "line.so", cwd=folder)

        def new_system() -> None:
            Path(folder, "thomas.py").write_text(NEW_SYSTEM % np.random.default_rng().random())
            script = f"import os, otdgen; os.environ['OTDGEN_CACHE'] = {folder!r}; otdgen.build('thomas.py')"
            command(sys.executable, "-c", script, cwd=folder)

        ours, theirs = best_seconds(new_system, one_line, budget=40)
    label = "a new three-state system, file to module in a new process, against a one-line Cython module"
    print_row(label, duration(ours), duration(theirs), *verdict(ours / theirs, 3, at_least=False))


def starting() -> None:
    one_point = functools.partial(command, sys.executable, "-m", "otdgen", "ftle", "abc_flow", "-T", "8")
    ours, theirs = best_seconds(
        lambda: one_point("--at", "z1=2", "--at", "z2=0.6"),
        lambda: command(sys.executable, "-c", "import numpy"),
        rounds=15,
    )
    label = "a cached `otdgen ftle` at one point, against `import numpy`"
    print_row(label, duration(ours), duration(theirs), *verdict(ours / theirs, 3, at_least=False))


def share_of_peak() -> None:
    """Counts the operations that the method needs: the right-hand sides, as generated, and the stage sums."""
    model, points, n = model_of(otdgen.build("charney_devore")), section_points("charney_devore", 4096), 6
    bodies = dict(re.findall(r"void (flow|jvp)\((.*?)\n\n\n", source_of("charney_devore").text, re.DOTALL))
    flow, jvp = (len(re.findall(r" [-+*/] ", body)) for body in (bodies["flow"], bodies["jvp"]))
    weights = sum(weight != 0 for row in (*VERNER87.a, VERNER87.b, VERNER87.error) for weight in row)
    per_step = VERNER87.stages * (flow + n * jvp) + n * (1 + n) * (2 * weights + VERNER87.stages)
    binding = model.bind(None)
    options = {"t0": 0, "direction": 1, "method": "auto", "rtol": 1e-8, "atol": 1e-8, "max_step": np.inf}
    run = engine.Run(
        model, binding.values, model.kernel, model.lanes, binding.layout, binding.scalars, **options, max_steps=10**6
    )
    batch = engine.Batch(points, np.zeros(0, np.int64), np.zeros((len(points), 0)))
    integrate = functools.partial(engine.integrate, run, batch, None, np.array([30.0]))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "peak.c").write_text(PEAK)
        command(*find_compiler().command, f"-I{RUNTIME}", "peak.c", "-o", BINARY, cwd=folder)
        chains, count = ctypes.CDLL(os.path.join(folder, BINARY)).twelve_chains, 20_000_000
        ours, best = best_seconds(integrate, lambda: chains(ctypes.c_long(count), ctypes.c_double(0.5)), rounds=30)
    rate, peak = per_step * integrate().attempts.sum() / ours, 2 * 12 * model.lanes * count / best
    label = "the Charney–DeVore kernel, against the core's peak"
    print_row(label, f"{rate / 1e9:.3g} GFLOP/s", f"{peak / 1e9:.3g} GFLOP/s", f"{rate / peak:.0%}", "")


def main() -> None:
    print_header("Threads, builds and start-up", ["what", "measured", "against", "ratio", "target"])
    for part in (two_threads, reduced_against_full, building, starting, share_of_peak):
        part()

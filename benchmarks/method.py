"""How everything is measured: at equal accuracy, in turns, and by the best of several runs."""

import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import otdgen
from otdgen.runtime.interface import model_of

ACCURACY = 1e-6
OUT = Path("out")

# From a tolerance to a run that is ready to be timed: points in, leading exponents out, all compiling done.
Solver = Callable[[float], Callable[[], np.ndarray]]


def best_seconds(*runs: Callable[[], object], rounds: int = 7, budget: float = 20) -> list[float]:
    """The runs take turns, so that a busy spell of the machine hits them alike."""
    best, started = [np.inf] * len(runs), time.perf_counter()
    for done in range(rounds):
        for index, run in enumerate(runs):
            before = time.perf_counter()
            run()
            best[index] = min(best[index], time.perf_counter() - before)
        if done and time.perf_counter() - started > budget:
            break
    return best


def error(leading: np.ndarray, truth: np.ndarray) -> float:
    """The 99th percentile, over the points where the truth is not masked by NaN."""
    counted = np.isfinite(truth)
    return float(np.percentile(np.nan_to_num(np.abs(leading - truth)[counted], nan=1e300), 99))


def loosest_tolerance(
    solver: Solver, truth: np.ndarray, rungs_per_decade: int = 8, accuracy: float = ACCURACY
) -> float:
    """By decades from 1e-2, and then by finer rungs within the last decade."""

    def is_accurate(exponent: float) -> bool:
        return error(solver(10**-exponent)(), truth) <= accuracy

    decade = next((decade for decade in range(2, 16) if is_accurate(decade)), None)
    if decade is None:
        raise RuntimeError("no tolerance reaches the accuracy")
    rungs = decade - 1 + np.arange(1, rungs_per_decade) / rungs_per_decade
    return float(10 ** -next(filter(is_accurate, rungs), decade))


def otdgen_solver(system: object, points: object, T: float, **options: object) -> Solver:
    module = otdgen.build(system)
    return lambda tol: (
        lambda: otdgen.ftle(module, points, T, rtol=tol, atol=tol, threads=1, **options).exponents[..., 0]
    )


def section_points(name: str, count: int) -> np.ndarray:
    """Seeded random points of the system's default section."""
    description = model_of(otdgen.build(name)).description
    points = np.tile([description["start"][state] for state in description["states"]], (count, 1))
    generator = np.random.default_rng(0)
    for state, bounds in list(description["domain"].items())[:2]:
        points[:, description["states"].index(state)] = generator.uniform(*bounds, count)
    return points


@functools.cache
def lorenz96_points(n: int, count: int) -> np.ndarray:
    """Seeded points on the attractor."""
    starts = np.random.default_rng(0).normal(2.3, 3.6, (count, n))
    options = {"modes": np.ones(n), "parameters": {"n": n}, "rtol": 1e-4, "atol": 1e-4}
    return otdgen.ftle("lorenz96", starts, 3, **options).state


def in_a_process(script: str, **environment: str) -> tuple[str, float]:
    """What a script prints, and its peak resident memory in MB."""
    # ru_maxrss would start from the peak of this process.
    script += "\nprint([line for line in open('/proc/self/status') if line.startswith('VmHWM')][0].split()[1])"
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE, text=True)
    *lines, peak = done.stdout.splitlines()
    return "\n".join(lines), int(peak) * 1024 / 1e6


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def verdict(value: float, target: float, at_least: bool = True, unit: str = "×") -> list[str]:
    """The cells for a measured figure and its target."""
    met = value >= target if at_least else value <= target
    figure = f"{value:.0f}" if value >= 100 and unit != "%" else f"{value:.4g}" if unit == "%" else f"{value:.3g}"
    return [f"{figure}{unit}" + ("" if met else " (missed)"), f"{'≥' if at_least else '≤'} {target:g}{unit}"]


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title: str, columns: Sequence[str]) -> None:
    print(f"\n### {title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))

"""A stiff field against SciPy, and what looking for stiffness costs the jobs that have none."""

from collections.abc import Callable
from unittest import mock

import numpy as np
from scipy.integrate import odeint, solve_ivp

import otdgen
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
from otdgen.engine import Run

T = 360  # a little over one period of the Oregonator
POINTS = 256
PEER_POINTS = 4


def scipy_solver(method: str, points: np.ndarray) -> Solver:
    """On the compiled variational equations. Their Jacobian leaves out the second derivatives, which is faster."""
    module = otdgen.build("oregonator")

    def jacobian(t: float, y: np.ndarray) -> np.ndarray:
        matrix = np.zeros((12, 12))
        matrix[:3, :3] = L = module.jacobian(t, y[:3])
        for column in range(3):
            matrix[3 + column :: 3, 3 + column :: 3] = L
        return matrix

    def leading(point: np.ndarray, tol: float) -> float:
        start, options = np.r_[point, np.eye(3).ravel()], {"rtol": tol, "atol": tol}
        if method == "LSODA":  # odeint calls it with less overhead than solve_ivp
            end = odeint(module.variational_rhs, start, [0, T], Dfun=jacobian, tfirst=True, mxstep=10**6, **options)[-1]
        else:
            end = solve_ivp(module.variational_rhs, (0, T), start, method, jac=jacobian, **options).y[:, -1]
        return np.log(np.linalg.norm(end[3:].reshape(3, 3), 2)) / T if np.isfinite(end).all() else np.nan

    return lambda tol: lambda: np.array([leading(point, tol) for point in points])


def oregonator(peers: tuple[str, ...] = ("LSODA", "Radau")) -> None:
    print_header("A field of Oregonator FTLEs", ["tool", "tolerance", "per point", "ratio", "target"])
    points = section_points("oregonator", POINTS)
    ours = otdgen_solver("oregonator", points, T)
    truth = ours(1e-12)()
    solvers = {"otdgen": (ours, POINTS)} | {
        name: (scipy_solver(name, points[:PEER_POINTS]), PEER_POINTS) for name in peers
    }
    tolerances = [loosest_tolerance(solver, truth[:count], 2) for solver, count in solvers.values()]
    runs = [solver(tol) for (solver, _), tol in zip(solvers.values(), tolerances, strict=True)]
    seconds = np.array(best_seconds(*runs, rounds=3)) / [count for _, count in solvers.values()]
    for name, tol, each in zip(solvers, tolerances, seconds, strict=True):
        print_row(name, f"{tol:.0e}", duration(each), *(verdict(each / seconds[0], 100) if name in peers else ["", ""]))


def detection() -> None:
    print_header("Looking for stiffness where there is none", ["job", "with", "without", "loss", "target"])
    lorenz, abc, ring = section_points("lorenz63", 1024), section_points("abc_flow", 8192), lorenz96_points(40, 8)
    jobs: dict[str, Callable[[], object]] = {
        "ABC field, T = 8": lambda: otdgen.ftle("abc_flow", abc, 8, threads=1),
        "Lorenz-63 field, T = 25": lambda: otdgen.ftle("lorenz63", lorenz, 25, threads=1),
        "Lorenz-63 spectra, T = 1000": lambda: otdgen.spectrum("lorenz63", lorenz[:16], 1000, threads=1),
        "Lorenz-96 spectra, T = 200, r = 2": lambda: otdgen.spectrum("lorenz96", ring, 200, rank=2, threads=1),
    }
    for name, job in jobs.items():
        job()
        looking, blind = best_seconds(job, mock.patch.object(Run, "switch", None)(job), rounds=25, budget=3)
        print_row(name, duration(looking), duration(blind), *verdict(100 * (looking / blind - 1), 2, False, "%"))


def main() -> None:
    oregonator()
    detection()

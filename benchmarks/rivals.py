"""The other tools, each set up as well as we know how, as Solvers."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from benchmarks.method import Solver
from otdgen.declare import files

TIME = sp.Symbol("t")


def written_out(name: str, n: int = 40) -> dict[sp.Symbol, sp.Expr]:
    """A bundled system with its parameters as numbers, which lets a peer fold them."""
    if name == "lorenz96":
        z = sp.symbols(f"z0:{n}")
        return {z[i]: (z[(i + 1) % n] - z[i - 2]) * z[i - 1] - z[i] + 8 for i in range(n)}
    path = files.find(name)
    system = files.load(path, files.read(path))
    numbers = {sp.Symbol(key): value for key, value in system.parameters.items()}
    return {state: expr.subs(numbers).evalf(17) for state, expr in system.equations.items()}


def leading_exponents(gradients: np.ndarray, T: float) -> np.ndarray:
    return np.log(np.linalg.svd(gradients, compute_uv=False)[..., 0]) / T


def heyoka(name: str, points: np.ndarray, T: float, width: int, compact: bool, svd: bool = True) -> Solver:
    import heyoka as hy

    count, n = points.shape
    equations = [(hy.from_sympy(z), hy.from_sympy(f, {TIME: hy.time})) for z, f in written_out(name, n).items()]
    variational = hy.var_ode_sys(equations, hy.var_args.vars)

    def prepare(tolerance: float) -> Callable[[], np.ndarray]:
        options = {"tol": tolerance, "fast_math": True, "compact_mode": compact}
        stepper = hy.taylor_adaptive_batch(variational, np.zeros((n, width)), **options)
        identity, state = np.eye(n).reshape(-1, 1), stepper.state

        def run() -> np.ndarray:
            gradients = np.empty((count, n * n))
            for first in range(0, count, width):
                stepper.set_time(0.0)
                state[:n], state[n:] = points[first : first + width].T, identity
                stepper.propagate_until(float(T))
                gradients[first : first + width] = state[n:].T
            return leading_exponents(gradients.reshape(count, n, n), T) if svd else gradients

        return run

    return prepare


def numbacs(x: np.ndarray, y: np.ndarray, T: float, separation: float) -> Solver:
    from numbacs.diagnostics import C_tensor_2D
    from numbacs.flows import get_predefined_flow
    from numbacs.integration import flowmap_aux_grid_2D

    flow, parameters, _ = get_predefined_flow("double_gyre")

    def run(tolerance: float) -> np.ndarray:
        options = {"h": separation, "eig_main": False, "compute_edge": False, "rtol": tolerance, "atol": tolerance}
        ends = flowmap_aux_grid_2D(flow, 0.0, float(T), x, y, parameters, **options)
        # The closed form, which is faster than the package's eigen-solver.
        a, b, c = np.moveaxis(C_tensor_2D(ends, x[1] - x[0], y[1] - y[0], h=separation), -1, 0)
        return np.log(np.maximum((a + c) / 2 + np.hypot((a - c) / 2, b), 1)) / (2 * T)

    return lambda tolerance: functools.partial(run, tolerance)


def solve_ivp(name: str, points: np.ndarray, T: float) -> Solver:
    from scipy import integrate

    equations, n = written_out(name), points.shape[1]
    f, F = sp.Matrix(list(equations.values())), sp.Matrix(n, n, sp.symbols(f"F0:{n * n}"))
    rhs = sp.lambdify((TIME, [*equations, *F]), [*f, *(f.jacobian(list(equations)) * F)], "math", cse=True)

    def gradient(point: np.ndarray, tolerance: float) -> np.ndarray:
        start, options = np.r_[point, np.eye(n).ravel()], {"method": "DOP853", "rtol": tolerance, "atol": tolerance}
        return integrate.solve_ivp(lambda t, y: rhs(t, y.tolist()), (0, T), start, **options).y[n:, -1].reshape(n, n)

    return lambda tolerance: lambda: leading_exponents(np.array([gradient(point, tolerance) for point in points]), T)


def build_jitcode(n: int) -> Any:
    """Lorenz-96 with two tangent vectors, compiled."""
    from jitcode import jitcode_lyap, y

    equations = [(y((i + 1) % n) - y((i - 2) % n)) * y((i - 1) % n) - y(i) + 8 for i in range(n)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ode = jitcode_lyap(equations, n_lyap=2, simplify=False, verbose=False)
        ode.generate_f_C(simplify=False)
        ode.compile_C()
    return ode


def jitcode_reduced(ode: Any, points: np.ndarray, modes: np.ndarray, T: float) -> Solver:
    """Its tangent vectors start from `modes` and are read at the end, so that it computes what otdgen does."""
    from jitcode import jitcode
    from jitcode.integrator_tools import empty_integrator

    def tangents(point: np.ndarray) -> np.ndarray:
        jitcode.set_initial_value(ode, np.r_[point, modes.T.ravel()], 0.0)
        return jitcode.integrate(ode, T)[len(point) :].reshape(2, -1)

    def prepare(tolerance: float) -> Callable[[], np.ndarray]:
        ode.integrator = empty_integrator()  # or it would carry the last state over, and refuse its size
        ode.set_integrator("dop853", rtol=tolerance, atol=tolerance)
        return lambda: np.array([leading_exponents(tangents(point), T) for point in points])

    return prepare

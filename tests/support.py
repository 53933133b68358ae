"""Independent truth, and ways to run a second process."""

import os
import subprocess
import sys
import time
from pathlib import Path

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).with_name("data")
TIGHT = {"rtol": 1e-12, "atol": 1e-12}


def scipy_gradient(module, point, T, t0=0.0, parameters=None):
    n = len(point)
    start = np.r_[point, np.eye(n).ravel()]
    run = solve_ivp(module.variational_rhs, (t0, t0 + T), start, "DOP853", args=(parameters,), **TIGHT)
    return run.y[n:, -1].reshape(n, n)


def exponents_of(gradient, T):
    return np.log(np.linalg.svd(gradient, compute_uv=False)) / abs(T)


def exact_linear_exponents(*pieces):
    """For z' = A z, with (A, duration) for each piece in turn, in enough digits for any spread."""
    total = sum(abs(T) for _, T in pieces)
    with mpmath.workdps(60 + int(sum(abs(T) * np.ptp(np.linalg.eigvals(A).real) for A, T in pieces))):
        gradient = mpmath.eye(len(pieces[0][0]))
        for A, T in pieces:
            gradient = mpmath.expm(mpmath.matrix(np.asarray(A).tolist()) * T) * gradient
        return sorted((float(mpmath.log(s) / total) for s in mpmath.svd_r(gradient, compute_uv=False)), reverse=True)


def start_python(*arguments, **environment):
    command, pipe = [sys.executable, *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(command, env=os.environ | environment, stdout=pipe, stderr=pipe, text=True)


def finish(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err[-4000:]
    return out


def run_python(script, **environment):
    return finish(start_python("-c", script, **environment))


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def write_decay(path, rate):
    """A system file for x' = rate x."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f"import sympy\nfrom otdgen import System\nx = sympy.Symbol('x')\nsystem = System({{x: {rate} * x}})\n"
    )
    return path


def assert_same_result(found, expected):
    assert type(found) is type(expected)
    assert found.to_xarray().equals(expected.to_xarray())
    assert {**found.settings, "version": None} == {**expected.settings, "version": None}

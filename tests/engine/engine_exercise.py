"""Takes every path through the engine once, and checks it. test_platforms.py runs this under each toolchain."""

import sys
import warnings

import numpy as np
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import exponents_of, scipy_gradient

import otdgen

t, n, a = sp.Symbol("t"), sp.Symbol("n", integer=True), sp.Symbol("a")
i, u = sp.Idx("i", n), sp.IndexedBase("u")
z = sp.symbols("z:14")


def coupling(left, here, right):
    return sp.sin(right) * left - sp.tanh(here) + a * sp.Abs(here - 9)


ring = {z[k]: coupling(z[k - 1], z[k], z[(k + 1) % 14]) for k in range(14)}
ring[z[0]] += sp.exp(-(z[3] ** 2)) * sp.log(2 + sp.cos(t)) + sp.Heaviside(t - 0.5) + sp.sqrt(1 + z[2] ** 2) ** 0.7
in_lanes = otdgen.build(otdgen.System(ring, {a: 0.1}, time=t))
along = otdgen.build(otdgen.System({u[i]: coupling(u[i - 1], u[i], u[i + 1])}, {n: 14, a: 0.1}, boundary="zero"))
assert (in_lanes._model.along, along._model.along) == (False, True)
assert sys.argv[1:] in ([], [str(along._model.lanes)])

for module, size in ((in_lanes, 14), (along, 14), (along, 1), (along, 67), (otdgen.build("abc_flow"), 3)):
    parameters = {"n": size} if module is along else None
    points, rank = np.random.default_rng(0).normal(size=(11, size)), min(size, 2)
    gradient, L = scipy_gradient(module, points[0], 1, parameters=parameters), module.jacobian(0, points[0], parameters)
    full, reduced = exponents_of(gradient, 1), exponents_of(gradient @ np.linalg.eigh(L + L.T)[1][:, -rank:], 1)
    for options, expected in [
        ({}, full),
        ({"method": "rk4", "dt": 0.02}, full),
        ({"gradient": "differences"}, full),
        ({"rank": rank}, reduced),
        ({"rank": rank, "gradient": "otd"}, reduced),
        ({"rank": rank, "refine": True}, full[:rank]),
        ({"rank": rank, "refine": True, "method": "rk4", "dt": 0.02}, full[:rank]),
    ]:
        options |= {"parameters": parameters, "vectors": True}
        found = otdgen.ftle(module, points, 1, **options).exponents
        assert_allclose(found[0], expected, atol=1e-5, err_msg=str(options))
        assert_array_equal(found[9], otdgen.ftle(module, points[9], 1, **options).exponents, err_msg=str(options))
    assert_allclose(module.vjp(0, points[0], points.T, parameters), L.T @ points.T, atol=1e-12)
    modes = otdgen.otd(module, points[0], [0, 0.5, 1], rank, parameters=parameters).modes
    assert otdgen.alignment(gradient @ modes[0], modes[-1]) > 1 - 1e-10
    points[3, 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        assert np.count_nonzero(otdgen.spectrum(module, points, 2, 1, rank, parameters=parameters).status) == 1

# By patches and on several threads. A ring that repeats a short one has its exponents.
short, repeats = np.random.default_rng(0).normal(2, 3, 13), 3077
gradient = scipy_gradient(otdgen.build("lorenz96"), short, 0.2, parameters={"n": 13})
options = {"T": 0.2, "rank": 2, "parameters": {"n": 13 * repeats}}
found = otdgen.ftle("lorenz96", np.tile(short, repeats), modes=np.tile(np.eye(13, 2), (repeats, 1)), **options)
assert_allclose(found.exponents, exponents_of(gradient[:, :2], 0.2), atol=1e-5)
point = np.random.default_rng(0).normal(2, 3, 13 * repeats)
for more in ({}, {"refine": True, "max_sweeps": 4}):
    with warnings.catch_warnings(action="ignore"):
        one, three = (otdgen.ftle("lorenz96", point, threads=threads, **options, **more) for threads in (1, 3))
    assert np.isfinite(one.exponents).all()
    assert_array_equal(one.exponents, three.exponents)
print("all paths agree")

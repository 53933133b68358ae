"""One large trajectory, taken patch by patch and on several threads, against NumPy and SciPy on the whole lattice."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigsh

import otdgen
from otdgen import engine
from otdgen.engine import patches
from otdgen.runtime.interface import model_of

n, m = sp.symbols("n m", integer=True)
i, j, k = sp.Idx("i", n), sp.Idx("j", m), sp.Idx("k", 3 * n)
u, v, w, gain, speed = map(sp.IndexedBase, ("u", "v", "w", "gain", "speed"))
WIDTH = 0.01

# Two loops, of different lengths. Each v runs at its own speed toward a narrow hill, which pushes u.
CHAIN = otdgen.System(
    {
        u[i]: u[i - 1] * (u[i + 1] - u[i - 2]) + (gain[i] - 1) * u[i] + w[3 * i + 1] + sp.exp(-((v[i] / WIDTH) ** 2)),
        v[i]: speed[i],
        w[k]: w[k + 1] - 2 * w[k] + u[k // 3] / 2,
    },
    {n: 5, gain: 0, speed: 0},
    boundary={i: "periodic", k: "zero"},
)
SHEET = otdgen.System(
    {
        u[i, j]: u[i, j] - u[i, j] ** 3 + u[i - 1, j] + u[i + 1, j] + u[i, j - 1] * u[i, j + 1] - 3 * v[i, j],
        v[i, j]: u[i, j],
    },
    {n: 5, m: 5},
    boundary={i: "zero-flux", j: "periodic"},
)
# No field starts or ends with a vector.
SITES, ROWS, COLUMNS = 7001, 1303, 13
GAIN = np.zeros(SITES)
GAIN[[0, SITES // 2]] = 9, 7


def chain_slope(z):
    u, v, w = np.split(z, [SITES, 2 * SITES])
    du = np.roll(u, 1) * (np.roll(u, -1) - np.roll(u, 2)) + (GAIN - 1) * u + w[1::3] + np.exp(-((v / WIDTH) ** 2))
    return np.concatenate([du, 0 * v, np.append(w[1:], 0) - 2 * w + np.repeat(u, 3) / 2])


def sheet_slope(z):
    u, v = z.reshape(2, ROWS, COLUMNS)
    padded = np.pad(u, [(1, 1), (0, 0)], "edge")
    du = u - u**3 + padded[:-2] + padded[2:] + np.roll(u, 1, 1) * np.roll(u, -1, 1) - 3 * v
    return np.concatenate([du, u]).ravel()


CASES = {
    "chain": (CHAIN, {"n": SITES, "gain": GAIN}, 5 * SITES, chain_slope),
    "sheet": (SHEET, {"n": ROWS, "m": COLUMNS}, 2 * ROWS * COLUMNS, sheet_slope),
}


class Case:
    def __init__(self, system, parameters, states, slope):
        self.module, self.parameters, self.slope = otdgen.build(system), parameters, slope
        self.point = np.random.default_rng(1).normal(0, 0.5, states)
        if system is CHAIN:
            self.point[SITES : 2 * SITES] = 1

    def ftle(self, T=0.3, **options):
        return otdgen.ftle(self.module, self.point, T, parameters=self.parameters, vectors=True, **options)

    def flow(self, vector, T=0.3):
        """The end state and the vector's image, by a complex step."""
        start = self.point + 1e-20j * vector
        end = solve_ivp(lambda t, z: self.slope(z), (0, T), start, "DOP853", [T], rtol=1e-12, atol=1e-12).y[:, 0]
        return end.real, 1e20 * end.imag

    def run(self, method="auto"):
        model = model_of(self.module)
        _, scalars, layout = model.bind(self.parameters)
        options = {"method": method, "rtol": 1e-6, "atol": 1e-6, "max_step": 0.1, "max_steps": 1000, "threads": 2}
        return engine.Run(model, self.parameters, model.kernel, model.lanes, layout, scalars, 0.0, 1.0, **options)


@pytest.fixture(params=CASES, scope="module")
def case(request):
    case = Case(*CASES[request.param])
    assert case.run().step_patches(adjoint=True) is not None
    return case


@pytest.mark.parametrize(
    "options", [{"rtol": 1e-10, "atol": 1e-10}, {"method": "rk4", "dt": 0.005}], ids=["auto", "rk4"]
)
def test_state_and_vectors_are_those_of_the_whole_lattice(case, options):
    # More columns than go through the stages together.
    modes = np.linalg.qr(np.random.default_rng(2).normal(size=(len(case.point), 6)))[0]
    result = case.ftle(modes=modes, **options)
    assert result.status == 0
    for index in (0, -1):
        state, image = case.flow(result.right_vectors[:, index])
        assert_allclose(result.state, state, rtol=1e-6, atol=1e-7)
        assert_allclose(np.exp(0.3 * result.exponents[index]) * result.left_vectors[:, index], image, atol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_first_modes_are_the_leading_eigenvectors_of_the_strain(case, sign):
    def strain(vector):
        transposed = case.module.vjp(0, case.point, vector[:, None], case.parameters)[:, 0]
        return sign * (1e20 * case.slope(case.point + 1e-20j * vector).imag + transposed)

    size = len(case.point)
    _, expected = eigsh(LinearOperator((size, size), strain, dtype=float), 2, which="LA", v0=np.ones(size), tol=1e-9)
    assert otdgen.alignment(case.ftle(sign * 0.01, rank=2).right_vectors, expected) > 1 - 1e-10


@pytest.mark.parametrize("method", ["auto", "dopri54", "rk4"])
def test_the_backward_sweep_is_the_transpose_of_the_forward_one(case, method):
    run, batch = case.run(method), engine.Batch(case.point[None], np.zeros(0, np.int64), np.zeros((1, 0)))
    ends = np.random.default_rng(3).normal(size=(2, 1, 1, len(case.point)))
    ends /= np.linalg.norm(ends, axis=-1, keepdims=True)
    recording = engine.integrate(run, batch, ends[0], np.array([0.3]), capacity=100)

    def image(vector, adjoint):
        outcome, _ = engine.sweep(run, batch, vector, recording, np.zeros(1, int), adjoint=adjoint)
        return np.exp(outcome.logs.item()) * outcome.right.item() * outcome.left.ravel()

    assert_allclose(image(ends[0], False) @ ends[1].ravel(), ends[0].ravel() @ image(ends[1], True), rtol=0, atol=1e-15)


@pytest.mark.parametrize("options", [{}, {"gradient": "otd"}, {"refine": True, "max_sweeps": 4}], ids=str)
@pytest.mark.filterwarnings("ignore:.*NOT_CONVERGED")
def test_any_number_of_threads_gives_the_same_bits(case, options):
    one, three = (case.ftle(0.1, rank=2, threads=threads, **options) for threads in (1, 3))
    for name in ("exponents", "state", "right_vectors", "left_vectors", "uncertainty"):
        assert_array_equal(getattr(one, name), getattr(three, name))


@pytest.mark.parametrize("method", ["auto", "dop853"])
def test_patches_take_the_steps_that_the_whole_lattice_takes(case, method, monkeypatch):
    batch = engine.Batch(case.point[None], np.zeros(0, np.int64), np.zeros((1, 0)))
    columns = np.eye(2, len(case.point))[None]

    def steps():
        outcome = engine.integrate(replace(case.run(method), max_step=1.0), batch, columns, np.ones(1), capacity=100)
        return outcome.schedule[0, : outcome.taken[0]]

    by_patches = steps()
    monkeypatch.setattr(patches, "FEWEST_STATES", np.inf)
    assert_allclose(by_patches, steps(), rtol=1e-6)


@pytest.mark.parametrize("site", [0, SITES // 2, SITES - 1])
def test_a_hill_that_one_site_crosses_is_not_stepped_over(site):
    point, speeds = np.repeat([0.0, -1, 0, 0, 0], SITES), np.zeros(SITES)
    speeds[site] = 1
    parameters = {"n": SITES, "gain": 1, "speed": speeds}
    result = otdgen.ftle(CHAIN, point, 1.1, modes=np.ones(5 * SITES), parameters=parameters, rtol=1e-9, atol=1e-9)
    assert_allclose(result.state[site], WIDTH * np.sqrt(np.pi), rtol=0.01)


def test_a_lattice_whose_equations_reach_far_stays_whole():
    mirror = otdgen.System({u[i]: u[n - 1 - i]}, {n: 20_000})
    point = np.random.default_rng(0).normal(size=20_000)
    result = otdgen.ftle(mirror, point, 1, rank=1)
    assert_allclose(result.state, np.cosh(1) * point + np.sinh(1) * point[::-1], atol=1e-5)
    assert_allclose(result.exponents, 1, rtol=1e-6)

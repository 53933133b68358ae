"""Maps, against products of their Jacobians in high precision."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import otdgen
from otdgen import DeclarationError, InputError, Status, System

x, y, w, a, b, c, t = sp.symbols("x y w a b c t")
# Hénon's map, with a forcing.
FORCED = System({x: 1 - a * x**2 + y + c * sp.Mod(t, 3), y: b * x}, {a: 1.4, b: 0.3, c: 0}, time=t, discrete=True)
n = sp.Symbol("n", integer=True)
i, z = sp.Idx("i", n), sp.IndexedBase("z")


def logistic(u):
    return 1 - 1.7 * u**2


RING = System(
    {z[i]: 0.8 * logistic(z[i]) + 0.1 * (logistic(z[i - 1]) + logistic(z[i + 1]))},
    {n: 21},
    boundary="periodic",
    discrete=True,
)


def henon_product(point, T, a=1.4, b=0.3, c=0, t0=0):
    x, y = point
    F = mpmath.eye(2)
    for time in range(t0, t0 + T):
        F = mpmath.matrix([[-2 * a * x, 1], [b, 0]]) * F
        x, y = 1 - a * x * x + y + c * (time % 3), b * x
    return F, (x, y)


def henon_exponents(point, T, **options):
    with mpmath.workdps(100):
        sizes = mpmath.svd_r(henon_product(point, T, **options)[0], compute_uv=False)
        return [float(mpmath.log(size)) / T for size in sizes]


def test_a_history_with_a_forcing_matches_the_product():
    result = otdgen.ftle(FORCED, [0.1, 0.2], [1, 2, 7, 25], t0=4, parameters={c: 0.01})
    expected = [henon_exponents((0.1, 0.2), T, c=0.01, t0=4) for T in (1, 2, 7, 25)]
    assert_allclose(result.exponents, expected, atol=1e-9)
    assert_allclose(result.state[-1], henon_product((0.1, 0.2), 25, c=0.01, t0=4)[1], atol=1e-9)
    assert result.elapsed == 25 and result.settings["discrete"]


def test_the_uncertainty_covers_the_rounding_of_a_chaotic_orbit():
    starts = np.column_stack([np.linspace(-0.5, 0.5, 60), np.zeros(60)])
    result = otdgen.ftle(FORCED, starts, 50)
    with mpmath.workdps(100):
        expected = [henon_exponents(list(map(mpmath.mpf, start)), 50)[0] for start in starts]
    assert np.mean(np.abs(result.exponents[:, 0] - expected) < result.uncertainty) > 0.98
    assert np.median(result.uncertainty) < 1e-2


def test_henons_spectrum():
    result = otdgen.spectrum(FORCED, [0, 0], 10**6, transient=100)
    assert abs(result.exponents[0] - 0.41922) < 4 * result.error[0] < 3e-3
    assert result.exponents.sum() == pytest.approx(np.log(0.3), abs=1e-10)
    assert result.dimension == pytest.approx(1.2583, abs=2e-3)
    assert otdgen.spectrum(FORCED, [0, 0], 10**5, 100, rank=1).exponents == pytest.approx(0.419, abs=5e-3)
    assert otdgen.spectrum(FORCED, [0, 0], 7, 3).exponents.sum() == pytest.approx(np.log(0.3), abs=1e-10)


def test_a_point_does_not_depend_on_its_neighbours():
    grid = {a: np.linspace(0.2, 2, 13), b: [0, 1e-30, 0.3], x: 0.1, y: 0}
    with pytest.warns(RuntimeWarning, match="BLOW_UP"):
        together = otdgen.ftle(FORCED, grid, 300, threads=1)
    assert 0 < together.elapsed[-1, -1] < 300
    for row, column in np.argwhere(together.status == Status.OK)[::3]:
        alone = otdgen.ftle(FORCED, [0.1, 0], 300, parameters={a: grid[a][row], b: grid[b][column]})
        assert_array_equal(alone.exponents, together.exponents[row, column])


@pytest.mark.filterwarnings("error")
def test_a_singular_jacobian_gives_minus_infinity():
    flat = otdgen.ftle(FORCED, [0.1, 0.2], 20, parameters={b: 0}, vectors=True)
    assert flat.exponents[0] == pytest.approx(henon_exponents((0.1, 0.2), 20, b=1e-60)[0], abs=1e-10)
    assert flat.exponents[1] == -np.inf and np.isfinite(flat.right_vectors).all()
    long = otdgen.spectrum(FORCED, [0.1, 0], 20000, 10, parameters={a: 1.99, b: 0})
    assert 0.6 < long.exponents[0] < 0.7 and long.exponents[1] == -np.inf and long.dimension == 1
    # The orbit 0, 1, 0, … is superstable.
    assert list(otdgen.ftle(FORCED, [0, 0], 9, parameters={a: 1, b: 0}).exponents) == [-np.inf] * 2


def test_a_tiny_determinant_is_not_taken_for_zero():
    result = otdgen.ftle(FORCED, [0.1, 0.2], 50, parameters={b: 1e-200})
    assert result.exponents.sum() == pytest.approx(np.log(1e-200), abs=1e-9)


def test_a_singular_step_in_the_transient_is_forgotten():
    result = otdgen.spectrum(FORCED, [0, 0], 1000, 100, parameters={a: 0.5, b: 0})
    assert result.exponents[0] == pytest.approx(np.log(np.sqrt(3) - 1), abs=1e-3)


def test_kinks_wraps_and_dependent_rows():
    system = System(
        {w: 1 - 2 * sp.Abs(w - 0.5), x: sp.Mod(0.1 * x + 0.7 * y, 1), y: 0.3 * x + 2.1 * y - sp.floor(2.1 * y)},
        discrete=True,
    )
    # In doubles the tent map soon lands on its very peak.
    exponents = otdgen.spectrum(system, [0.3, 0.2, 0.6], 200, 10).exponents
    assert_allclose(exponents, [np.log(2.2), np.log(2), -np.inf], atol=5e-3)


def test_a_reduced_run_starts_along_what_one_iteration_stretches_most():
    first = np.linalg.svd([[-2.8 * 0.4, 1], [0.3, 0]])[2][0]
    F = np.array(henon_product((0.4, 0.1), 6)[0].tolist(), float)
    result = otdgen.ftle(FORCED, [0.4, 0.1], 6, rank=1)
    assert result.exponents == pytest.approx(np.log(np.linalg.norm(F @ first)) / 6, abs=1e-12)


def test_differences_and_components():
    F = np.array(henon_product((0.4, 0.1), 4)[0].tolist(), float)
    differenced = otdgen.ftle(FORCED, [0.4, 0.1], 4, gradient="differences")
    assert_allclose(differenced.exponents, henon_exponents((0.4, 0.1), 4), atol=1e-5)
    assert otdgen.ftle(FORCED, [0.4, 0.1], 4, components=[y]).exponents == pytest.approx(np.log(abs(F[1, 1])) / 4)


def test_windows():
    result = otdgen.windows(FORCED, [0.1, 0.2], np.arange(5, 45), 12, t0=0, parameters={c: 0.01})
    for index in (0, 17, 39):
        expected = henon_exponents(result.points[index], 12, c=0.01, t0=5 + index)
        assert_allclose(result.exponents[index], expected, atol=1e-9)


def test_covariant_vectors_are_carried_by_the_jacobian():
    result = otdgen.covariant(FORCED, [0.1, 0.2], np.arange(100, 131), t0=0)
    images = otdgen.build(FORCED).jacobian(0.0, result.state) @ result.vectors
    lengths = np.linalg.norm(images, axis=1)
    assert_allclose((images / lengths[:, None])[:-1], result.vectors[1:], atol=1e-7)
    assert_allclose(result.growth_rates, np.log(lengths), atol=1e-9)


def ring_gradient(state, T):
    size = len(state)
    coupling = 0.8 * np.eye(size) + 0.1 * (np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0))
    F = np.eye(size)
    for _ in range(T):
        F = coupling @ (-3.4 * state[:, None] * F)
        state = coupling @ logistic(state)
    return F


@pytest.mark.parametrize(("size", "options"), [(21, {}), (301, {"rank": 2, "refine": True})])
def test_a_lattice(size, options):
    state = np.random.default_rng(1).uniform(-1, 1, size)
    result = otdgen.ftle(RING, state, 4, parameters={n: size}, **options)
    expected = np.log(np.linalg.svd(ring_gradient(state, 4), compute_uv=False)) / 4
    assert_allclose(result.exponents, expected[: len(result.exponents)], atol=1e-7)
    one = otdgen.ftle(RING, state, 1, parameters={n: size}, rank=2)
    assert_allclose(np.exp(one.exponents), np.linalg.svd(ring_gradient(state, 1), compute_uv=False)[:2], atol=1e-8)


def test_a_site_at_its_critical_point_takes_one_direction_from_a_lattice():
    state = np.random.default_rng(1).uniform(-1, 1, 21)
    state[5] = 0
    exponents = otdgen.ftle(RING, state, 3).exponents
    expected = np.log(np.linalg.svd(ring_gradient(state, 3), compute_uv=False)[:-1]) / 3
    assert_allclose(exponents, [*expected, -np.inf], atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otdgen.ftle(FORCED, [0, 0], -3), "cannot be run backward"),
        (lambda: otdgen.windows(FORCED, [0, 0], [5, 4], 2), "cannot be run backward"),
        (lambda: otdgen.ftle(FORCED, [0, 0], 2.5), "T counts iterations"),
        (lambda: otdgen.spectrum(FORCED, [0, 0], 20, 0.5), "transient counts iterations"),
        (lambda: otdgen.covariant(FORCED, [0, 0], [0, 0.5]), "times counts iterations"),
        (lambda: otdgen.ftle(FORCED, [0, 0], 2, method="rk4", dt=1), "takes no method"),
        (lambda: otdgen.otd(FORCED, [0, 0], [0, 1], 1), "OTD equations are for flows"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_map_takes_no_events():
    with pytest.raises(DeclarationError, match="takes no events"):
        System({x: 2 * x}, discrete=True, events=[otdgen.Event(x - 1, stop=True)])


def test_a_plot_does_not_take_minus_infinity_for_a_failure(tmp_path):
    result = otdgen.ftle(FORCED, {a: [1, 1.1, 1.2], b: [0, 0.1, 0.2], x: 0.1, y: 0}, 10)
    ax = result.plot(tmp_path / "field.png", index=1).axes[0]
    assert not np.ma.is_masked([*ax.images, *ax.collections][0].get_array())


def two_regimes(size):
    """A linear map that has one matrix before the time c, and another from then on."""
    states, first, second = sp.symbols(f"s:{size}"), *(sp.symarray(name, (size, size)) for name in "AB")
    images = (first * sp.Heaviside(c - t, 0) + second * sp.Heaviside(t - c, 1)) @ states
    names = [*first.ravel(), *second.ravel(), c]
    system = System(dict(zip(states, images, strict=True)), dict.fromkeys(names, 0), time=t, discrete=True)

    def run(A, B, change, T):
        """The result, and the true logarithms of the singular values."""
        values = dict(zip(names, [*A.ravel(), *B.ravel(), change], strict=True))
        with mpmath.workdps(1500):
            F = mpmath.matrix(B.tolist()) ** (T - change) * mpmath.matrix(A.tolist()) ** change
            logs = sorted((float(mpmath.log(value)) for value in mpmath.svd_r(F, compute_uv=False)), reverse=True)
        return otdgen.ftle(system, np.zeros(size), T, parameters=values), np.array(logs)

    return run


# Up to four states, the iterations are compiled with the map.
@pytest.mark.filterwarnings("ignore:.*INACCURATE")
@pytest.mark.parametrize("size", [2, 4, 5])
@pytest.mark.parametrize(
    "shaped",
    [
        lambda matrix, sizes: matrix,
        lambda matrix, sizes: np.tril(matrix) * sizes,
        lambda matrix, sizes: np.diag(sizes**3),
        lambda matrix, sizes: np.diag(sizes**2) + 1e-20 * matrix,
        lambda matrix, sizes: matrix * (sizes / sizes[:, None]) ** 3,
        lambda matrix, sizes: matrix * sizes[0] ** 12,
    ],
    ids=["dense", "triangular", "diagonal", "nearly diagonal", "mixed units", "huge or tiny"],
)
def test_columns_that_overtake_each_other_keep_every_exponent(size, shaped):
    run, random = two_regimes(size), np.random.default_rng(size)
    for T in (3, 70, 150):
        A, B = (shaped(random.normal(size=(size, size)), np.exp(random.normal(size=size))) for _ in range(2))
        result, logs = run(A, B, T // 3, T)
        assert_allclose(result.exponents * T, logs, rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*INACCURATE")
@pytest.mark.parametrize("size", [2, 4, 5])
def test_iterations_that_undo_earlier_ones_are_right_or_flagged(size):
    run, random, statuses = two_regimes(size), np.random.default_rng(size), set()
    for T in range(4, 60, 4):
        A = random.normal(size=(size, size))
        result, logs = run(A, np.linalg.inv(A), T // 2, T)
        assert result.status == Status.INACCURATE or np.abs(result.exponents * T - logs).max() < 1e-4
        statuses.add(int(result.status))
    assert statuses == {Status.OK, Status.INACCURATE}


def test_states_of_very_different_sizes_are_not_flagged_for_it(rng):
    kicked = y / c + 1.2 * sp.sin(x)
    standard = System({x: x + kicked, y: c * kicked}, {c: 1}, discrete=True)
    for unit in (1e-6, 1e4, 1e8):
        starts = rng.uniform(0, 2 * np.pi, (300, 2)) * [1, unit]
        assert not otdgen.ftle(standard, starts, 300, parameters={c: unit}).status.any()


def test_separate_parts_may_overtake_each_other_unflagged():
    result, logs = two_regimes(2)(np.diag([2, 0.1]), np.diag([0.1, 2]), 50, 110)
    assert result.status == Status.OK
    assert_allclose(result.exponents * 110, logs, rtol=1e-12)

"""From 160 columns on, LAPACK keeps the factors. The small exponents must not notice."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from support import scipy_gradient

import otdgen

N = 162
i, u = sp.Idx("i", N), sp.IndexedBase("u")
# Its gradient is a normal matrix, whose singular values are those of its waves.
DRIFT = otdgen.System({u[i]: 3 * u[i + 1] - 4 * u[i] + u[i - 1]}, boundary="periodic")
WAVES = np.sort(4 * np.cos(2 * np.pi * np.arange(N) / N) - 4)[::-1]


@pytest.mark.parametrize("vectors", [False, True])
@pytest.mark.parametrize("T", [0.3, 3, 20, -120])
def test_every_exponent_at_any_spread(T, vectors):
    result = otdgen.ftle(DRIFT, np.zeros(N), T, vectors=vectors)
    assert result.status == 0
    assert_allclose(result.exponents, WAVES if T > 0 else -WAVES[::-1], atol=1e-6)


@pytest.mark.parametrize("rank", [None, 161])
def test_the_vectors_of_a_chaotic_lattice(rank, rng):
    module, point, parameters = otdgen.build("lorenz96"), rng.normal(2, 3, N), {"n": N}
    result = otdgen.ftle(module, point, 0.5, rank=rank, vectors=True, parameters=parameters, rtol=1e-11, atol=1e-11)
    right, left = result.right_vectors, result.left_vectors
    images = scipy_gradient(module, point, 0.5, parameters=parameters) @ right
    assert_allclose(images, left * np.exp(0.5 * result.exponents), atol=1e-7)
    assert_allclose(right.T @ right, np.eye(right.shape[1]), atol=1e-10)


def test_a_long_run_sums_to_the_trace(rng):
    result = otdgen.ftle("lorenz96", rng.normal(2, 3, N), [2, 10], parameters={"n": N})
    assert result.status == 0
    assert_allclose(result.exponents.sum(axis=1), -N, atol=1e-6)

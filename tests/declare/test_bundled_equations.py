"""The bundled mechanism and shell model conserve what they should."""

import numpy as np
from numpy.testing import assert_allclose

import otdgen


def test_the_double_pendulum_conserves_its_energy(rng):
    def energy(a, upper, b, lower):
        return upper**2 + lower**2 / 2 + upper * lower * np.cos(a - b) - 9.81 * (2 * np.cos(a) + np.cos(b))

    module, points = otdgen.build("double_pendulum"), rng.normal(size=(10, 4))
    assert list(module.states) == ["a", "a'", "b", "b'"]
    assert_allclose(energy(*(points + 1e-30j * module.rhs(0, points)).T).imag * 1e30, 0, atol=1e-12)


def test_the_shell_model_conserves_energy_and_helicity(rng):
    point = rng.normal(size=12)
    gains = (point * otdgen.build("sabra").rhs(0, point, {"n": 6, "nu": 0, "f": 0})).reshape(2, 6).sum(0)
    assert_allclose([gains.sum(), gains @ (-2.0) ** np.arange(6)], 0, atol=1e-12)
    assert abs(gains).max() > 0.01

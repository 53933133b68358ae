"""A call that is remembered gives what a first one gives."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import assert_same_result

import otdgen
from otdgen.api import short_calls
from otdgen.api.integration import DEFAULTS


@pytest.mark.parametrize("options", [{}, {"rank": 2, "vectors": True, "t0": 1}, {"parameters": {"A": 1}, "rtol": 1e-5}])
def test_a_second_call_equals_a_first(options, rng):
    first, second = rng.random((2, 1, 3))
    earlier = otdgen.ftle("abc_flow", first, 2, **options)
    kept = earlier.exponents.copy()
    again = otdgen.ftle("abc_flow", second, 2, **options)
    assert_same_result(again, otdgen.ftle("abc_flow", second, np.array(2), **options))
    assert_array_equal(earlier.exponents, kept)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="BAD_START"):
            otdgen.ftle("abc_flow", second * np.nan, 2, **options)


def test_given_modes_are_remembered_by_their_values(rng):
    point, modes = rng.random(3), rng.random((3, 2))
    otdgen.ftle("abc_flow", point + 1, 2, modes=modes)
    for _ in range(2):
        assert_same_result(
            otdgen.ftle("abc_flow", point, 2, modes=modes), otdgen.ftle("abc_flow", point, 2, modes=modes.tolist())
        )
        modes[0, 0] += 1


def test_every_option_is_in_the_key(monkeypatch):
    seen = set()
    monkeypatch.setattr(short_calls, "key_of", lambda _, points, options, __: seen.update(options) or (None, points))
    otdgen.ftle("abc_flow", [1, 2, 3], 1, **DEFAULTS)
    assert seen == set(inspect.signature(otdgen.ftle).parameters) - {"system", "points", "parameters"}


def test_equal_values_of_another_meaning_are_still_checked():
    otdgen.ftle("abc_flow", [1, 2, 3], 1)
    with pytest.raises(otdgen.InputError, match="T must"):
        otdgen.ftle("abc_flow", [1, 2, 3], True)

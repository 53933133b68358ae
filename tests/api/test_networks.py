"""Array parameters in settings, stores and the command, and the bundled systems with sums."""

import runpy

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT

import otdgen
from otdgen.cli import main
from otdgen.output.resuming import inherited_options

EXAMPLE = ROOT / "examples/rate_network.py"


@pytest.fixture(scope="module")
def network():
    return otdgen.build(EXAMPLE)


def test_a_store_knows_large_weights_by_their_values(network, tmp_path):
    weights = scipy.sparse.random_array((300, 300), density=0.02, random_state=0)

    def run(W):
        return otdgen.ftle(network, {"g": [1, 2]}, 0.5, rank=1, parameters={"W": W}, store=tmp_path / "run.zarr")

    first = run(weights)
    assert len(str(first.settings["parameters"])) < 300
    assert_array_equal(run(weights.toarray()).exponents, first.exponents)
    with pytest.raises(otdgen.InputError, match="other settings: parameters"):
        run(weights.T)
    # The first version listed every array.
    listed = {"parameters": {"n": 300, "W": weights.toarray().tolist()}}
    digested = {"parameters": {"n": 300, "W": dict(first.settings["parameters"]["W"])}}
    assert inherited_options(listed, digested, tmp_path) == {}


def test_the_command_reads_weights_from_files(network, tmp_path, rng, capsys):
    weights = rng.normal(size=(4, 4))
    np.save(tmp_path / "w.npy", weights)
    np.savetxt(tmp_path / "w.csv", weights, delimiter=",")
    scipy.sparse.save_npz(tmp_path / "w.npz", scipy.sparse.csr_array(weights))
    scipy.io.mmwrite(tmp_path / "w.mtx", scipy.sparse.coo_array(weights), precision=17)
    expected = otdgen.ftle(network, {}, 1, parameters={"n": 4, "W": weights})
    command = ["ftle", str(EXAMPLE), "-T", "1", "--set", "n=4", "-o", str(tmp_path / "out.npz"), "--set"]
    for suffix in ("npy", "csv", "npz", "mtx"):
        assert main([*command, f"W={tmp_path}/w.{suffix}"]) == 0
        found = otdgen.open_result(tmp_path / "out.npz")
        assert_array_equal(found.exponents, expected.exponents)
        assert found.settings["parameters"]["W"] == weights.tolist()
    assert main([*command, "W=missing.npy"]) != 0
    assert "Cannot read an array from missing.npy" in capsys.readouterr().err


def test_the_jacobian_at_rest_holds_the_default_weights():
    system = runpy.run_path(EXAMPLE)["system"]
    assert_allclose(
        otdgen.build(EXAMPLE).jacobian(0, np.zeros(300)), 2 * system.parameters["W"] - np.eye(300), atol=1e-15
    )


def test_equal_oscillators_in_step_keep_only_their_common_phase():
    result = otdgen.ftle("kuramoto", {"theta": 0.3}, 2, parameters={"n": 6, "K": 1.5, "spread": 0})
    assert_allclose(result.exponents, [0, *[-1.5] * 5], atol=1e-7)


def test_two_scale_lorenz96_conserves_energy_but_for_forcing_and_damping(rng):
    point = rng.normal(size=5 + 15)
    rate = otdgen.build("lorenz96_two_scale").rhs(0, point, {"K": 5, "J": 3, "F": 8})
    slow, fast = point[:5], point[5:]
    assert point @ rate == pytest.approx(8 * slow.sum() - slow @ slow - 10 * fast @ fast)

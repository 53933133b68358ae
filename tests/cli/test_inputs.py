"""No output replaces an input."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import otdgen
from otdgen.cli import main

AT = "-T 1 --at x=4 --at y=4"
DECAY = """
import numpy as np, sympy as sp, otdgen
x = sp.Symbol("x")
system = otdgen.System({x: -float(np.loadtxt("rate.csv")) * x})
"""


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def inputs(in_an_empty_folder):
    still = xr.Dataset({name: (("y", "x"), np.zeros((9, 9))) for name in "uv"}, dict.fromkeys("xy", np.arange(9.0)))
    still.to_netcdf("in.nc")
    Path("points.csv").write_text("name,z1,z2,z3\nbuoy,1,2,3\n")
    Path("rate.csv").write_text("2")
    Path("decay.py").write_text(DECAY)
    Path("flow.py").write_text("import otdgen\nsystem = otdgen.velocity('in.nc')")
    np.savez("A.npz", np.ones(3))
    Path("here").symlink_to(".")
    Path("link.nc").symlink_to("in.nc")
    Path("link.png").symlink_to("decay.py")
    os.link("in.nc", "hard.nc")


@pytest.mark.parametrize(
    "command",
    [
        f"ftle in.nc {AT} -o in.nc",
        f"ftle i?.nc {AT} -o here/in.nc",
        f"ftle in.nc {AT} -o link.nc",
        f"ftle link.nc {AT} -o hard.nc",
        f"ftle flow.py {AT} -o in.nc",
        "spectrum abc_flow -T 1 --points points.csv -o ./points.csv",
        "ftle abc_flow -T 1 --set A=A.npz -o A.npz",
        "ftle decay.py -T 1 --at x=1 -o rate.csv",
        "ftle decay.py -T 1 --at x=1 --plot link.png",
    ],
)
def test_an_input_is_not_replaced(command, capsys):
    before = contents()
    assert main(command.split()) == 2
    assert "which is an input of this command" in capsys.readouterr().err
    assert contents() == before


def test_an_earlier_result_is_replaced_even_if_it_gives_the_points():
    for T in (1, 2):
        assert main(f"ftle abc_flow -T {T} --points points.csv -o out.npz --plot out.png".split()) == 0
    assert otdgen.open_result("out.npz").settings["T"] == 2
    for source in ("points.csv", "out.csv"):
        assert main(f"ftle abc_flow -T 1 --points {source} -o out.csv".split()) == 0
    assert_array_equal(np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)), [1, 2, 3])

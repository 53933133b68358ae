"""The otdgen command."""

import contextlib
import os
import pty
import shlex
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import otdgen
from otdgen.cli import main
from otdgen.cli.parser import parse


@pytest.fixture
def run(capsys):
    def run(command, code=0):
        assert main(shlex.split(command)) == code
        return capsys.readouterr()

    return run


def test_from_a_new_file_to_a_picture(run):
    run("new duffing")
    assert "already exists" in run("new duffing", 2).err
    assert "duffing" in run("list").out.split("Bundled")[0]
    assert "d v' / d x = 1 - 3*x**2" in run("show duffing").out
    assert "sincos" not in run("show duffing --code").out
    run("build --out modules")
    assert Path("modules/duffing.pyi").exists()
    assert "251 x × 251 v" in run("ftle duffing -T 1 --set d=1/2 -o a.npz --plot a.png").out
    assert_allclose(otdgen.open_result("a.npz").exponents.sum(axis=-1), -0.5, atol=1e-6)
    assert Path("a.png").stat().st_size > 10_000


def test_show_a_lattice(run):
    assert "d z[i]' / d z[i + 1] = z[i - 1]" in run("show lorenz96").out


def test_numbers_are_arithmetic(run):
    run("ftle abc_flow -T -2*pi --t0 -1e-3 --grid z2=-pi:sqrt(4):3 --grid A=1:2^1:2 --at z3=-1e-3 --rank 2 -o a.nc")
    grid = {"z2": np.linspace(-np.pi, 2, 3), "A": [1, 2], "z3": -1e-3}
    assert_array_equal(
        otdgen.open_result("a.nc").exponents, otdgen.ftle("abc_flow", grid, -2 * np.pi, t0=-1e-3, rank=2).exponents
    )


def test_the_other_ways_to_run(run):
    Path("points.csv").write_text("z3;z2;z1\n0;0,6;2\n0;0,6;4\n")
    assert "point = 1: 0.546167" in run("ftle abc_flow -T 8 --points points.csv").out
    assert "T = 8: 0.220395" in run("ftle abc_flow -T 1:8:8 --rank 1 --refine").out
    assert "251 z2 × 251 z3" in run("ftle abc_flow -T 0.1 --at z1=0").out
    assert "refined r = 1" in run("compare abc_flow -T 8 --rank 1 --refine --grid z1=0:6:9 -o a.zarr --plot a.pdf").out
    assert "dimension 2.06" in run("spectrum lorenz63 -T 2000 --transient 10").out
    assert "exponents:" in run("ftle lorenz96 -T 1 --set n=1e2 --rank 2 --at z[3]=1 --method rk4 --dt 0.01").out
    out, err = run("ftle lorenz63 -T 1:2:2 --max-steps 3", 1)
    assert "MAX_STEPS" in out and err.startswith("otdgen: warning: 1 of 1")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("ftel abc_flow", "Did you mean 'ftle'"),
        ("ftle abc_flow", "-T"),
        ("ftle abcflow -T 1", "Did you mean 'abc_flow'"),
        ("ftle lorenz63 -T 1 --set roh=1", "Did you mean 'rho'"),
        ("ftle abc_flow -T 1 --at Z3=1", "Did you mean 'z3'"),
        ("ftle abc_flow -T 1 --at z1", "NAME=VALUE"),
        ("ftle abc_flow -T 1 --at z1=1 --at z1=2", "twice"),
        ("ftle abc_flow -T 1 --at z1=1 --grid z1=0:1:2", "both"),
        ("ftle abc_flow -T 1 --grid z1=0:1", "LOW:HIGH:COUNT"),
        ("ftle abc_flow -T 1 --grid z1=0:1:2.5", "whole COUNT"),
        ("ftle abc_flow -T 1 --rank 7", "from 1 to 3"),
        ("ftle abc_flow -T 1,5", "decimal point"),
        ("ftle abc_flow -T 1/0", "finite number"),
        ("ftle abc_flow -T 9**9**9", "finite number"),
        ("""ftle abc_flow -T "open('made', 'w')" """, "finite number"),
        ("ftle abc_flow -T 1 --points missing.csv", "missing.csv"),
        ("ftle abc_flow -T 1e9 -o missing/a.nc", "no folder"),
        ("ftle abc_flow -T 1e9 --plot a.xyz", ".png"),
        ("build", "otdgen new"),
        ("new my-system", "my_system"),
        ("new ../x", "cannot name"),
    ],
)
def test_a_mistake_is_a_short_message_and_exit_2(run, command, cause):
    out, err = run(command, 2)
    assert cause in err and len(err.splitlines()) == 1 and not out and not os.listdir()


@pytest.mark.parametrize("command", ["", "new", "list", "show", "build", "cache", "ftle", "compare", "spectrum"])
def test_each_help_has_an_example_that_parses(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    example = capsys.readouterr().out.split("example:")[1].split()
    assert example[0] == "otdgen" and parse(example[1:]).run


def test_progress_shows_on_a_terminal_only():
    command = [sys.executable, "-m", "otdgen", "spectrum", "lorenz63", "-T", "2e5"]
    piped = subprocess.run(command, capture_output=True, check=True)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as file:
        while part := file.read(4096):
            shown += part
    assert process.communicate()[0] == piped.stdout
    assert piped.stderr == b"" and b"left" in shown

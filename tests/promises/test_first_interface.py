"""A program written for the first release keeps working. Add to these tables, and never change or remove an entry."""

import inspect
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import otdgen
from otdgen.cli import main
from otdgen.cli.parser import parse

STEPS = "method rtol atol dt max_step max_steps"
# What may be given by position, with ? after what may be left out; then what is given by name.
ARGUMENTS = {
    "ftle": (
        "system points T",
        f"t0 rank refine modes parameters start {STEPS} max_sweeps gradient separation vectors "
        "threads progress client store",
    ),
    "compare": ("system points T ranks?", "refine threshold"),
    "spectrum": ("system points T transient? rank?", f"t0 parameters start {STEPS} threads progress client store"),
    "otd": ("system point times rank", f"t0 modes parameters {STEPS} progress"),
    "System": ("equations parameters?", "time domain start boundary name"),
    "build": ("system", ""),
    "open_result": ("path", ""),
    "alignment": ("U V", ""),
    "eigenvector_rate": ("G G_dot vectors?", ""),
    "FtleResult.crossings": ("self index? within?", ""),
    "FtleResult.plot": ("self path?", "ax index"),
    "FtleResult.save": ("self path", ""),
}
MODULE_ARGUMENTS = {
    "rhs": "t z parameters?",
    "jacobian": "t z parameters?",
    "variational_rhs": "t y parameters?",
    "otd_rhs": "t y rank parameters?",
    "reduced_rhs": "t y rank parameters?",
    "jvp": "t z V parameters?",
    "vjp": "t z V parameters?",
}
RESULT = "axes points settings to_xarray save plot"
MEMBERS = {
    "FtleResult": f"{RESULT} exponents status state error right_vectors left_vectors gaps crossings",
    "SpectrumResult": f"{RESULT} exponents status state error dimension",
    "OtdResult": f"{RESULT} times status state modes operator growth_rates ranked_modes",
    "Comparison": f"{RESULT} runs full reduced refined seconds shortfall false_troughs trough_share table",
    "System": "equations states parameters time domain start",
}
STATUSES = (
    "OK BAD_START NOT_FINITE BLOW_UP STEP_TOO_SMALL STEP_TOO_LARGE MAX_STEPS STIFF NOT_CONVERGED INACCURATE PENDING"
)
SETTINGS = f"kind version system equations boundary states fields parameters rank t0 {STEPS} start points"
RUN_FLAGS = (
    "abc_flow -T 1 --t0 0 --grid z1=0:1:2 --at z2=0 --set A=1 --points a.csv --method rk4 --dt 0.1 --rtol 1e-6 "
    "--atol 1e-6 --max-step 1 --max-steps 9 -o a.nc --output a.nc --plot a.png --threads 1 --scheduler ADDRESS --rank 1"
)
FTLE_FLAGS = f"{RUN_FLAGS} --refine --max-sweeps 9 --gradient otd --separation 1e-6 --vectors"
COMMAND_LINES = [
    "new duffing",
    "list",
    "show abc_flow --code",
    "build",
    "build abc_flow lorenz63 --out compiled",
    "cache --clear",
    f"ftle {FTLE_FLAGS}",
    f"compare {FTLE_FLAGS} --rank 2 --threshold 0.1",
    f"spectrum {RUN_FLAGS} --transient 1",
]
BUNDLED = "abc_flow charney_devore double_gyre kuramoto_sivashinsky lorenz63 lorenz96 nonnormal_burst rossler"


def assert_takes(function, by_position, by_name=""):
    signature, names = inspect.signature(function), by_position.replace("?", "").split()
    assert list(signature.bind(*names).arguments) == names
    signature.bind(**dict.fromkeys(names + by_name.split()))
    signature.bind(*(name for name in by_position.split() if not name.endswith("?")))


@pytest.mark.parametrize("name", ARGUMENTS)
def test_functions_take_their_arguments(name):
    first, *rest = name.split(".")
    assert first in otdgen.__all__
    function = getattr(otdgen, first)
    assert_takes(getattr(function, rest[0]) if rest else function, *ARGUMENTS[name])


def test_classes_and_compiled_modules_keep_their_members():
    for name, members in MEMBERS.items():
        assert name in otdgen.__all__ and set(members.split()) <= set(dir(getattr(otdgen, name)))
    module = otdgen.build("abc_flow")
    assert module.states == ("z1", "z2", "z3") and list(module.parameters) == ["A", "B", "C"]
    for name, arguments in MODULE_ARGUMENTS.items():
        assert_takes(getattr(module, name), arguments)


def test_statuses_keep_their_values_and_errors_their_bases():
    assert [otdgen.Status(value).name for value in range(11)] == STATUSES.split()
    for error in (otdgen.InputError, otdgen.DeclarationError):
        assert issubclass(error, otdgen.OtdgenError) and issubclass(error, ValueError)
    assert issubclass(otdgen.BuildError, otdgen.OtdgenError) and isinstance(otdgen.__version__, str)


@pytest.mark.parametrize("line", COMMAND_LINES, ids=lambda line: line[:14])
def test_commands_take_their_flags(line):
    assert callable(parse(line.split()).run)


def test_the_bundled_systems_keep_their_names(capsys):
    assert main(["list"]) == 0
    assert set(BUNDLED.split()) <= set(capsys.readouterr().out.split())


def test_leaving_an_option_out_means_what_it_meant():
    """A default may become automatic, if it then does as well as the value that it had."""
    steps = {"method": "dop853", "rtol": 1e-8, "atol": 1e-8, "dt": None, "max_step": None, "max_steps": 10**7}
    plain = {"t0": 0.0, "rank": None, "refine": False, "gradient": "variational", "vectors": False, "max_sweeps": 300}
    point = [2.0, 0.6, 0.0]
    default = otdgen.ftle("abc_flow", {}, 4)
    spelled = otdgen.ftle("abc_flow", point, 4, **steps, **plain, separation=1e-8, modes=None, store=None)
    assert_allclose(default.exponents, spelled.exponents, atol=1e-6)
    assert (plain | {"rtol": 1e-8, "atol": 1e-8}).items() <= default.settings.items()
    assert set(SETTINGS.split()) <= default.settings.keys() and spelled.settings["method"] == "dop853"
    assert default.right_vectors is default.left_vectors is default.error is default.points is None
    assert_allclose(otdgen.ftle("abc_flow", {}, 4, gradient="differences").exponents, default.exponents, atol=1e-5)

    spectrum = otdgen.spectrum("abc_flow", point, 4)
    assert_allclose(spectrum.exponents, otdgen.spectrum("abc_flow", point, 4, 0, None, **steps).exponents, atol=1e-6)
    assert_allclose(otdgen.otd("abc_flow", point, [3, 4], 1).state[0], point)
    assert list(otdgen.compare("abc_flow", point, 4, **steps).runs) == ["full", "r1", "r2"]


def test_explicit_thresholds_stay_absolute():
    comparison = otdgen.compare("abc_flow", {"z1": np.linspace(0, 6, 30)}, 8, 1, threshold=0.05)
    troughs = comparison.false_troughs["r1"]
    assert troughs.any() and (troughs == (comparison.shortfall["r1"] > 0.05)).all()
    history = otdgen.ftle("abc_flow", {}, np.linspace(0.1, 30, 300))
    dips = history.crossings(0, math.inf)
    gaps = history.gaps[np.isin(history.settings["T"], dips), 0]
    assert len(dips) > 1 and list(history.crossings(0, gaps.max())) == list(dips[gaps < gaps.max()])


def test_pickled_results_find_their_classes():
    places = {"FtleResult": "results", "SpectrumResult": "results", "OtdResult": "results", "Comparison": "comparison"}
    for name, module in places.items():
        assert pickle.loads(f"cotdgen.output.{module}\n{name}\n.".encode()) is getattr(otdgen, name)

"""The engine under gcc and clang, at every lane width, without warnings, and under AddressSanitizer."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import finish, start_python

pytestmark = pytest.mark.platforms

EXERCISE = Path(__file__).with_name("engine_exercise.py")
STRICT = "-Wall -Werror"


def need(compiler):
    if not shutil.which(compiler):
        assert not os.environ.get("CI"), f"CI must have {compiler}"
        pytest.skip(f"needs {compiler}")


# A width above the CPU's own runs too, since the compiler splits the vectors.
@pytest.mark.parametrize(("compiler", "lanes"), [("gcc", 1), ("gcc", 2), ("gcc", 4), ("clang", 4), ("clang", 8)])
def test_compilers_and_lane_widths(compiler, lanes):
    need(compiler)
    process = start_python(EXERCISE, lanes, CC=compiler, CFLAGS=f"{STRICT} -DOTDGEN_LANES={lanes}")
    assert finish(process) == "all paths agree\n"


def test_under_address_sanitizer():
    need("gcc")
    library = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    if not os.path.isabs(library):
        pytest.skip("needs libasan")
    environment = {
        "CC": "gcc",
        "CFLAGS": "-O1 -fsanitize=address",
        "LD_PRELOAD": library,
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    assert finish(start_python(EXERCISE, **environment)) == "all paths agree\n"

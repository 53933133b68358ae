"""Builds never go stale, and survive whatever happens to the cache."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import finish, run_python, start_python, wait_until, write_decay

import otdgen
from otdgen.cli import main
from otdgen.declare.files import is_self_contained

RATE = "import otdgen; print(otdgen.build('decay.py').rhs(0, [1])[0])"


def rate(system):
    return otdgen.build(system).rhs(0, [1])[0]


def test_an_edit_is_always_seen_even_within_the_same_second():
    for value in (1, 2, 1):
        os.utime(write_decay("systems/decay.py", value), (1e9, 1e9))
        assert rate("decay") == value


def test_a_change_to_an_imported_module_is_seen(monkeypatch):
    path = write_decay("systems/decay.py", "__import__('_outer').RATE")
    Path("systems/_outer.py").write_text("from shared_constants import RATE")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for value in (1, 2):
        Path("shared_constants.py").write_text(f"RATE = {value}")
        os.utime("shared_constants.py", (1e9, 1e9))
        own = __import__("shared_constants")
        assert rate(path) == value
    assert sys.modules.pop("shared_constants") is own


def test_a_change_to_a_data_file_is_seen():
    path = write_decay("decay.py", "int(open('rate.txt').read())")
    for value in (1, 2):
        Path("rate.txt").write_text(str(value))
        assert rate(path) == value


@pytest.mark.parametrize(
    "source",
    ["import numpy", "from . import a", "from sympy import randMatrix", "import sympy; sympy.core.random.random()",
     "x = eval('1')", "__import__('os')", "from otdgen.errors import os", "("],
)  # fmt: skip
def test_a_file_that_could_depend_on_anything_else_is_run_every_time(source):
    assert is_self_contained(b"import sympy as sp\nfrom otdgen import System\nimport math")
    assert not is_self_contained(source.encode())


def test_systems_here_come_before_the_bundled_ones():
    write_decay("systems/lorenz63.py", 1)
    assert otdgen.build("lorenz63").states == ("x",)


def test_a_built_module_imports_with_numpy_alone():
    write_decay("systems/decay.py", 1)
    assert main(["build"]) == 0
    assert {path.suffix for path in Path("compiled").iterdir()} == {".so", ".pyx", ".pyi"}
    script = """
import sys
sys.modules.update(dict.fromkeys(["otdgen", "sympy", "scipy", "Cython"]))
from compiled import decay
print(decay.rhs(0, [2]))
try:
    decay.rhs(0, [1, 2])
except ValueError as error:
    print(error)
"""
    assert run_python(script).startswith("[2.]\nz has the shape (2,)")


def test_a_run_of_a_compiled_or_cached_system_imports_no_sympy():
    otdgen.ftle("abc_flow", [1, 2, 3], 1)  # so that the engine is cached too
    write_decay("systems/decay.py", 1)
    main(["build"])
    script = """
import sys
from otdgen.cli import main
for system in ("compiled.decay", "compiled/decay", "decay"):
    assert main(["ftle", system, "-T", "1", "--at", "x=1"]) == 0
assert not {"sympy", "matplotlib", "xarray", "zarr", "Cython", "scipy"} & set(sys.modules)
"""
    assert run_python(script).count("exponents: 1") == 3


def test_building_again_leaves_a_loaded_module_whole_and_says_that_it_is_old():
    write_decay("systems/decay.py", 1)
    main(["build"])
    write_decay("systems/decay.py", 2)
    script = """
import warnings
from compiled import decay
import otdgen, otdgen.cli
otdgen.cli.main(["build"])
with warnings.catch_warnings(record=True) as caught:
    print(round(otdgen.ftle(decay, [1], 1).exponents[0]), caught[0].message)
"""
    assert "1 compiled.decay was rebuilt" in run_python(script)
    assert run_python("from compiled import decay; print(decay.rhs(0, [1]))") == "[2.]\n"


def test_eight_processes_build_one_system_at_once():
    write_decay("decay.py", 3)
    processes = [start_python("-m", "otdgen", "build", "decay.py", OTDGEN_CACHE="cache") for _ in range(8)]
    assert all("compiled" in finish(process) for process in processes)
    assert run_python("from compiled import decay; print(decay.rhs(0, [1]))") == "[3.]\n"


def test_the_cache_recovers_from_a_kill_and_from_damage(monkeypatch, capsys):
    write_decay("decay.py", 3)
    monkeypatch.setenv("OTDGEN_CACHE", "cache")
    process = start_python("-c", RATE)
    wait_until(lambda: any(Path("cache").glob("*.part-*/otdgen_module.pyx")), process)
    process.kill()
    process.communicate()
    assert run_python(RATE) == "3.0\n"
    for path in Path("cache").glob("*/module*"):
        os.truncate(path, path.stat().st_size // 2)
    assert run_python(RATE) == "3.0\n"

    Path("cache/otdgen-notes").write_text("not ours")
    assert main(["cache"]) == 0 and "otdgen-decay-" in capsys.readouterr().out
    assert main(["cache", "--clear"]) == 0
    assert os.listdir("cache") == ["otdgen-notes"]


def test_a_cache_that_cannot_be_written():
    write_decay("decay.py", 3)
    assert run_python(RATE, OTDGEN_CACHE="decay.py/cache") == "3.0\n"


def test_paths_with_spaces_accents_and_shell_characters(monkeypatch):
    folder = Path("é $(x) 'a' \"b\"").absolute()
    write_decay(folder / "systems/rössler 2.py", 3)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("OTDGEN_CACHE", str(folder / "mon cache"))
    assert main(["build"]) == 0
    assert run_python("from compiled import rössler_2 as m; print(m.rhs(0, [1]))") == "[3.]\n"


def test_a_missing_or_failing_compiler_is_reported(monkeypatch):
    Path("broken").write_text("#!/bin/sh\necho out of cheese\nexit 3\n")
    Path("broken").chmod(0o755)
    for compiler, message in (
        ("no-such-cc", "no-such-cc.*apt install"),
        ("./broken", "(?s)out of cheese.*apt install"),
    ):
        monkeypatch.setenv("CC", compiler)
        with pytest.raises(otdgen.BuildError, match=message):
            otdgen.build("lorenz63")


def test_fast_math_in_cflags_is_dropped():
    write_decay("decay.py", "sympy.Max(x, 0)")
    script = """
import sys, otdgen
print(otdgen.build("decay.py").rhs(0, [float("nan")]), sys.float_info.min / 2 > 0)
"""
    assert run_python(script, CFLAGS="-Ofast -ffast-math") == "[nan] True\n"


def test_a_module_for_another_engine_says_rebuild(monkeypatch):
    module = otdgen.build("lorenz63")
    monkeypatch.setattr(module._model, "abi", 0)
    with pytest.raises(otdgen.BuildError, match="rebuild"):
        otdgen.ftle(module, {}, 1)


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu on x86-64")
def test_a_module_for_another_cpu_says_rebuild(monkeypatch):
    write_decay("systems/decay.py", 1)
    monkeypatch.setenv("CFLAGS", "-march=haswell")
    finish(start_python("-m", "otdgen", "build"))
    old_cpu = ["qemu-x86_64", "-cpu", "Nehalem", sys.executable, "-c", "from compiled import decay"]
    done = subprocess.run(old_cpu, capture_output=True, text=True)
    assert done.returncode == 1 and "rebuild" in done.stderr

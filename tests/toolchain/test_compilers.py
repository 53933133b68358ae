"""Compilers with bad defaults, behind wrappers, from a package, and missing."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from support import run_python, write_decay

import otdgen
from otdgen.toolchain import compiler, modules

# The reduction of sin's argument is what a reordered sum ruins.
EXACT = """
import math, sys, otdgen
found = otdgen.build("decay.py").rhs(0, [100])[0]
print(abs(found - 100 * math.sin(100)) < 1e-13, sys.float_info.min / 2 > 0)
"""
SMALL = modules.Source("small", "# cython: language_level=3\nanswer = 42\n")


def script(path, line):
    path = Path(path).absolute()
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)
    return str(path)


def need(program):
    return shutil.which(program) or pytest.skip(f"needs {program}")


@pytest.mark.parametrize(("program", "flag"), [("gcc", "-funsafe-math-optimizations"), ("clang", "-Ofast")])
def test_fast_maths_by_default_is_undone(program, flag):
    write_decay("decay.py", "sympy.sin(x)")
    assert run_python(EXACT, CC=script("cc", f'exec {need(program)} {flag} "$@"')) == "True True\n"


@pytest.mark.parametrize(
    ("flag", "fault"), [("-funsafe-math-optimizations", "reorders sums"), ("-freciprocal-math", "should divide")]
)
def test_a_module_with_wrong_arithmetic_is_never_kept(flag, fault, monkeypatch):
    monkeypatch.setenv("CC", script("cc", f'exec {need("gcc")} "$@" {flag}'))
    monkeypatch.setenv("OTDGEN_CACHE", "cache")
    with pytest.raises(otdgen.BuildError, match=fault):
        modules.binary(SMALL)
    assert not list(Path("cache").glob("*/module*"))


@pytest.mark.parametrize("way", ["named", "in its place", "script"])
def test_the_key_sees_the_compiler_behind_a_wrapper(way, monkeypatch):
    gcc, ccache = need("gcc"), need("ccache")
    Path("links").mkdir()
    Path("links/gcc").symlink_to(ccache)
    wrapper = script("wrapper", f'exec {Path("real/gcc").absolute()} "$@"')
    folders = ["links", "real"] if way == "in its place" else ["real"]
    monkeypatch.setenv("PATH", os.pathsep.join([*map(os.path.abspath, folders), os.environ["PATH"]]))
    monkeypatch.setenv("CC", {"named": "ccache gcc", "in its place": "gcc", "script": wrapper}[way])
    monkeypatch.setenv("CCACHE_DIR", os.path.abspath("ccache"))
    ask = "from otdgen.toolchain import cache, compiler; print(cache.digest(*compiler.find_compiler().identity()))"
    script("real/gcc", f'exec {gcc} "$@"')
    before = run_python(ask)
    assert run_python(ask) == before
    script("real/gcc", f'exec {gcc} -fno-trapping-math "$@"')
    assert run_python(ask) != before


def test_the_key_names_the_cpu_that_native_stands_for(monkeypatch):
    def keys():
        for has in (True, False):
            monkeypatch.setattr(compiler, "_cpu_features", lambda has=has: {"AVX512VBMI": has})
            yield tuple(compiler.chosen_flags().identity())

    monkeypatch.setenv("CFLAGS", "-O3")
    assert len(set(keys())) == 1
    monkeypatch.setenv("CFLAGS", "-march=native")
    assert len(set(keys())) == 2


def test_a_warm_cache_needs_no_compiler(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    otdgen.ftle("abc_flow", [2, 0.6, 0], 8)
    write_decay("decay.py", 123.456)
    code = """
import sys, otdgen
sys.modules["ziglang"] = None
print(otdgen.ftle("abc_flow", [2, 0.6, 0], 8).exponents[0].round(6))
try:
    otdgen.build("decay.py")
except otdgen.BuildError as error:
    print(error)
"""
    output = run_python(code, PATH="")
    assert output.startswith("0.220395\nFound no C compiler") and 'pip install "otdgen[compiler]"' in output


def test_the_compiler_of_the_extra_is_the_last_choice(monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    assert not compiler.find_compiler().is_bundled
    write_decay("decay.py", "sympy.sin(x) * 1")
    assert run_python(EXACT, PATH="", OTDGEN_CACHE="cache") == "True True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="reads an ELF file")
def test_cppflags_and_ldflags_are_passed_on(monkeypatch):
    Path("a b").mkdir()
    Path("a b/answer.h").write_text("#define ANSWER 43\n")
    monkeypatch.setenv("CPPFLAGS", f"-I'{Path('a b').absolute()}'")
    monkeypatch.setenv("LDFLAGS", "-Wl,-rpath,/opt/of/conda -Wl,--as-needed -Wl,--gc-sections")
    text = '# cython: language_level=3\ncdef extern from "answer.h":\n    int ANSWER\nanswer = ANSWER\n'
    module = modules.load(modules.Source("flags", text))
    assert module.answer == 43 and b"/opt/of/conda" in Path(module.__file__).read_bytes()


@pytest.mark.parametrize("system", ['"abc_flow"', '"mine.py"', "declared()"])
def test_first_use_from_many_threads(system):
    text = "import numpy, sympy\nfrom otdgen import System\nx, y, z = sympy.symbols('x y z')\n"
    Path("mine.py").write_text(text + "system = System({x: y, y: z, z: -x}, name='mine')\n")
    code = f"""
import concurrent.futures, sys, threading
sys.setswitchinterval(1e-5)
gate = threading.Barrier(8)

def declared():
    exec(open("mine.py").read(), names := {{}})
    return names["system"]

def first_use(_):
    gate.wait()
    import otdgen
    return float(otdgen.ftle({system}, [2, 1, 0], 2).exponents[0])

print(len(set(concurrent.futures.ThreadPoolExecutor(8).map(first_use, range(8)))))
"""
    assert [run_python(code) for _ in range(2)] == ["1\n"] * 2

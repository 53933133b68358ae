"""Calls Cython and the C compiler."""

import contextlib
import os
import shlex
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from otdgen.errors import BuildError
from otdgen.package import ROOT, RUNTIME
from otdgen.progress import Progress

SUFFIX = EXTENSION_SUFFIXES[0]
BINARY = f"module{SUFFIX}"
# Cython always compiles under this name; entry.c exports the real one.
_MODULE = "otdgen_module"
_FLAGS = (
    *("-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing", "-fwrapv", "-DNDEBUG", "-Wno-psabi"),
    # Neither changes what is a NaN or an infinity.
    *("-fno-math-errno", "-ffp-contract=fast"),
)
# These fold the NaN checks away, and can switch the whole process to flush-to-zero.
_UNSAFE = {
    *("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffinite-math-only", "-fassociative-math"),
    *("-freciprocal-math", "-fno-signed-zeros", "-fno-honor-nans", "-fno-honor-infinities", "-ffp-model=fast"),
    "-mdaz-ftz",
}
_INSTALL = (
    "otdgen needs gcc or clang and Python's headers: `apt install build-essential python3-dev` on Debian and Ubuntu, "
    "`dnf install gcc python3-devel` on Fedora, `xcode-select --install` on macOS. CC and CFLAGS choose another."
)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with its flags
    identity: str  # changes when the compiler is upgraded


def cpu_flags() -> list[str]:
    """Named instruction sets, not -march=native, so that the cache key says what the code needs."""
    from numpy._core._multiarray_umath import __cpu_features__ as has

    if not (has.get("AVX2") and has.get("FMA3")):
        return []
    wide = all(has.get(feature) for feature in ("AVX512F", "AVX512DQ", "AVX512VL"))
    return ["-mavx2", "-mfma", *(["-mavx512f", "-mavx512dq", "-mavx512vl"] if wide else [])]


def _words(variable: str) -> list[str]:
    try:
        return [word for word in shlex.split(os.environ.get(variable, "")) if word not in _UNSAFE]
    except ValueError as error:
        raise BuildError(f"Cannot read {variable}={os.environ[variable]!r}: {error}. Close its quotes.") from None


def find_compiler(lanes: int | None = None) -> Compiler:
    chosen = os.environ.get("CC", "")
    command = [chosen] if os.path.isfile(chosen) else _words("CC")
    candidates = command[:1] or ["cc", "gcc", "clang"]
    path = next(filter(None, map(shutil.which, candidates)), None)
    if path is None:
        raise BuildError(f"Found no C compiler: tried {', '.join(candidates)}. {_INSTALL}")
    flags = [*_FLAGS, *cpu_flags(), *_words("CFLAGS")]
    if lanes is not None:
        flags += ["-UOTDGEN_LANES", f"-DOTDGEN_LANES={lanes}"]
    if sys.platform == "darwin":
        flags += ["-undefined", "dynamic_lookup"]
    status = os.stat(path)
    identity = f"{os.path.realpath(path)} {status.st_size} {status.st_mtime_ns}"
    return Compiler((os.path.abspath(path), *command[1:], *flags), identity)


def compile_module(source: str, name: str, compiler: Compiler, folder: Path, seconds: float) -> None:
    """Leave in `folder` the extension BINARY, which imports as `name`. It is expected to take about `seconds`."""
    import sysconfig

    (folder / f"{_MODULE}.pyx").write_text(source, "utf-8")
    includes = [f"-I{path}" for path in (RUNTIME, ROOT / "engine")]
    cython = [sys.executable, "-m", "cython", *includes, f"{_MODULE}.pyx"]
    includes += [f"-I{path}" for path in (folder, sysconfig.get_path("include"), sysconfig.get_path("platinclude"))]
    entry = f"PyInit_{name}" if name.isascii() else "PyInitU_" + name.encode("punycode").decode().replace("-", "_")
    c = [*compiler.command, *includes, f"-DOTDGEN_ENTRY={entry}", str(RUNTIME / "entry.c"), "-o", BINARY, "-lm"]
    started = time.monotonic()
    with Progress(f"Compiling {name}", 1) as progress:

        def tick() -> None:
            elapsed = time.monotonic() - started
            progress.update(elapsed / max(seconds, 1.1 * elapsed))

        _run(cython, folder, tick, "Cython", "")
        _run(c, folder, tick, compiler.command[0], _INSTALL)
    if not (folder / BINARY).is_file():
        raise BuildError(f"{compiler.command[0]} reported success but wrote no module. {_INSTALL}")
    for leftover in (f"{_MODULE}.pyx", f"{_MODULE}.c"):
        (folder / leftover).unlink()


def _run(command: list[str], folder: Path, tick: Callable[[], None], tool: str, advice: str) -> None:
    from subprocess import DEVNULL, PIPE, STDOUT, Popen, TimeoutExpired

    try:
        process = Popen(command, cwd=folder, stdin=DEVNULL, stdout=PIPE, stderr=STDOUT)
    except OSError as error:
        raise BuildError(f"Cannot run {tool}: {error}. {advice}") from None
    with process:
        try:
            while True:
                with contextlib.suppress(TimeoutExpired):
                    output = process.communicate(timeout=0.25)[0].decode(errors="replace").strip()
                    break
                tick()
        finally:
            process.kill()
    if process.returncode != 0:
        output = output if len(output) < 4000 else f"{output[:2500]}\n…\n{output[-1500:]}"
        raise BuildError(f"{tool} failed with exit code {process.returncode}:\n{output}\n{advice}".strip())

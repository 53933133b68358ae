"""Calls Cython and the C compiler."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from otdgen.errors import BuildError
from otdgen.package import ROOT, RUNTIME
from otdgen.progress import Progress
from otdgen.toolchain.compiler import BINARY, INSTALL, Compiler

# Cython always compiles under this name; entry.c exports the real one.
_MODULE = "otdgen_module"
_INCLUDED = (RUNTIME, ROOT / "engine")
_cython_lock = threading.Lock()
_ASK_FOR_A_FAULT = """
import ctypes, sys
fault = ctypes.PyDLL(sys.argv[1]).otdgen_arithmetic_fault
fault.restype = ctypes.c_char_p
sys.stdout.buffer.write(fault() or b"")
"""


def compile_module(source: str, name: str, compiler: Compiler, folder: Path, seconds: float) -> None:
    """Leave in `folder` the extension BINARY, which imports as `name`. It is expected to take about `seconds`."""
    import sysconfig

    (folder / f"{_MODULE}.pyx").write_text(source, "utf-8")
    includes = [f"-I{path}" for path in (*_INCLUDED, folder, *map(sysconfig.get_path, ("include", "platinclude")))]
    entry = f"PyInit_{name}" if name.isascii() else "PyInitU_" + name.encode("punycode").decode().replace("-", "_")
    c = [*compiler.command, *includes, f"-DOTDGEN_ENTRY={entry}", str(RUNTIME / "entry.c"), "-o", BINARY]
    started = time.monotonic()
    with Progress(f"Compiling {name}", 1) as progress:

        def tick() -> None:
            elapsed = time.monotonic() - started
            progress.update(elapsed / max(seconds, 1.1 * elapsed))

        _translate(folder / f"{_MODULE}.pyx")
        with _environment(compiler) as environment:
            _run([*c, *compiler.flags.link], folder, tick, environment)
    if not (folder / BINARY).is_file():
        raise BuildError(f"{compiler.command[0]} reported success but wrote no module. {INSTALL}")
    _check_arithmetic(folder / BINARY, compiler)
    for leftover in (f"{_MODULE}.pyx", f"{_MODULE}.c"):
        (folder / leftover).unlink()


def _translate(source: Path) -> None:
    """From Cython to C, in this process: Cython takes longer to set itself up than to translate a system."""
    from Cython.Compiler import Main, Options

    options = Options.CompilationOptions(
        Options.default_options, include_path=list(map(str, _INCLUDED)), use_listing_file=True, errors_to_stderr=False
    )
    with _cython_lock:
        failed = Main.compile_single(str(source), options, _MODULE).num_errors
    listing = source.with_suffix(".lis")
    messages = listing.read_text(errors="replace").strip()
    listing.unlink()
    if failed:
        raise BuildError(f"Cython failed:\n{_shortened(messages)}")


def _shortened(output: str) -> str:
    return output if len(output) < 4000 else f"{output[:2500]}\n…\n{output[-1500:]}"


@contextlib.contextmanager
def _environment(compiler: Compiler) -> Iterator[dict[str, str] | None]:
    """zig would keep a copy of every module, and fails if it cannot keep its libraries in the home folder."""
    import tempfile

    if not compiler.is_bundled:
        yield None
        return
    with tempfile.TemporaryDirectory(prefix="otdgen-zig-") as scratch:
        has_a_home = os.access(os.environ.get("XDG_CACHE_HOME") or os.environ.get("HOME", ""), os.W_OK)
        yield {
            "ZIG_LOCAL_CACHE_DIR": scratch,
            **({} if has_a_home else {"ZIG_GLOBAL_CACHE_DIR": scratch}),
            **os.environ,
        }


def _check_arithmetic(binary: Path, compiler: Compiler) -> None:
    """In another process, which a bad module cannot harm. If it does not load at all, its import will say why."""
    import subprocess

    command = [sys.executable, "-I", "-S", "-c", _ASK_FOR_A_FAULT, str(binary)]
    asked = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    if asked.returncode == 0 and asked.stdout:
        raise BuildError(
            f"{compiler.command[0]} {asked.stdout}, so its results would be wrong. Remove the flags for fast maths "
            "from it and from CFLAGS, or set CC to a plain gcc or clang."
        )


def _run(command: list[str], folder: Path, tick: Callable[[], None], environment: dict[str, str] | None) -> None:
    from subprocess import DEVNULL, PIPE, STDOUT, Popen, TimeoutExpired

    try:
        process = Popen(command, cwd=folder, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=STDOUT)
    except OSError as error:
        raise BuildError(f"Cannot run {command[0]}: {error}. {INSTALL}") from None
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
        raise BuildError(f"{command[0]} failed with exit code {process.returncode}:\n{_shortened(output)}\n{INSTALL}")

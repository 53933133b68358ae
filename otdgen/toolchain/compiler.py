"""Which C compiler is used, with which flags, and what tells its output apart in the cache."""

import functools
import importlib.util
import os
import re
import shlex
import shutil
import sys
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from otdgen.errors import BuildError

SUFFIX = EXTENSION_SUFFIXES[0]
BINARY = f"module{SUFFIX}"
VARIABLES = ("CC", "CPPFLAGS", "CFLAGS", "LDFLAGS")
INSTALL = (
    'otdgen needs a C compiler and Python\'s headers. `pip install "otdgen[compiler]"` brings a compiler without root. '
    "Or get both with `apt install build-essential python3-dev` on Debian and Ubuntu, `dnf install gcc python3-devel` "
    "on Fedora, or `xcode-select --install` on macOS. CC and CFLAGS choose another."
)
_USUAL = ("cc", "gcc", "clang")
_FLAGS = (
    *("-O2", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing", "-fwrapv", "-DNDEBUG", "-Wno-psabi"),
    # Some compilers and wrappers start with fast maths, and these undo it in both gcc and clang.
    *("-fno-fast-math", "-fno-associative-math", "-fno-reciprocal-math", "-fno-finite-math-only", "-fsigned-zeros"),
    # Neither changes what is a NaN or an infinity.
    *("-fno-math-errno", "-ffp-contract=fast"),
)
# These reorder sums, or fold the NaN checks away.
_UNSAFE = {
    *("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffinite-math-only", "-fassociative-math"),
    *("-freciprocal-math", "-fno-signed-zeros", "-fno-honor-nans", "-fno-honor-infinities", "-ffp-model=fast"),
    *("-ffp-model=aggressive", "-fapprox-func", "-mdaz-ftz"),
}
_REAL_COMPILER = re.compile(r"(.*-)?(gcc|clang)(-[\d.]+)?")


@dataclass(frozen=True)
class Flags:
    compile: tuple[str, ...]
    link: tuple[str, ...]

    def identity(self) -> list[str]:
        """Needs no compiler."""
        words = [*self.compile, *self.link]
        is_native = any(word.endswith(("=native", "-xHost")) for word in (*words, *_words("CC")))
        return [*words, _this_cpu()] if is_native else words


@dataclass(frozen=True)
class Compiler:
    program: tuple[str, ...]
    flags: Flags
    is_bundled: bool = False  # the one from the ziglang package

    @property
    def command(self) -> tuple[str, ...]:
        """The files follow it, and then `flags.link`."""
        return (*self.program, "-shared", *self.flags.compile)

    def identity(self) -> list[str]:
        """Changes when the compiler is upgraded, even behind ccache or a script."""
        program = Path(self.program[0]).resolve()
        if self.is_bundled or (len(self.program) == 1 and _is_real_compiler(program)):
            return [_stamp(program)]
        # ccache stands before the compiler's name, or under that name earlier on the PATH.
        names = [os.path.basename(self.program[0]), *self.program[1:]]
        behind = (shutil.which(name, path=folder) for name in names for folder in os.get_exec_path())
        stamps = (_stamp(program), *sorted({_stamp(Path(path).resolve()) for path in behind if path}))
        return [*stamps, _self_description(self.program + self.flags.compile, stamps)]


def _words(variable: str) -> list[str]:
    try:
        return [word for word in shlex.split(os.environ.get(variable, "")) if word not in _UNSAFE]
    except ValueError as error:
        raise BuildError(f"Cannot read {variable}={os.environ[variable]!r}: {error}. Close its quotes.") from None


def _cpu_features() -> dict[str, bool]:
    from numpy._core._multiarray_umath import __cpu_features__

    return __cpu_features__


def cpu_flags() -> list[str]:
    """Named instruction sets, not -march=native, so that the cache key says what the code needs."""
    has = _cpu_features()
    if not (has.get("AVX2") and has.get("FMA3")):
        return []
    wide = all(has.get(feature) for feature in ("AVX512F", "AVX512DQ", "AVX512VL"))
    return ["-mavx2", "-mfma", *(["-mavx512f", "-mavx512dq", "-mavx512vl"] if wide else [])]


def _this_cpu() -> str:
    """What -march=native stands for."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(8192).partition("\n\n")[0]
    except OSError:
        first = ""
    lines = re.findall(r"^(?:vendor_id|cpu family|model|flags|Features|CPU part)\s*:.*", first, re.MULTILINE)
    return "\n".join([*lines, *(name for name, present in _cpu_features().items() if present)])


def chosen_flags(lanes: int | None = None) -> Flags:
    words = [*_FLAGS, *cpu_flags(), *_words("CPPFLAGS"), *_words("CFLAGS")]
    if lanes is not None:
        words += ["-UOTDGEN_LANES", f"-DOTDGEN_LANES={lanes}"]
    lookup = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    return Flags(tuple(words), (*lookup, *_words("LDFLAGS"), "-lm"))


def find_compiler(lanes: int | None = None) -> Compiler:
    chosen = os.environ.get("CC", "")
    command = [chosen] if os.path.isfile(chosen) else _words("CC")
    candidates = command[:1] or _USUAL
    for path in filter(None, map(shutil.which, candidates)):
        return Compiler((os.path.abspath(path), *command[1:]), chosen_flags(lanes))
    package = None if command else importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        raise BuildError(f"Found no C compiler: tried {', '.join(candidates)}. {INSTALL}")
    # Left to itself, zig builds for this very CPU, which the cache key would not say.
    zig = (str(Path(package.origin).with_name("zig")), "cc", "-mcpu=baseline")
    return Compiler(zig, chosen_flags(lanes), is_bundled=True)


def _is_real_compiler(program: Path) -> bool:
    try:
        with program.open("rb") as file:
            return bool(_REAL_COMPILER.fullmatch(program.name)) and file.read(4) == b"\x7fELF"
    except OSError:
        return False


def _stamp(program: Path) -> str:
    status = program.stat()
    return f"{program} {status.st_size} {status.st_mtime_ns}"


@functools.cache
def _self_description(command: tuple[str, ...], stamps: tuple[str, ...]) -> str:
    """The version, the target and the defaults of whatever does the compiling. It is asked again if `stamps` change."""
    import subprocess

    try:
        asked = subprocess.run([*command, "-v", "-dM", "-E", "-x", "c", "-"], input=b"", capture_output=True, cwd="/")
    except OSError:
        return ""  # the build will say why
    version = re.findall(rb"^(?:.* version \d|Target: |COLLECT_GCC_OPTIONS=).*", asked.stderr, re.MULTILINE)
    return os.fsdecode(b"\n".join([*version, *sorted(asked.stdout.splitlines())]))

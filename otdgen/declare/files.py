"""Finding a system file, and running it so that nothing stale is used."""

import ast
import copy
import os
import site
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import TYPE_CHECKING

from otdgen.errors import DeclarationError, InputError, suggest
from otdgen.package import ROOT, SYSTEMS

if TYPE_CHECKING:
    from otdgen.declare.system import System

_running = threading.RLock()
# Names by which a file that imports only sympy, math and otdgen could still read something else.
_OPEN_ENDED = {
    *("open", "eval", "exec", "input", "getattr", "globals", "vars", "sympify", "parse_expr", "os", "sys"),
    *("build", "ftle", "compare", "otd", "spectrum", "open_result"),
}


def system_files(folder: Path) -> dict[str, Path]:
    """The system files of a folder, by name. A leading underscore marks a helper module."""
    return {path.stem: path for path in sorted(folder.glob("*.py")) if not path.name.startswith(("_", "."))}


def find(name: str | os.PathLike[str]) -> Path:
    """The file for a path, or for a name: in systems/ here first, then among the bundled ones."""
    path = Path(name)
    if path.suffix == ".py" or len(path.parts) > 1:
        if not path.is_file():
            raise InputError(f"There is no system file {os.fspath(name)}. Check the path.")
        return path
    known = system_files(SYSTEMS) | system_files(Path("systems"))
    if str(name) not in known:
        raise InputError(f"There is no system {str(name)!r}. {suggest(str(name), sorted(known))}")
    return known[str(name)]


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the system file {path}: {error.strerror}.") from None


def is_self_contained(source: bytes) -> bool:
    """Whether a file's text alone decides its system: it reads no file, no module of the user's and no chance."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return False
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += ["." if node.level else node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    names = [getattr(node, field, None) for node in nodes for field in ("id", "attr", "name")]
    return set(modules) <= {"sympy", "otdgen", "math"} and not any(
        name in _OPEN_ENDED or name.startswith("__") or "rand" in name for name in names if isinstance(name, str)
    )


def load(path: Path, source: bytes) -> "System":
    """Run a system file, and return its `system` named after it."""
    from otdgen.declare.system import System

    module = ModuleType("otdgen_system_file")
    module.__file__ = filename = str(path.resolve())
    try:
        with _running, _fresh_imports(path.resolve().parent, module):
            exec(compile(source, filename, "exec", dont_inherit=True), module.__dict__)
    except SyntaxError as error:
        place = path if error.filename in (filename, None) else error.filename
        raise DeclarationError(f"{place}, line {error.lineno or 1}: SyntaxError: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
        place = f"{path}, line {own[-1].lineno}" if own else str(path)
        if frames and frames[-1].filename != filename:
            place += f", in {frames[-1].filename}, line {frames[-1].lineno}"
        cause = str(error) if isinstance(error, DeclarationError) else f"{type(error).__name__}: {error}"
        raise DeclarationError(f"{place}: {cause}{_hint(error)}") from error
    system = module.__dict__.get("system")
    if not isinstance(system, System):
        found = "no `system`" if system is None else f"`system` as a {type(system).__name__}"
        raise DeclarationError(
            f"{path} defines {found}. End it with system = System({{...}}), or start a helper's name with _."
        )
    system = copy.copy(system)
    system.name = path.stem
    return system


def _hint(error: BaseException) -> str:
    if "Cannot convert expression to float" in str(error) or "loop of ufunc" in str(error):
        return ". Use sympy's functions, such as sympy.sin, not those of math or NumPy."
    if "cannot determine truth value" in str(error):
        return ". Use sympy's Piecewise, Min and Max, not Python's if, min and max."
    return ""


def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), str(ROOT)]
    return tuple(os.path.join(folder, "") for folder in (*folders, *map(os.path.realpath, folders)))


_LIBRARIES = _library_folders()


def _is_users(filename: object) -> bool:
    return (
        isinstance(filename, str)
        and filename.endswith(".py")
        and not filename.startswith(_LIBRARIES)
        and "site-packages" not in filename
    )


class _SourceLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Cached bytecode misses an edit of equal length made within the same second.
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceFinder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or spec.origin is None or not _is_users(spec.origin):
            return None
        spec.loader = _SourceLoader(name, spec.origin)
        return spec


def _users_modules() -> dict[str, ModuleType]:
    """The loaded modules that a user may be editing, with the namespace packages that hold them."""
    loaded = {name: getattr(module, "__dict__", {}) for name, module in list(sys.modules.items())}
    kept = {"__main__", "__mp_main__", "otdgen", "sympy", "mpmath", "numpy"}
    roots = {name.partition(".")[0] for name, names in loaded.items() if _is_users(names.get("__file__"))} - kept
    # A package with compiled parts cannot be imported twice.
    roots -= {name.partition(".")[0] for name, names in loaded.items() if str(names.get("__file__")).endswith(".so")}
    return {name: sys.modules[name] for name in loaded if name.partition(".")[0] in roots}


@contextmanager
def _fresh_imports(folder: Path, module: ModuleType) -> Iterator[None]:
    """Read the user's modules anew from their source, and leave the process's own copies as they were."""
    hidden, search_path = _users_modules(), list(sys.path)
    for name in hidden:
        del sys.modules[name]
    sys.modules[module.__name__] = module
    # Last, so that a system called random.py or signal.py does not shadow the standard library.
    sys.path += [str(folder), str(folder.parent)] if folder.name == "systems" else [str(folder)]
    # A new list, since an import in another thread may be going through the present one, and would skip an entry.
    place = sys.meta_path.index(PathFinder)
    sys.meta_path = [*sys.meta_path[:place], _SourceFinder, *sys.meta_path[place:]]
    PathFinder.invalidate_caches()
    try:
        yield
    finally:
        sys.meta_path = [finder for finder in sys.meta_path if finder is not _SourceFinder]
        sys.path[:] = search_path
        for name in (*_users_modules(), module.__name__):
            sys.modules.pop(name, None)
        sys.modules.update(hidden)

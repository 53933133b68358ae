"""Compile Cython source through the cache, and load the result."""

import functools
import importlib.util
import keyword
import os
import re
import threading
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from otdgen.errors import BuildError
from otdgen.package import ROOT, RUNTIME, TEMPLATES
from otdgen.runtime.interface import install_copy
from otdgen.toolchain import cache, embedded
from otdgen.toolchain.compilation import compile_module
from otdgen.toolchain.compiler import BINARY, VARIABLES, chosen_flags, find_compiler

_loaded: dict[tuple[object, ...], "CompiledModule"] = {}
# Python hands a second thread the extension that the first is still setting up, with half of its names.
_importing = threading.RLock()
# Of a key, the part that needs no compiler. The rest tells compilers apart.
_RECIPE_DIGITS = 16


@dataclass(frozen=True)
class Source:
    """All that another machine needs to compile a module for itself."""

    name: str
    text: str
    seconds: float = 2  # roughly how long it takes to compile
    arrays: bytes = b""  # the defaults of a system's array parameters, which the compiler never sees
    tables: tuple[Any, ...] = ()  # nor these: each a Table, or the Spline of the part that a run needs


class CompiledModule(ModuleType):
    """A module that pickles as its source."""

    _source: Source

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (self._source,)


def loaded_source(module: ModuleType) -> Source | None:
    """The source of a module that `load` returned. One that was imported from a folder has none."""
    return module._source if isinstance(module, CompiledModule) else None


def module_name(name: str) -> str:
    """The nearest name that an import statement accepts."""
    name = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in unicodedata.normalize("NFKC", name))
    return (name if name.isidentifier() and not keyword.iskeyword(name) else f"system_{name}")[:100]


@functools.cache
def files_digest(folder: Path, pattern: str) -> str:
    paths = sorted(path for path in folder.iterdir() if re.search(pattern, path.name))
    return cache.digest(*(path.read_bytes() for path in paths))


@functools.cache
def library_version(package: str, file: str) -> str:
    """Stands for the version of a package that takes too long to import."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise BuildError(f"{package} is not installed. Install otdgen with pip, which brings it along.")
    return cache.digest(Path(spec.origin).with_name(file).read_bytes())


def _recipe(source: Source, lanes: int | None) -> str:
    """Stands for all that a module depends on, except for what the compiler's name leads to."""
    inputs = (
        source.name,
        source.text,
        files_digest(RUNTIME, r"\.(c|h|pxd)$"),
        *embedded.files_for(source.text).values(),
    )
    tools = (os.environ.get("CC", ""), *chosen_flags(lanes).identity(), library_version("Cython", "Shadow.py"))
    return cache.digest(*inputs, *tools, BINARY, os.uname().machine, _c_library())[:_RECIPE_DIGITS]


def _c_library() -> str:
    """A module does not load with an older one than it was built with, and machines may share a cache."""
    try:
        return os.confstr("CS_GNU_LIBC_VERSION") or ""
    except (ValueError, OSError):
        return ""


def binary(source: Source, lanes: int | None = None) -> Path:
    """The path of the compiled extension."""
    recipe = _recipe(source, lanes)
    try:
        compiler = find_compiler(lanes)
    except BuildError:
        if folder := cache.find_newest(source.name, recipe):
            return folder / BINARY
        raise

    def fill(folder: Path) -> None:
        beside = embedded.files_for(source.text)
        for name, text in beside.items():
            (folder / name).write_text(text, "utf-8")
        compile_module(source.text, module_name(source.name), compiler, folder, source.seconds)
        for name in beside:
            (folder / name).unlink()

    return cache.entry(source.name, recipe + cache.digest(*compiler.identity())[_RECIPE_DIGITS:], fill) / BINARY


def import_file(name: str, path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    try:
        with _importing:
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
    except ImportError as error:
        raise BuildError(
            f"Cannot load {path}: {error}\nCheck CC and CFLAGS, and that its file system allows programs; then rebuild."
        ) from None
    return module


def load(source: Source, lanes: int | None = None) -> CompiledModule:
    if source.arrays or source.tables:
        # Tables may be large, so no cache keeps them alive.
        with_data = _with_data if source.tables else _remembered_with_data
        return with_data(load(replace(source, arrays=b"", tables=()), lanes), source)
    # By path, under a key of the content: an extension cannot be reloaded.
    key = (source, lanes, *map(os.environ.get, (*VARIABLES, "OTDGEN_CACHE")))
    if key not in _loaded:
        module = import_file(module_name(source.name), binary(source, lanes))
        module._source = source
        module.__class__ = CompiledModule
        _loaded.setdefault(key, module)
    return _loaded[key]


def _with_data(compiled: CompiledModule, source: Source) -> CompiledModule:
    module = CompiledModule(compiled.__name__)
    module._source = source
    install_copy(module, compiled, source.arrays, source.tables)
    return module


_remembered_with_data = functools.lru_cache(maxsize=8)(_with_data)


def generator_digest() -> str:
    """Changes whenever the same system file could give other source."""
    stages = [files_digest(ROOT / stage, r"\.py$") for stage in (".", "declare", "generate", "runtime")]
    return cache.digest(*stages, files_digest(TEMPLATES, r"\.jinja$"), library_version("sympy", "release.py"))

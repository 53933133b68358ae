"""From whatever names a system to its compiled module, in the cache or in a folder of the user's."""

import contextlib
import os
import threading
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

from otdgen.declare import files
from otdgen.errors import BuildError, InputError, OtdgenError, warn
from otdgen.package import VERSION, render
from otdgen.runtime import arrays, interface
from otdgen.toolchain import cache, modules
from otdgen.toolchain.compiler import SUFFIX
from otdgen.toolchain.modules import Source

if TYPE_CHECKING:
    from otdgen.declare.system import System

SystemLike: TypeAlias = "System | ModuleType | str | os.PathLike[str]"

_generated: "weakref.WeakKeyDictionary[System, Source]" = weakref.WeakKeyDictionary()
_from_text: dict[str, Source] = {}
# By a module's text, its System: that of any file, and one in memory if its equations are printed short.
_origins: dict[str, Callable[[], "System"]] = {}
# Generating imports sympy and catches warnings, and neither is safe from two threads at once.
_generating = threading.RLock()


def build(system: SystemLike) -> ModuleType:
    """The compiled module of a System, a path or a name. It comes from the cache unless something has changed."""
    if isinstance(system, str | os.PathLike) and (path := _extension_at(os.fspath(system))):
        system = modules.import_file(path.name.partition(".")[0], path.absolute())
    if not isinstance(system, ModuleType):
        return modules.load(source_of(system))
    if not interface.is_compiled(system):
        raise InputError(f"The module {system.__name__} was not compiled by otdgen. Pass its `system`, or its path.")
    model = interface.model_of(system)
    if model.abi != interface.ABI:
        raise BuildError(
            f"{system.__name__} was built for another version of the engine: rebuild it with `otdgen build`."
        )
    if not modules.loaded_source(system) and interface.file_stamp(system.__file__) not in (None, model.file_stamp):
        warn(
            f"{system.__name__} was rebuilt after this process imported it, and Python cannot reload it: the old "
            f"equations are running. Pass the name {model.name!r} instead, or restart."
        )
    return system


def _extension_at(name: str) -> Path | None:
    """The file that compiled/NAME.so, compiled/NAME or compiled.NAME stands for."""
    if name.endswith(".so"):
        if not os.path.isfile(name):
            raise InputError(f"There is no compiled module {name}. Check the path, or rebuild with `otdgen build`.")
        return Path(name)
    stem = name if os.sep in name else name.replace(".", os.sep)
    return Path(stem + SUFFIX) if os.sep in stem and os.path.isfile(stem + SUFFIX) else None


def source_of(system: SystemLike) -> Source:
    if isinstance(system, ModuleType):
        return modules.loaded_source(system) or _source_beside(system)
    with _generating:
        if isinstance(system, str | os.PathLike):
            path = files.find(system)
            source = _source_of_file(path)
            _origins[source.text] = lambda: files.load(path, files.read(path))
            return source
        return _source_of_declared(system)


def system_behind(module: ModuleType) -> "System | None":
    """None if it is no longer to be had. That of a module from a folder is looked for under its name."""
    with _generating, contextlib.suppress(OtdgenError):
        text = source_of(module).text
        if text not in _origins:
            source_of(interface.model_of(module).name)
        if text in _origins and source_of(system := _origins[text]()).text == text:
            return system
    return None


def _source_of_declared(system: object) -> Source:
    from otdgen.declare.system import System, declaration_of
    from otdgen.declare.traversal import is_tangled
    from otdgen.generate.module import array_defaults, generate
    from otdgen.generate.parts import tables_of

    if not isinstance(system, System):
        raise InputError(
            f"system must be a System, a compiled module, a path or a name, not a {type(system).__name__}."
        )
    if system not in _generated or _generated[system].name != system.name:
        declaration = declaration_of(system)
        text, defaults = generate(declaration), array_defaults(declaration)
        _generated[system] = Source(system.name, text, arrays=defaults, tables=tables_of(declaration))
        if any(map(is_tangled, declaration.equations.values())):
            _origins[text] = lambda: system
    return _generated[system]


def _source_of_file(path: Path) -> Source:
    """Runs the file every time, unless its text alone decides the system: that spares importing sympy."""
    text = files.read(path)
    key, label = cache.digest(path.stem, text, modules.generator_digest()), f"{path.stem}_source"
    if key not in _from_text and (folder := cache.find(label, key)):
        _from_text[key] = Source(path.stem, (folder / "module.pyx").read_text("utf-8"))
    if key in _from_text:
        return _from_text[key]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        system = files.load(path, text)
    for warning in caught:
        warn(f"{path}: {warning.message}", warning.category)
    source = source_of(system)
    if not caught and not source.arrays and not source.tables and files.is_self_contained(text):
        cache.entry(label, key, lambda folder: (folder / "module.pyx").write_text(source.text, "utf-8"))
        _from_text[key] = source
    return source


def _source_beside(module: ModuleType) -> Source:
    model, path = interface.model_of(module), Path(module.__file__ or "")
    beside = path.with_name(path.name.partition(".")[0] + ".pyx")
    if not beside.is_file() or interface.file_stamp(module.__file__) != model.file_stamp:
        raise BuildError(f"The source {beside} is missing or newer than the loaded module: rebuild, and import again.")
    return Source(model.name, beside.read_text("utf-8"), arrays=arrays.read_trailer(str(path)))


def export(source: Source, folder: Path) -> Path:
    """Write the extension, its .pyx and its .pyi into a folder, and return the path of the first."""
    if source.tables:
        raise InputError(
            f"{source.name} reads tables of data, which a compiled module cannot hold. Run it by its name or path: "
            "the cache keeps its code, whatever the data."
        )
    name = modules.module_name(source.name)
    contents = {
        f"{name}{SUFFIX}": modules.binary(source).read_bytes() + arrays.trailer(source.arrays),
        f"{name}.pyx": source.text.encode(),
        f"{name}.pyi": render("system.pyi.jinja", version=VERSION).encode(),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for filename, content in contents.items():
            target = folder / filename
            if not target.is_file() or target.read_bytes() != content:
                # By rename: writing in place would crash a process that has the old file mapped.
                private = folder / f".{filename}.{os.urandom(6).hex()}"
                try:
                    private.write_bytes(content)
                    private.replace(target)
                finally:
                    private.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}. Choose another folder with --out.") from None
    return folder / f"{name}{SUFFIX}"

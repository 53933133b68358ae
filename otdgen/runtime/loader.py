"""Imports the runtime's Python from the copy that a compiled module carries, whether otdgen is installed or not.

So the files here import only NumPy, the standard library and, by `from otdgen.runtime.X import Y`, each other.
"""

import builtins
from types import ModuleType
from typing import Any

SOURCES: dict[str, str] = {}  # by module name. The toolchain appends the line that fills it.
_modules: dict[str, ModuleType] = {}


def _import(name: str, *arguments: Any, **keywords: Any) -> ModuleType:
    if name not in SOURCES:
        return builtins.__import__(name, *arguments, **keywords)
    if name not in _modules:
        module = ModuleType(name)
        module.__dict__["__builtins__"] = {**vars(builtins), "__import__": _import}
        exec(compile(SOURCES[name], f"<{name}>", "exec"), module.__dict__)
        _modules[name] = module
    return _modules[name]


def install(module: dict[str, Any], description: str, kernel: int, lanes: int) -> None:
    _import("otdgen.runtime.interface").install(module, description, kernel, lanes)

"""Where a compiled module and otdgen meet: what is put into the module, and how later stages read it."""

import json
import os
from collections.abc import Sequence
from types import MappingProxyType, ModuleType
from typing import Any

from otdgen.runtime.arrays import from_bytes, read_trailer
from otdgen.runtime.checks import real_array
from otdgen.runtime.functions import Functions
from otdgen.runtime.layout import Layout
from otdgen.runtime.model import ABI, Binding, Model

__all__ = ["ABI", "Binding", "Layout", "Model", "file_stamp", "install_copy", "is_compiled", "model_of", "real_array"]


def is_compiled(module: ModuleType) -> bool:
    return "_model" in vars(module)


def model_of(module: ModuleType) -> Model:
    """Of a module from another version, only the `abi` may be read."""
    model: Model = vars(module)["_model"]
    return model


def file_stamp(path: str | None) -> tuple[int, int] | None:
    try:
        status = os.stat(path or "")
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def install(module: dict[str, Any], description: str, kernel: int, lanes: int) -> None:
    """Called by the compiled module as it is imported."""
    described, path = json.loads(description), module.get("__file__")
    data = read_trailer(path) if path and None in described["parameters"].values() else b""
    model = Model(described, from_bytes(data), module["_evaluate"], kernel, lanes)
    model.file_stamp = file_stamp(path)
    _publish(module, model)


def install_copy(module: ModuleType, original: ModuleType, data: bytes, tables: Sequence[Any]) -> None:
    """Make `module` share the code of another, with these defaults for its arrays, and these tables."""
    model = model_of(original)
    module.__file__ = original.__file__
    copy = Model(model.description, from_bytes(data), model.evaluate, model.kernel, model.lanes, tables)
    _publish(vars(module), copy)


def _publish(module: dict[str, Any], model: Model) -> None:
    module["_model"] = model
    module["__doc__"] = "\n".join([f"{model.name}, compiled by otdgen.", "", *model.description["equations"][:20]])
    module["states"], module["parameters"] = model.state_names(model.defaults), MappingProxyType(model.defaults)
    functions = Functions(model)
    module.update({name: getattr(functions, name) for name in vars(Functions) if not name.startswith("_")})

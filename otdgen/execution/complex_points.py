"""Points and grids that give a complex state as one number."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from otdgen.errors import InputError
from otdgen.runtime.complex_values import in_parts, part_names
from otdgen.runtime.interface import Binding, Model


def real_names(model: Model, name: str) -> tuple[str, ...]:
    return part_names(name, lambda other: _exists(model, other)) or (name,)


def real_grid(model: Model, grid: Iterable[tuple[str, Any]]) -> list[tuple[str, Any]]:
    items = list(grid)
    for name, value in items:
        if len(parts := real_names(model, name)) > 1 and np.ndim(value):
            raise InputError(
                f"{name} is complex, and an axis is real. Give it one number, or vary {' and '.join(parts)}."
            )
    return in_parts(items, lambda name: _exists(model, name))


def real_points(model: Model, binding: Binding, given: Any) -> Any:
    """Complex points have one number for each complex state. Anything else is returned as it is."""
    states = model.description["states"]
    if not any(name.endswith(".im") for name in states) or not np.iscomplexobj(given):
        return given
    sizes = [math.prod(binding.layout.fields[name][1]) if binding.layout.fields else 1 for name in states]
    is_imaginary = np.repeat([name.endswith(".im") and f"{name[:-3]}.re" in states for name in states], sizes)
    is_complex = np.repeat([name.endswith(".re") and f"{name[:-3]}.im" in states for name in states], sizes)
    is_complex = is_complex[~is_imaginary]
    array = np.atleast_1d(given)
    if array.shape[-1] != len(is_complex) or array.imag[..., ~is_complex].any():
        raise InputError(
            f"Complex points need the shape (…, {len(is_complex)}), with a real number for each real state, and these "
            f"have {array.shape}. Or give real points, with {len(is_imaginary)} numbers each."
        )
    points = np.empty((*array.shape[:-1], len(is_imaginary)))
    points[..., ~is_imaginary] = array.real
    points[..., is_imaginary] = array.imag[..., is_complex]
    return points


def _exists(model: Model, name: str) -> bool:
    states = model.description["states"]
    return name in model.defaults or name in states or name.partition("[")[0] in states

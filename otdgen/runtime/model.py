"""A compiled system as Python sees it: its description, its parameters, and the call into its code."""

import difflib
import enum
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from otdgen.runtime.arrays import are_equal, read_array
from otdgen.runtime.checks import real_array, refusal
from otdgen.runtime.complex_values import in_parts
from otdgen.runtime.lattice import Lattice
from otdgen.runtime.layout import Fields, Form, Layout
from otdgen.runtime.network import Network
from otdgen.runtime.rolled import Rolled
from otdgen.runtime.spectral import Spectral

# Raise this when kernel.h, or anything in this folder that otdgen itself reads, changes.
ABI = 2
FORMS: dict[str, type[Form]] = {
    "written": Form,
    "rolled": Rolled,
    "lattice": Lattice,
    "network": Network,
    "spectral": Spectral,
}


class Job(enum.IntEnum):
    """What evaluate.pxi can compute."""

    VARIATIONAL = 0
    OTD = enum.auto()
    REDUCED = enum.auto()
    VJP = enum.auto()
    JACOBIAN = enum.auto()
    FIELD_STARTS = enum.auto()
    STATE_STARTS = enum.auto()


class Binding(NamedTuple):
    values: dict[str, Any]
    scalars: np.ndarray
    layout: Layout


class Model:
    """`arrays` has the defaults that the description leaves out, and `tables` the data that the equations look up."""

    def __init__(
        self,
        description: dict[str, Any],
        arrays: Mapping[str, Any],
        evaluate: Callable[..., None],
        kernel: int,
        lanes: int,
        tables: Sequence[Any] = (),
    ) -> None:
        self.tables = tables
        self.abi, self.description, self.kernel, self.lanes = ABI, description, kernel, lanes
        self.name, self.lattice = description["name"], description["lattice"]
        self.form = FORMS[description["form"]](description, lanes)
        self.along, self.arrays, self.sizes = self.form.along, self.form.arrays, self.form.sizes
        self.defaults = {
            name: arrays.get(name) if value is None else self._value(name, value)
            for name, value in description["parameters"].items()
        }
        self.scalar_names = [name for name in self.defaults if name not in self.arrays]
        self.evaluate = evaluate
        self._read: dict[str, Any] = {}  # the latest value of each array
        self._latest: tuple[Any, Layout] | None = None
        self.file_stamp: tuple[int, int] | None = None

    def _value(self, name: str, given: Any) -> Any:
        if name not in self.sizes and type(given) is float and math.isfinite(given):
            return given
        if name in self.arrays:
            return read_array(given, name)
        value = real_array(given, f"The parameter {name}")
        if not np.isfinite(value).all():
            raise refusal(f"The parameter {name} is {repr(given)[:60]}. Give a finite value.")
        if value.ndim:
            raise refusal(f"The parameter {name} takes one number. To sweep it, put it in the grid of points.")
        if name in self.sizes and value % 1:
            raise refusal(f"The parameter {name} is a size, so it must be a whole number, not {given}.")
        return int(value) if name in self.sizes else float(value)

    def values(self, parameters: Mapping[Any, Any] | None) -> dict[str, Any]:
        """The defaults, with the given parameters in their place."""
        if parameters is not None and not isinstance(parameters, Mapping):
            raise refusal(f"parameters must be a dict from names to values, not a {type(parameters).__name__}.")
        values = dict(self.defaults)
        named = [(getattr(key, "name", key), given) for key, given in (parameters or {}).items()]
        for name, given in in_parts(named, values.__contains__):
            if name not in values:
                by_lower = {other.lower(): other for other in values}
                near = difflib.get_close_matches(str(name).lower(), by_lower, 1, 0.5)
                raise refusal(
                    f"{self.name} has no parameter {name!r}. "
                    + (f"Did you mean {by_lower[near[0]]!r}? " if near else "")
                    + f"Its parameters are: {', '.join(list(values)[:12]) or 'none'}."
                )
            # What was read before is read-only, so it needs no second look.
            is_known = name in self.arrays and any(given is value for value in (values[name], self._read.get(name)))
            values[name] = given if is_known and given is not None else self._value(name, given)
            if name in self.arrays:
                self._read[name] = values[name]
        for name in self.arrays:
            if values[name] is None:
                raise refusal(f"{self.name} has lost the default of {name}. Give it in parameters, or rebuild.")
        return values

    def fields(self, values: dict[str, Any]) -> tuple[int, Fields]:
        """The number of states and, for a lattice, where each field starts and its shape."""
        return self.form.fields(values)

    def state_names(self, values: dict[str, Any]) -> Sequence[str]:
        return self.form.state_names(values)

    def bind(self, parameters: Mapping[Any, Any] | None) -> Binding:
        if parameters is None:
            return self._default_binding
        values = self.values(parameters)
        key = [values[name] for name in (*self.sizes, *self.arrays)]
        latest = self._latest
        if latest is None or not are_equal(latest[0], key):
            latest = self._latest = (key, self.form.layout(values, self.form.loops(values), self.form.data(values)))
        scalars = [values[name] for name in self.scalar_names] + [spline.address for spline in self._splines]
        return Binding(values, np.array(scalars, dtype=float), latest[1])

    @functools.cached_property
    def _splines(self) -> list[Any]:
        """Kept here, so that their addresses stay valid."""
        if len(self.tables) != len(self.description.get("tables", ())):
            raise refusal(f"{self.name} needs its tables, which a module's file does not hold. Pass the System.")
        return [table.spline() for table in self.tables]

    @functools.cached_property
    def _default_binding(self) -> Binding:
        return self.bind({})

    def run(self, job: Job, rank: int, t: Any, y: np.ndarray, binding: Binding) -> np.ndarray:
        n, batch = binding.layout.n, y.shape[:-1]
        times = np.empty(batch)
        given = t if type(t) is float else real_array(t, "t")
        try:
            times[...] = given
        except ValueError:
            raise refusal(f"t must be one number or have the batch's shape {batch}, not {np.shape(t)}.") from None
        out = np.empty((*batch, n, n) if job == Job.JACOBIAN else y.shape)
        sizes = np.array([job, rank, times.size], dtype=np.int64)
        self.evaluate((sizes, binding.layout.shape, binding.scalars, times, y, out))
        return out

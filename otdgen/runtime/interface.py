"""The Python face of a compiled module: checks arguments, builds index tables and calls the compiled code.

This text is copied into every generated module, which must work with NumPy alone. So it imports nothing else,
and stays in ASCII with no triple apostrophes.
"""

import base64
import difflib
import functools
import json
import math
import operator
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

# Raise this when kernel.h, or anything here that otdgen itself reads, changes.
ABI = 1
VARIATIONAL, OTD, REDUCED, VJP, JACOBIAN, START = range(6)
MAX_STATES = 200_000_000


def refusal(message: str) -> ValueError:
    try:
        from otdgen.errors import InputError
    except ImportError:
        return ValueError(message)
    return InputError(message)


def real_array(value: Any, label: str) -> np.ndarray:
    """Contiguous doubles, refusing what NumPy would convert with a loss or by reading text."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" and value is not None:
            doubles = np.asarray(array, float, order="C")
            doubles = doubles if doubles.flags.aligned else doubles.copy()
            return np.where(value.mask, np.nan, doubles) if hasattr(value, "filled") else doubles
    except (TypeError, ValueError, OverflowError):
        pass
    raise refusal(f"{label} must be real numbers in a regular array, not {repr(value)[:60]}.")


class Layout(NamedTuple):
    """The sizes and tables of one set of parameters."""

    n: int
    fields: dict[str, tuple[int, tuple[int, ...]]]  # of a lattice: where each field starts, and its shape
    shape: np.ndarray  # the Shape of kernel.h
    tables: list[np.ndarray]  # what it points to


class Binding(NamedTuple):
    values: dict[str, Any]
    scalars: np.ndarray
    layout: Layout


class SiteNames(Sequence[str]):
    """The state names of a lattice, made when they are asked for."""

    def __init__(self, fields: dict[str, tuple[int, tuple[int, ...]]]) -> None:
        self.fields = fields

    def __len__(self) -> int:
        return sum(math.prod(shape) for _, shape in self.fields.values())

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]
        if isinstance(position, range):
            return tuple(self[each] for each in position)
        name, (offset, shape) = [item for item in self.fields.items() if item[1][0] <= position][-1]
        return f"{name}[{', '.join(map(str, np.unravel_index(position - offset, shape)))}]"

    def __repr__(self) -> str:
        return f"({self[0]!r}, ..., {self[-1]!r})"


class Model:
    def __init__(self, description: dict[str, Any], evaluate: Callable[..., None], kernel: int, lanes: int) -> None:
        self.abi, self.description, self.kernel, self.lanes = ABI, description, kernel, lanes
        self.name, self.lattice = description["name"], description["lattice"]
        self.along = bool(description["loops"])
        self.arrays = self.lattice["arrays"] if self.lattice else {}
        self.sizes = self.lattice["sizes"] if self.lattice else []
        self.defaults = {name: self._value(name, value) for name, value in description["parameters"].items()}
        self.scalar_names = [name for name in self.defaults if name not in self.arrays]
        self._evaluate = evaluate
        self._latest: tuple[Any, Layout] | None = None
        self.file_stamp: tuple[int, int] | None = None

    def _value(self, name: str, given: Any) -> Any:
        if name not in self.sizes and type(given) is float and math.isfinite(given):
            return given
        value = real_array(given, f"The parameter {name}")
        if not np.isfinite(value).all():
            raise refusal(f"The parameter {name} is {repr(given)[:60]}. Give a finite value.")
        if value.ndim and name not in self.arrays:
            raise refusal(f"The parameter {name} takes one number. To sweep it, put it in the grid of points.")
        if name in self.sizes and value % 1:
            raise refusal(f"The parameter {name} is a size, so it must be a whole number, not {given}.")
        if value.ndim:
            value = value.copy()
            value.flags.writeable = False
        return value if value.ndim else int(value) if name in self.sizes else float(value)

    def values(self, parameters: Mapping[Any, Any] | None) -> dict[str, Any]:
        """The defaults, with the given parameters in their place."""
        if parameters is not None and not isinstance(parameters, Mapping):
            raise refusal(f"parameters must be a dict from names to values, not a {type(parameters).__name__}.")
        values = dict(self.defaults)
        for key, given in (parameters or {}).items():
            name = getattr(key, "name", key)
            if name not in values:
                by_lower = {other.lower(): other for other in values}
                near = difflib.get_close_matches(str(name).lower(), by_lower, 1, 0.5)
                raise refusal(
                    f"{self.name} has no parameter {name!r}. "
                    + (f"Did you mean {by_lower[near[0]]!r}? " if near else "")
                    + f"Its parameters are: {', '.join(list(values)[:12]) or 'none'}."
                )
            values[name] = self._value(name, given)
        return values

    def fields(self, values: dict[str, Any]) -> tuple[int, dict[str, tuple[int, tuple[int, ...]]]]:
        """The number of states and, for a lattice, where each field starts and its shape."""
        if not self.lattice:
            return len(self.description["states"]), {}
        n, fields = 0, {}
        for name, indices in self.lattice["fields"].items():
            fields[name] = (n, self._extents(indices, values))
            n += math.prod(fields[name][1])
        if n > MAX_STATES:
            raise refusal(f"{self.name} would have {n:,} states, and the limit is {MAX_STATES:,}. Lower its size.")
        return n, fields

    def _extents(self, indices: Sequence[str], values: dict[str, Any]) -> tuple[int, ...]:
        extents = tuple(_affine(self.lattice["extents"][index], values) for index in indices)
        if min(extents) < 1:
            raise refusal(f"The lattice would have the shape {extents}. Give {', '.join(self.sizes)} a positive value.")
        return extents

    def bind(self, parameters: Mapping[Any, Any] | None) -> Binding:
        if parameters is None:
            return self._default_binding
        values = self.values(parameters)
        key = [(np.shape(values[name]), np.asarray(values[name]).tobytes()) for name in (*self.sizes, *self.arrays)]
        latest = self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = (key, self._layout(values, self.description["loops"]))
        return Binding(values, np.array([values[name] for name in self.scalar_names], dtype=float), latest[1])

    @functools.cached_property
    def _default_binding(self) -> Binding:
        return self.bind({})

    def _layout(self, values: dict[str, Any], loops: list[dict[str, Any]]) -> Layout:
        n, fields = self.fields(values)
        header = [n, -(-n // self.lanes) if self.along else n, 0 if self.along else self.description["entries"][0]]
        tables: list[np.ndarray] = []
        for loop, entries in zip(loops, self.description["entries"], strict=False):
            at, site = self._lattice_tables(loop, values, fields) if self.lattice else self._listed_tables(loop)
            packed = _pack(at, site, self.lanes)
            header[2] += entries * len(packed[0])
            header += [len(packed[0]), *(table.ctypes.data for table in packed)]
            tables += packed
        return Layout(n, fields, np.array(header, dtype=np.int64), tables)

    def _listed_tables(self, loop: dict[str, Any]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        at, site = (
            list(np.frombuffer(base64.b64decode(loop[key]), kind).reshape(-1, loop["members"]))
            for key, kind in (("at", "<i4"), ("site", "<f8"))
        )
        states = len(at) - loop["gathered"]
        return at[:states] + [column * self.lanes for column in at[states:]], site

    def _lattice_tables(
        self, loop: dict[str, Any], values: dict[str, Any], fields: dict[str, Any]
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        extents = self._extents(loop["indices"], values)
        known = values | dict(zip(loop["indices"], np.indices(extents, sparse=True), strict=True))

        def sites(name: str, indices: list[str], subscripts: list[dict[str, int]], offset: int) -> np.ndarray:
            flat, outside = np.zeros(extents, np.int64), np.zeros(extents, bool)
            for index, subscript, size in zip(indices, subscripts, self._extents(indices, values), strict=True):
                position, boundary = np.asarray(_affine(subscript, known)), self.lattice["boundaries"][index]
                if boundary == "periodic":
                    position = position % size
                elif boundary == "zero-flux":
                    position = np.minimum(position % (2 * size), (-1 - position) % (2 * size))
                outside |= (position < 0) | (position >= size)
                if boundary is None and outside.any():
                    raise refusal(f"An index of {name} reaches past the edge. Declare the system with boundary=.")
                flat = flat * size + position
            return np.where(outside, -1, flat + offset).astype(np.int32).ravel()

        def constants(name: str, subscripts: list[dict[str, int]]) -> np.ndarray:
            if name not in self.arrays:
                return np.broadcast_to(known[name], extents).ravel()
            shape = self._extents(self.arrays[name], values)
            if np.shape(values[name]) not in ((), shape):
                raise refusal(f"The parameter {name} has the shape {values[name].shape}. Give one number or {shape}.")
            padded = np.append(np.broadcast_to(values[name], shape), 0.0)
            return padded[sites(name, self.arrays[name], subscripts, 0)]

        at = [sites(name, self.lattice["fields"][name], subscripts, fields[name][0]) for name, subscripts in loop["at"]]
        return at, [constants(name, subscripts) for name, subscripts in loop["site"]]

    def start_formulas(self, binding: Binding) -> np.ndarray:
        """A state in which the fields whose start is a formula have their values."""
        layout = self._layout(binding.values, self.description["start_loops"])
        return self._run(START, 0, 0.0, np.zeros(layout.n), binding._replace(layout=layout))

    def _run(self, job: int, rank: int, t: Any, y: np.ndarray, binding: Binding) -> np.ndarray:
        n, batch = binding.layout.n, y.shape[:-1]
        times = np.empty(batch)
        given = t if type(t) is float else real_array(t, "t")
        try:
            times[...] = given
        except ValueError:
            raise refusal(f"t must be one number or have the batch's shape {batch}, not {np.shape(t)}.") from None
        out = np.empty((*batch, n, n) if job == JACOBIAN else y.shape)
        sizes = np.array([job, rank, times.size], dtype=np.int64)
        self._evaluate((sizes, binding.layout.shape, binding.scalars, times, y, out))
        return out

    def _rows(self, y: Any, label: str, length: int, meaning: str) -> np.ndarray:
        rows = real_array(y, label)
        if rows.shape[-1:] != (length,):
            sizes = f" To change the size, set {', '.join(self.sizes)} in parameters." if self.sizes else ""
            raise refusal(f"{label} has the shape {rows.shape}, but its last axis must be {meaning} = {length}.{sizes}")
        return rows

    def _with_modes(self, job: int, t: Any, y: Any, rank: Any, parameters: Any) -> np.ndarray:
        binding = self.bind(parameters)
        n, r = binding.layout.n, operator.index(rank) if hasattr(rank, "__index__") else 0
        if not 1 <= r <= n:
            raise refusal(f"rank must be a whole number from 1 to n = {n}, not {rank!r}.")
        length, meaning = (n + n * r + r * r, "n + n r + r r") if job == REDUCED else (n + n * r, "n + n r")
        return self._run(job, r, t, self._rows(y, "y", length, meaning), binding)

    def _product(self, job: int, t: Any, z: Any, V: Any, parameters: Any) -> np.ndarray:
        binding = self.bind(parameters)
        n = binding.layout.n
        z, V = self._rows(z, "z", n, "n"), real_array(V, "V")
        if z.shape not in (V.shape, V.shape[:-1]):
            raise refusal(f"V has the shape {V.shape}. Give it the shape of z, {z.shape}, or that and one more axis.")
        rank = 1 if V.shape == z.shape else V.shape[-1]
        y = np.ascontiguousarray(np.concatenate([z, V.reshape(*z.shape[:-1], n * rank)], axis=-1))
        return self._run(job, rank, t, y, binding)[..., n:].reshape(V.shape)

    def rhs(self, t: Any, z: Any, parameters: Any = None) -> np.ndarray:
        """f(z, t). z may be a batch (..., n)."""
        binding = self.bind(parameters)
        return self._run(VARIATIONAL, 0, t, self._rows(z, "z", binding.layout.n, "n"), binding)

    def jacobian(self, t: Any, z: Any, parameters: Any = None) -> np.ndarray:
        """The exact L = df/dz, as (..., n, n)."""
        binding = self.bind(parameters)
        return self._run(JACOBIAN, 0, t, self._rows(z, "z", binding.layout.n, "n"), binding)

    def variational_rhs(self, t: Any, y: Any, parameters: Any = None) -> np.ndarray:
        """The derivative of y = z, F, with F row-major."""
        binding = self.bind(parameters)
        n = binding.layout.n
        return self._run(VARIATIONAL, n, t, self._rows(y, "y", n + n * n, "n + n n"), binding)

    def otd_rhs(self, t: Any, y: Any, rank: int, parameters: Any = None) -> np.ndarray:
        """The derivative of y = z, U, with U (n, rank) row-major."""
        return self._with_modes(OTD, t, y, rank, parameters)

    def reduced_rhs(self, t: Any, y: Any, rank: int, parameters: Any = None) -> np.ndarray:
        """The derivative of y = z, U, Phi, with U (n, rank) and Phi (rank, rank) row-major."""
        return self._with_modes(REDUCED, t, y, rank, parameters)

    def jvp(self, t: Any, z: Any, V: Any, parameters: Any = None) -> np.ndarray:
        """L V without forming L. V is a vector shaped like z, or columns (..., n, k)."""
        return self._product(VARIATIONAL, t, z, V, parameters)

    def vjp(self, t: Any, z: Any, V: Any, parameters: Any = None) -> np.ndarray:
        """L^T V without forming L. V is a vector shaped like z, or columns (..., n, k)."""
        return self._product(VJP, t, z, V, parameters)

    def state_names(self, values: dict[str, Any]) -> Sequence[str]:
        return SiteNames(self.fields(values)[1]) if self.lattice else tuple(self.description["states"])


def _affine(form: dict[str, int], known: dict[str, Any]) -> Any:
    return sum(factor * known[name] if name else factor for name, factor in form.items())


def _chunks(columns: list[np.ndarray], lanes: int, **padding: Any) -> Iterator[np.ndarray]:
    return (np.pad(column, (0, -len(column) % lanes), **padding).reshape(-1, lanes) for column in columns)


def _with_runs(index: np.ndarray) -> np.ndarray:
    """Rows of one element per lane, each followed by the two runs that cover it."""
    lane, starts, bits, uncovered = np.arange(index.shape[1]), [], 0, index >= 0
    for shift in (0, 8):
        starts.append(np.take_along_axis(index - lane, uncovered.argmax(axis=1)[:, None], axis=1))
        covered = uncovered & (index - lane == starts[-1])
        bits, uncovered = bits + covered @ (1 << (lane + shift)), uncovered & ~covered
    return np.column_stack([index, *starts, bits * ~uncovered.any(axis=1)])


def _pack(at: list[np.ndarray], site: list[np.ndarray], lanes: int) -> list[np.ndarray]:
    """The `at`, `scattered` and `site` of a Loop, in the form that lanes.h describes."""
    index = np.stack(list(_chunks(at, lanes, constant_values=-1)), axis=1)
    consecutive = (index[..., 0] >= 0) & (np.diff(index) == 1).all(axis=-1)
    heads = index[..., 0].copy()
    scattered = _with_runs(index[~consecutive])
    heads[~consecutive] = ~(scattered.shape[1] * np.arange(len(scattered)))
    numbers = np.stack(list(_chunks(site, lanes, mode="edge")), axis=1) if site else np.zeros(0)
    return [np.ascontiguousarray(*pair) for pair in ((heads, "i4"), (scattered, "i4"), (numbers, "f8"))]


def file_stamp(path: str | None) -> tuple[int, int] | None:
    try:
        status = os.stat(path or "")
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def install(module: dict[str, Any], description: str, kernel: int, lanes: int) -> None:
    model = module["_model"] = Model(json.loads(description), module["_evaluate"], kernel, lanes)
    model.file_stamp = file_stamp(module.get("__file__"))
    module["__doc__"] = "\n".join([f"{model.name}, compiled by otdgen.", "", *model.description["equations"][:20]])
    module["states"], module["parameters"] = model.state_names(model.defaults), MappingProxyType(model.defaults)
    for name in ("rhs", "jacobian", "variational_rhs", "otd_rhs", "reduced_rhs", "jvp", "vjp"):
        module[name] = getattr(model, name)

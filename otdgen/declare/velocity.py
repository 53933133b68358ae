"""`velocity`: from files of currents or winds to the System that moves a particle with them."""

import math
from collections.abc import Mapping
from typing import Any

import sympy as sp

from otdgen.data.flows import Flow, Options, read_flow
from otdgen.data.units import DAY
from otdgen.declare.lookups import Interpolant
from otdgen.declare.system import System
from otdgen.errors import InputError

_METRES_IN_A_DEGREE = 6371e3 * math.pi / 180  # of a great circle on the Earth


def velocity(
    data: Any,
    u: str | None = None,
    v: str | None = None,
    w: str | None = None,
    units: str | None = None,
    time_unit: str | None = None,
    select: Mapping[str, Any] | None = None,
    *,
    length_unit: str | None = None,
    degree: Any = 3,
    bridge_gaps: bool = False,
    positive: str | None = None,
) -> System:
    """The motion of a particle in a measured or simulated flow. The frames are read when a run needs them.

    data: a path, a pattern such as "2002*.nc", a list of paths, or an xarray.Dataset.
    u, v, w: the names of the eastward, northward and vertical components, where the file does not tell.
    units, time_unit, length_unit: of the velocity, the time and the axes of a plane, in place of the file's.
    select: a value on each further axis, such as {"level": 500}.
    degree: 3 for a cubic spline, 1 for linear; or one for each of time, height, north and east that the flow has.
    bridge_gaps: interpolate across frames that are missing.
    positive: "up" or "down", where the values of the vertical axis grow, in place of what the file says.

    The states have the names of the file's coordinates, east before north. With dates, or on the sphere, time is
    in days from the first frame.
    """
    for name, value in {"units": units, "time_unit": time_unit, "length_unit": length_unit}.items():
        if value is not None and not isinstance(value, str):
            raise InputError(f"{name} must be the name of a unit, not {value!r}.")
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select must be a dict from axes to values, such as {{'level': 500}}, not {select!r}.")
    if positive not in (None, "up", "down"):
        raise InputError(f'positive must be "up" or "down", where the vertical axis grows, not {positive!r}.')
    names = {"u": u, "v": v, "w": w}
    options = Options(names, units, time_unit, length_unit, select or {}, degree, bool(bridge_gaps), positive)
    return _system(read_flow(data, options))


def _system(flow: Flow) -> System:
    table = flow.table
    space = table.axes[table.is_record :][::-1]
    states = [sp.Symbol(axis.name) for axis in space]
    time = sp.Symbol("time" if "t" in map(str, states) else "t") if table.is_record else None
    arguments = [time] * table.is_record + states[::-1]
    rates = [Interpolant(table, index, (0,) * len(arguments))(*arguments) for index in range(len(states))]
    # The length of a unit of each state, in those of the second.
    lengths: list[Any] = [(own or 1) / (flow.metres[1] or 1) for own in flow.metres]
    if flow.is_geographic:
        parallel = sp.cos(sp.pi * states[1] / 180)
        lengths = [parallel, 1, *(length / _METRES_IN_A_DEGREE for length in lengths[2:])]
        if not flow.in_degrees:
            rates[0] *= DAY / _METRES_IN_A_DEGREE / parallel
            rates[1] *= DAY / _METRES_IN_A_DEGREE
    is_euclidean = all(length == 1 for length in lengths)
    return System(
        dict(zip(states, rates, strict=True)),
        time=time,
        domain={state: axis.extent for state, axis in zip(states, space, strict=True)},
        metric=None if is_euclidean else {state: length**2 for state, length in zip(states, lengths, strict=True)},
        name="velocity",
    )

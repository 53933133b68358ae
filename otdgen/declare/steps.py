"""The driver: rewrites a Request in plainer terms, checks it, and lets each form add what it knows."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from otdgen.declare import values
from otdgen.declare.complex_states import split_complex
from otdgen.declare.events import check_map, is_written_out, read_events
from otdgen.declare.expressions import as_expression, deep_recursion
from otdgen.declare.jumps import Jumps
from otdgen.declare.lattice import read_lattice
from otdgen.declare.mass import apply_mass
from otdgen.declare.metric import read_metric
from otdgen.declare.names import Names, Role
from otdgen.declare.numbered import name_numbered
from otdgen.declare.orders import reduce_order
from otdgen.declare.rates import checked_rate
from otdgen.declare.records import Declaration, Request
from otdgen.declare.removable import Remover
from otdgen.declare.space import hide_space
from otdgen.declare.spectral import declare_spectral
from otdgen.declare.sums import Sums
from otdgen.declare.traversal import shared
from otdgen.errors import DeclarationError

# In order. Each returns what it was given if that is none of its business.
REWRITINGS: list[Callable[[Request], Request]] = [
    hide_space,
    check_map,
    reduce_order,
    name_numbered,
    apply_mass,
    split_complex,
]
FORMS: list[Callable[[Declaration, Request, Names, Sums], Declaration]] = [
    read_lattice,
]


def declare(request: Request) -> Declaration:
    with deep_recursion():
        for rewrite in REWRITINGS:
            request = rewrite(request)
        if request.space is not None:
            return declare_spectral(request)
        names = Names()
        declaration, sums = _checked(request, names)
        declaration = read_metric(declaration, request, names)
        declaration = read_events(replace(declaration, discrete=bool(request.discrete)), request, names)
        for read in FORMS:
            declaration = read(declaration, request, names, sums)
    return declaration


def _checked(request: Request, names: Names) -> tuple[Declaration, Sums]:
    if not isinstance(request.equations, Mapping) or not request.equations:
        raise DeclarationError(
            "A System needs a dict from each state to its derivative, such as {x: v, v: -x}, "
            "or a list of Eq in functions of time."
        )
    keys = list(request.equations)
    states = tuple(map(names.declare_state, keys))
    time = None if request.time is None else names.declare(request.time, Role.TIME)
    defaults = values.read_parameters(request.parameters, names)
    samples = values.samples(defaults)
    remover = Remover(names.is_state, samples)
    jumps = Jumps.ORDINARY if request.discrete else Jumps.LOCATED if is_written_out(names) else Jumps.REFUSED
    sums = Sums(names, lambda expr, where, state: checked_rate(expr, where, state, names, samples, remover, jumps))
    equations, rates = {}, []
    for state, value in request.equations.items():
        where = f"The equation for {state}"
        equations[state] = as_expression(value, where)
        rates.append(sums.checked(sums.take_out(equations[state], where), where, state))
    rates = shared(rates)
    domain = values.read_domain(request.domain, keys, defaults)
    start, start_formulas = values.read_start(request.start, keys, defaults, names)
    return Declaration("system", states, equations, tuple(rates), defaults, time, domain, start, start_formulas), sums

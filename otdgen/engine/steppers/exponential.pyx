"""An exponential Runge-Kutta method for a PDE, z' = Λ z + N(z, t), which is exact in Λ.

The engine holds the values on the grid. A step takes them to spectra, goes through its stages there, and returns.
With Form.MODES_AND_PHI the columns carry the product U Phi, and Phi stays the identity.
"""
cimport cython
from libc.math cimport pow as raised, sqrt as root
from libc.string cimport memcpy, memset

from lanes cimport *
from parts cimport *

include "arena.pxi"

cdef extern from * nogil:
    # From exponential.py.
    enum: NODES, PHIS, STAGES, TERMS
    const double NODE[]
    const double TIME[]
    const double SHARE[]
    const int SOURCE[]
    const int TERMS_END[]
    const int SHARES_END[]
    const int SHARE_PHI[]

# The most that the logarithm of a column's length should change in a step. No error would tell of more, since Λ is
# exact, but a column that decays much further than another loses its own direction to rounding.
cdef double MOST_CHANGE = 3
# The estimate is of the last stage, whose order is one less. The error of a whole run is a hundredth of it or less.
cdef double PESSIMISM = 30
# At the limit of stability, the highest wavenumbers hold noise as large as the error that is allowed there. It would
# keep the band wide, so they are held to the tolerance itself, or to this share of what they hold.
cdef double EDGE_ERROR = 0.01
cdef double SAFETY = 0.88
cdef double ROUNDING = 1e-15

# An entry of Λ.
ctypedef struct Coupling:
    Py_ssize_t row, column, group_size
    Py_ssize_t target, source  # where the fields of that row and column start
    vec* symbol  # a spectrum
    vec* coefficients  # a Number for each term and vector of modes

ctypedef struct Exponential:
    const Problem* problem
    const Split* split
    const Shape* band  # the wavenumbers in use: all that the grid has, or the lower ones
    const Modes* modes
    Py_ssize_t size  # vectors in the spectra of one column
    Py_ssize_t coupling_count
    Coupling* couplings
    vec* symbols
    Number* scratch
    double per_factorial[32]
    vec* instants
    vec* L
    Py_ssize_t L_stride  # between stages; 0 if each may overwrite the last
    vec* start  # these hold the state and the columns
    vec* stage
    vec* end
    vec* slope[STAGES]
    vec* spare  # one column
    vec* probe  # the values of the state and of one column
    bint is_narrow  # whether the last attempt left wavenumbers out
    double change  # of the fastest column in the last attempt, over MOST_CHANGE


include "steppers/exponential_phis.pxi"
include "steppers/exponential_measures.pxi"
include "steppers/exponential_bands.pxi"


@cython.final
cdef class Method(Arena):
    cdef Exponential method
    cdef Stepper stepper
    cdef readonly size_t address

    def __init__(self, size_t problem, bint adjoint):
        self.method.problem = <const Problem*> problem
        self.method.split = self.method.problem.kernel.split
        self.method.modes = modes_of(self.method.problem.shape)
        self.take_columns(adjoint)
        self.take_couplings()
        self.stepper.self = &self.method
        self.stepper.adaptive = True
        self.stepper.collapses = True
        self.stepper.first_step = first_step
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.step_back = step_back
        self.stepper.roughness = roughness
        self.address = <size_t> &self.stepper

    cdef int take_columns(self, bint adjoint) except -1:
        cdef Exponential* method = &self.method
        cdef Py_ssize_t i, size = 2 * method.modes.vectors * method.split.fields, whole = (1 + method.problem.k) * size
        method.start, method.stage, method.end = self.take(whole), self.take(whole), self.take(whole)
        for i in range(STAGES):
            method.slope[i] = self.take(whole)
        method.spare, method.probe = self.take(size), self.take(2 * method.problem.rows)
        method.instants = self.take(STAGES * method.problem.kernel.time_slots)
        method.L_stride = method.modes.entries if adjoint or method.problem.shape.landmarks else 0
        method.L = self.take(method.modes.entries + (STAGES - 1) * method.L_stride)
        return 0

    cdef int take_couplings(self) except -1:
        cdef Exponential* method = &self.method
        cdef Py_ssize_t i, j, group, members, fields = method.split.fields, spectrum = 2 * method.modes.vectors
        cdef const int64_t* groups = method.split.group
        method.couplings = <Coupling*> self.take(fields * fields * sizeof(Coupling) // sizeof(vec) + 1)
        method.symbols = self.take(fields * fields * spectrum)
        method.scratch = <Number*> self.take(2 * fields * fields * (4 + NODES * PHIS))
        for group in range(fields):
            members = 0
            for i in range(fields):
                members += groups[i] == group
            for i in range(fields):
                for j in range(fields):
                    if groups[i] == group and groups[j] == group:
                        method.couplings[method.coupling_count] = Coupling(i, j, members, 0, 0, NULL,
                                                                           self.take(TERMS * spectrum))
                        method.coupling_count += 1
        method.per_factorial[0] = 1
        for i in range(1, PHIS + SERIES_TERMS):
            method.per_factorial[i] = method.per_factorial[i - 1] / i
        return 0


cdef void begin(Exponential* method, const Shape* band, const vec* y, Py_ssize_t columns) noexcept nogil:
    """The state is always transformed by itself, so that its rounding does not depend on the number of columns."""
    cdef const Problem* problem = method.problem
    use_band(method, band)
    method.split.analyse(band, problem.L, y, method.start, 1, False)
    method.split.analyse(band, problem.L, y + problem.rows, method.start + method.size, columns, False)


cdef void find_slope(const Exponential* method, int stage, const vec* y, Py_ssize_t columns) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef (vec*) L = method.L + stage * method.L_stride, slope = method.slope[stage]
    cdef const vec* t = method.instants + stage * problem.kernel.time_slots
    method.split.flow(method.band, problem.p, t, problem.L, y, slope, L)
    method.split.product(method.band, problem.p, problem.L, L, y + method.size, slope + method.size, columns, False)


cdef void project(const Exponential* method, const vec* U, vec* slopes, Py_ssize_t columns) noexcept nogil:
    """Add the term -U Lr of the OTD equations to the slopes."""
    cdef Py_ssize_t a, b, size = method.size
    cdef double points = method.problem.n // method.split.fields
    for b in range(columns):
        whole_rate(method, U + b * size, slopes + b * size, method.spare)
        for a in range(columns):
            subtract(slopes + b * size, splat(points * overlap(method, U + a * size, method.spare)), U + a * size, size)


cdef inline vec* source_of(const Exponential* method, int term) noexcept nogil:
    return method.start if SOURCE[term] < 0 else method.slope[SOURCE[term]]


cdef void combine(const Exponential* method, int stage, vec* out, Py_ssize_t count) noexcept nogil:
    """Sum the terms of a stage, or of the result, for `count` columns."""
    cdef Py_ssize_t i, column, mode, at, vectors = method.modes.vectors
    cdef int term, first = TERMS_END[stage - 1], terms = TERMS_END[stage] - first
    cdef const vec* sources[STAGES + 1]
    cdef const Number* factors
    cdef Coupling coupling
    cdef Number sum, factor
    cdef vec* target
    for term in range(terms):
        sources[term] = source_of(method, first + term)
    for column in range(count):
        memset(out + column * method.size, 0, method.size * sizeof(vec))
        for i in range(method.coupling_count):
            coupling = method.couplings[i]
            factors = <const Number*> coupling.coefficients + first * vectors
            target = out + column * method.size + coupling.target
            for mode in range(vectors):
                at = column * method.size + coupling.source + mode
                sum.re, sum.im = target[mode], target[vectors + mode]
                for term in range(terms):
                    factor = factors[term * vectors + mode]
                    sum.re += factor.re * sources[term][at] - factor.im * sources[term][vectors + at]
                    sum.im += factor.re * sources[term][vectors + at] + factor.im * sources[term][at]
                target[mode], target[vectors + mode] = sum.re, sum.im


cdef void distribute(const Exponential* method, int stage, const vec* given, Py_ssize_t count) noexcept nogil:
    """The transpose of combine: it adds to the start and the slopes."""
    cdef Py_ssize_t i, column, mode, vectors = method.modes.vectors
    cdef const Number* factors
    cdef const vec* source
    cdef vec* target
    cdef int term
    for column in range(count):
        for i in range(method.coupling_count):
            source = given + column * method.size + method.couplings[i].target
            for term in range(TERMS_END[stage - 1], TERMS_END[stage]):
                factors = <const Number*> method.couplings[i].coefficients + term * vectors
                target = source_of(method, term) + column * method.size + method.couplings[i].source
                for mode in range(vectors):
                    target[mode] += factors[mode].re * source[mode] + factors[mode].im * source[vectors + mode]
                    target[vectors + mode] += (factors[mode].re * source[vectors + mode]
                                               - factors[mode].im * source[mode])


cdef vec first_step(void* self, vec t, const vec* y, vec horizon) noexcept nogil:
    cdef Exponential* method = <Exponential*> self
    cdef const Problem* problem = method.problem
    cdef double size, rate
    method.instants[0] = t
    problem.kernel.clock(problem.p, method.instants, 1)
    begin(method, problem.shape, y, problem.k)
    find_slope(method, 0, method.start, problem.k)
    size = length_of(method, method.start) + problem.atol / problem.rtol + 1e-100
    rate = length_of(method, method.slope[0]) / (size * raised(problem.rtol, 0.2))
    rate = worse(rate, fastest_growth(method, problem.k) / MOST_CHANGE)
    return splat(1 / worse(rate + 0 * rate, 4 / get(&horizon, 0)))


cdef vec step_factor(void* self, vec error) noexcept nogil:
    cdef double change = (<const Exponential*> self).change
    return splat(min(SAFETY * raised(max(get(&error, 0), 1e-20), -0.1), 1 / max(change, 1e-3)))


cdef vec step_in_band(Exponential* method, const Step* step, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef Problem problem = method.problem[0]
    cdef Py_ssize_t size = method.size
    cdef const vec* current = method.start
    cdef double error, h = get(&step.h, 0)
    cdef int stage
    set_coefficients(method, h)
    for stage in range(STAGES):
        if must_stop(problem.watch):
            return splat(NAN)
        find_slope(method, stage, current, columns)
        if stage == 0:
            method.change = fabs(h) * fastest_growth(method, columns) / MOST_CHANGE
        if problem.form == MODES:
            project(method, current + size, method.slope[stage] + size, columns)
        combine(method, stage + 1, method.stage if stage + 1 < STAGES else method.end, 1 + columns)
        current = method.stage
    method.split.synthesise(method.band, problem.L, method.end, new, 1, False)
    method.split.synthesise(method.band, problem.L, method.end + size, new + problem.rows, columns, False)
    # A step with twice the change that was meant is refused.
    error = worse(error_of(method, columns), 2 if method.change > 2 else 0)
    # The landmarks are found from the end of a whole L, of which a stage keeps only the last part.
    problem.shape = method.band
    return error + oversteps(&problem, method.L + method.modes.entries - method.band.entries, method.L_stride,
                             STAGES, step.h)


cdef vec attempt(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef Exponential* method = <Exponential*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t phi = (1 + problem.k) * problem.rows
    cdef const Shape* band = problem.shape
    cdef double h = get(&step.h, 0)
    cdef vec error
    cdef int stage
    for stage in range(STAGES):
        method.instants[stage * problem.kernel.time_slots] = step.start + TIME[stage] * step.span
    problem.kernel.clock(problem.p, method.instants, STAGES)
    if columns:
        memcpy(new + phi, y + phi, (problem.size - phi) * sizeof(vec))
    begin(method, band, y, columns)
    # No earlier step has looked at N where the first one starts.
    if problem.unrecorded and fabs(get(&step.start, 0) - get(problem.t0, 0)) > 0.1 * fabs(h):
        band = narrowest_band(method, columns)
    method.is_narrow = band != problem.shape
    if method.is_narrow:
        begin(method, band, y, columns)
        error = step_in_band(method, step, new, columns)
        if not get(&error, 0) <= 1 or band_sufficed(method, new, columns, h):
            return error
        method.is_narrow = False
        begin(method, problem.shape, y, columns)
    return step_in_band(method, step, new, columns)


cdef void step_back(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    cdef const Exponential* method = <const Exponential*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t k = problem.k, whole = k * method.size
    cdef int stage
    memset(method.start, 0, whole * sizeof(vec))
    for stage in range(STAGES):
        memset(method.slope[stage], 0, whole * sizeof(vec))
    method.split.analyse(problem.shape, problem.L, columns, method.stage, k, True)
    for stage in range(STAGES - 1, -1, -1):
        distribute(method, stage + 1, method.stage, k)
        method.split.product(problem.shape, problem.p, problem.L, method.L + stage * method.L_stride,
                             method.slope[stage], method.stage, k, True)
    subtract(method.start, splat(-1), method.stage, whole)
    method.split.synthesise(problem.shape, problem.L, method.start, columns, k, True)

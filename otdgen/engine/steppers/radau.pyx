"""Radau IIA on the exact Jacobian, for stiff systems that are small enough for dense matrices.

An implicit step damps a fast mode by about 1 / (h |rate|), and not by exp(-h |rate|). So it is never applied to
V' = L V, but to the directions of the columns alone: see radau_columns.pxi.
"""
cimport cython
from libc.string cimport memcpy, memset

from lanes cimport *
from parts cimport *

include "arena.pxi"

cdef extern from "steppers/radau_sums.h" nogil:
    vec weigh(const double*, const vec*)
    void mix(vec*, const double*, const vec*)
    void fill_stages(vec*, vec)
    void copy_stages(vec*, const vec*)
    void add_products(vec*, const vec*, const vec*)
    void subtract_products(vec*, const vec*, const vec*)
    void subtract_shifted(vec*, const vec*)
    vec add_where(mask, vec*, const vec*)

    # From radau.py. The matrices take values at the stages to their integrals and derivatives, and the two rows to
    # the value and the slope of their polynomial at the start of the step.
    enum: STAGES
    const double NODES[]
    const double INTEGRALS[]
    const double DERIVATIVES[]
    const double START_VALUE[]
    const double START_SLOPE[]
    const double TO_MODES[]
    const double TO_STAGES[]
    const double SHIFTS[]

include "steppers/radau_solve.pxi"
include "steppers/radau_newton.pxi"

ctypedef struct Radau:
    const Problem* problem
    const Stepper* stepper
    Collocation collocation
    double tolerance  # for the error estimates, whose order is far below the method's
    double most_growth  # the logarithm of what one step follows to rtol
    vec horizon, h
    mask all_moved  # where no component of the state stood still
    Py_ssize_t followed  # columns of the frame
    Py_ssize_t first, width  # those that are being followed now

    # In the system's layout. The first two hold the start of the step, and then each stage.
    vec* instants
    vec* L
    vec* point
    vec* identity
    vec* packed
    vec* images

    # With a vec for each number.
    vec* state
    vec* end_jacobian
    vec* frame
    vec* operator
    vec* shear
    vec* rates
    vec* logs
    vec* shared  # where two columns share their growth, the doubt about each; elsewhere zero
    vec* coupling
    vec* turn
    vec* scratch


@cython.final
cdef class Method(Arena):
    cdef Radau* radau
    cdef Stepper stepper
    cdef readonly size_t address

    def __init__(self, size_t problem, bint adjoint):
        if adjoint:
            raise NotImplementedError("Radau's steps depend on their columns, so they have no transpose.")
        self.radau = <Radau*> self.take(sizeof(Radau) // sizeof(vec) + 1)
        self.radau.problem = <const Problem*> problem
        self.radau.stepper = &self.stepper
        self.set_limits()
        self.take_memory()
        self.stepper.self = self.radau
        self.stepper.adaptive = True
        self.stepper.first_step = first_step
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.carry = carry
        self.stepper.collapses = self.stepper.follows_trend = True
        self.stepper.first_L = self.radau.L
        self.address = <size_t> &self.stepper

    cdef void set_limits(self) noexcept:
        cdef Radau* method = self.radau
        cdef const Problem* problem = method.problem
        cdef vec rtol = splat(problem.rtol)
        cdef vec tolerance = at_least(0.1 * power(rtol, splat((STAGES + 1) / (2.0 * STAGES))), rtol)
        cdef vec growth = at_most(7.0 * power(rtol, splat(0.5 / STAGES)), splat(2))
        # Across a kink the method is no better than its estimate.
        method.tolerance = problem.rtol if problem.kernel.kinks else get(&tolerance, 0)
        method.most_growth = get(&growth, 0)
        # The last column takes no solving, and as many modes as states never move.
        method.followed = problem.n if 0 < problem.k == problem.n - 1 else problem.k
        if problem.form == MODES and problem.k == problem.n:
            method.followed = 0

    cdef int take_memory(self) except -1:
        cdef Radau* method = self.radau
        cdef const Problem* problem = method.problem
        cdef Py_ssize_t i, n = problem.n, k = problem.k, rows = problem.rows
        take_collocation(&method.collocation, self, max(n, 2 * (n - 2)))
        method.collocation.context = method
        method.instants = self.take((1 + STAGES) * problem.kernel.time_slots)
        method.L = self.take((1 + STAGES) * problem.shape.entries + OVERRUN)
        method.point = self.take(rows + OVERRUN)
        method.identity = self.take(n * rows + OVERRUN)
        method.packed = self.take(n * rows + OVERRUN)
        method.images = self.take((1 + n) * rows + OVERRUN)
        for i in range(n):
            pack(method.identity + i * rows, i, problem.along, splat(1))
        method.state = self.take(n)
        method.end_jacobian = self.take(n * n)
        method.frame = self.take(n * n)
        method.operator = self.take(n * n * (1 + STAGES))
        method.shear = self.take(n * n * STAGES)
        method.rates = self.take(n * (1 + STAGES))
        method.logs = self.take(n * STAGES)
        method.shared = self.take(n)
        method.coupling = self.take(k * k * STAGES)
        method.turn = self.take(k * k)
        method.scratch = self.take(n + 2 * k * n)
        return 0


include "steppers/radau_state.pxi"
include "steppers/radau_columns.pxi"
include "steppers/radau_modes.pxi"
include "steppers/radau_growth.pxi"


cdef vec first_step(void* self, vec t, const vec* y, vec horizon) noexcept nogil:
    cdef Radau* method = <Radau*> self
    cdef const Problem* problem = method.problem
    method.horizon = horizon
    evaluate(problem, t, y, method.images, problem.k)
    return at_most(splat(0.2) / sqrt(squared_rate(problem, y, method.images, problem.k)), 0.25 * horizon)


cdef vec step_factor(void* self, vec error) noexcept nogil:
    return 0.85 * exp(log(at_least(error, splat(1e-20))) * (-0.5 / (STAGES + 1)))


cdef inline void set_times(const Radau* method, const Step* step) noexcept nogil:
    cdef const Kernel* kernel = method.problem.kernel
    cdef int stage
    method.instants[0] = step.start
    for stage in range(STAGES):
        method.instants[(1 + stage) * kernel.time_slots] = step.start + NODES[stage] * step.span
    kernel.clock(method.problem.p, method.instants, 1 + STAGES)


cdef vec step_columns(Radau* method, const vec* columns, vec* new) noexcept nogil:
    """The columns must be orthonormal. The new ones lack their growth, which waits for carry()."""
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t j, n = problem.n, k = problem.k, rows = problem.rows
    cdef vec error
    if problem.form == MODES:
        frame_of_modes(method, columns)
    else:
        for j in range(k):
            spread(method, method.frame + j * n, 1, columns + j * rows)
    if k < n:
        complete_frame(method, k)
    project_operator(method)
    error = follow_all(method)
    error = maximum(error, power_of_error(overtaking(method) * (1 / method.most_growth)))
    if problem.form == MODES:
        modes_of_frame(method, new)
        return error
    for j in range(k):
        shear_frame(method, j, method.scratch)
        gather(method, new + j * rows, method.scratch)
    return maximum(error, find_coupling(method))


cdef vec attempt(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef Radau* method = <Radau*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t rows = problem.rows
    cdef vec error
    method.h = step.h
    set_times(method, step)
    error = step_state(method, y, new)
    if problem.shape.landmarks:
        error = maximum(error, oversteps(problem, method.L, problem.shape.entries, 1 + STAGES, step.h))
    problem.watch.work += problem.n * problem.n * (1 + columns)
    if columns == 0 or method.followed == 0:
        memcpy(new + rows, y + rows, columns * rows * sizeof(vec))
        return error
    # A failed state says more about the next step than columns that were taken along it.
    return select(less(error, splat(FAILED)), maximum(error, step_columns(method, y + rows, new + rows)), error)

"""Any explicit Runge-Kutta method, from its tableau.

The last stage is not reused as the next step's first: orthonormalising or refilling any one lane would spoil it. A
predictive controller, a looser tolerance for the columns and summing two stages in one pass were measured to gain nothing.
"""
cimport cython
from libc.string cimport memcpy, memset

from lanes cimport *
from parts cimport *
from team cimport *

include "arena.pxi"

cdef extern from "stages.h" nogil:
    enum: MOST_STAGES
    ctypedef struct Tableau:
        int stages, order, fixed, has_coarse
        double safety
        double a[MOST_STAGES][MOST_STAGES]
        double b[MOST_STAGES]
        double c[MOST_STAGES]
    ctypedef void (*Derivative)(const void*, int, const vec*) noexcept nogil
    void all_stages "otd_all_stages"(const Tableau*, Derivative, const void*, vec*, const vec*, vec, vec* const*, Py_ssize_t)
    void finish "otd_finish"(const Tableau*, vec*, vec*, vec*, const vec*, vec, vec* const*, Py_ssize_t)

    # From explicit.py.
    const Tableau TABLEAU
    const int ROOM[]

cdef enum:
    # The stages of this many vectors fit the first-level cache. Other sizes were no faster. Nor did it pay to lay a
    # lattice's columns across the lanes: the loads become aligned, but each site then needs its own indices, and a
    # full run of 40 sites gained a tenth.
    TILE = 256 // LANES

ctypedef struct Explicit:
    const Problem* problem
    Py_ssize_t tile  # the columns beside the state in the first tile
    vec* instants  # one for each stage
    vec* L
    Py_ssize_t L_stride  # between stages; 0 if each may overwrite the last
    vec* stage
    vec* rooms[MOST_STAGES + 2]
    vec* slope[MOST_STAGES]
    vec* fine_gap
    vec* coarse_gap
    vec* L_of_stage[MOST_STAGES]
    vec* kink_scratch

# The part of y that goes through all the stages together.
ctypedef struct Tile:
    const Explicit* method
    const vec* y
    vec* new
    Py_ssize_t columns, size
    bint has_state


@cython.final
cdef class Method(Arena):
    cdef Explicit explicit
    cdef Stepper stepper
    cdef ByPatches by_patches
    cdef readonly size_t address
    stages = TABLEAU.stages

    def __init__(self, size_t problem, bint adjoint):
        self.explicit.problem = <const Problem*> problem
        self.take_memory(adjoint)
        self.stepper.self = &self.explicit
        self.stepper.adaptive = not TABLEAU.fixed
        self.stepper.first_L = self.explicit.L
        self.stepper.first_step = first_step
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.step_back = step_back
        if TABLEAU.fixed:
            self.stepper.relative_error = relative_error
        # Where the Jacobian jumps, the error is no sum over the sites.
        if self.explicit.problem.patches != NULL and not self.explicit.problem.kernel.kinks:
            self.by_patches = ByPatches()
            self.by_patches.take_over(&self.stepper, adjoint)
        self.address = <size_t> &self.stepper

    cdef int take_memory(self, bint adjoint) except -1:
        cdef Explicit* method = &self.explicit
        cdef const Problem* problem = method.problem
        cdef Py_ssize_t k = problem.k, rows = problem.rows, entries = problem.shape.entries
        cdef Py_ssize_t i, stride, stages = TABLEAU.stages, line = 8 // LANES
        # Columns beyond one tile reuse the Jacobians of the first, unless keeping those would take more room.
        method.tile = max(problem.shape.together, TILE // rows - 1)
        if method.tile >= k or problem.form != TANGENTS or (k - method.tile) * rows <= entries:
            method.tile = k
        if problem.own_step != NULL:
            method.tile = k
        keeps_all = method.tile < k or adjoint or problem.kernel.kinks or problem.shape.landmarks
        method.L_stride = entries if keeps_all or problem.own_step != NULL else 0
        method.L = self.take(entries + (stages - 1) * method.L_stride + OVERRUN)
        method.kink_scratch = self.take(3 * (entries + OVERRUN) + rows if problem.kernel.kinks else 0)
        method.instants = self.take(stages * problem.kernel.time_slots)
        # An odd number of cache lines, or the stages would fight for the same sets.
        stride = line * ((problem.size - (k - method.tile) * rows + k + OVERRUN) // line + 1 | 1)
        method.stage = self.take((3 + stages) * stride)
        for i in range(stages + 2):
            method.rooms[i] = method.stage + (1 + i) * stride
        for i in range(stages):
            method.slope[i] = method.rooms[ROOM[i]]
            method.L_of_stage[i] = method.L + i * method.L_stride
        method.fine_gap = method.rooms[ROOM[stages]]
        method.coarse_gap = method.rooms[ROOM[stages + 1]]
        return 0


include "steppers/explicit_errors.pxi"
include "steppers/explicit_patches.pxi"


cdef vec first_step(void* self, vec t, const vec* y, vec horizon) noexcept nogil:
    cdef const Explicit* method = <const Explicit*> self
    cdef const Problem* problem = method.problem
    cdef vec reach = splat(3) / rough_inverse_root16(splat(problem.rtol * problem.rtol))
    evaluate(problem, t, y, method.stage, method.tile)
    return at_most(reach / sqrt(squared_rate(problem, y, method.stage, method.tile)), 0.25 * horizon)


cdef vec step_factor(void* self, vec error) noexcept nogil:
    return TABLEAU.safety * rough_inverse_root16(at_least(error, splat(1e-20)))


cdef vec relative_error(void* self, vec worst) noexcept nogil:
    """Of RK4 on y' = a y, where the instability is (a h)^6 / 64 and the error (a h)^5 / 120."""
    return power(64.0 * worst + 1e-18, splat(5 / 6.0)) / splat(120)


cdef inline void set_times(const Explicit* method, const Step* step) noexcept nogil:
    """For all the stages at once, which takes the terms in time off the path that each stage waits on."""
    cdef const Kernel* kernel = method.problem.kernel
    cdef Py_ssize_t stage, slots = kernel.time_slots
    method.instants[0] = step.start
    for stage in range(1, TABLEAU.stages):
        method.instants[stage * slots] = step.start + TABLEAU.c[stage] * step.span
    kernel.clock(method.problem.p, method.instants, TABLEAU.stages)


cdef inline void derivative(const void* context, int stage, const vec* y) noexcept nogil:
    cdef const Tile* tile = <const Tile*> context
    cdef const Explicit* method = tile.method
    cdef const Problem* problem = method.problem
    cdef const vec* t = method.instants + stage * problem.kernel.time_slots
    cdef vec* L = method.L_of_stage[stage]
    if tile.has_state:
        problem.rhs(problem.shape, problem.p, t, y, method.slope[stage], L, tile.columns)
    else:
        problem.kernel.jvp(problem.shape, problem.p, L, y, method.slope[stage], tile.columns)


cdef vec step_tile(const Explicit* method, const Tile* tile, vec h) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef SmallStep small
    cdef vec error
    if problem.own_step != NULL:
        small = SmallStep(h, problem.shape, problem.p, tile.y, method.instants, tile.new, method.stage, method.L,
                          tile.columns, problem.rtol, problem.atol + 1e-300)
        error = problem.own_step(&small)
    else:
        all_stages(&TABLEAU, derivative, tile, method.stage, tile.y, h, method.slope, tile.size)
        finish(&TABLEAU, tile.new, method.fine_gap, method.coarse_gap, tile.y, h, method.slope, tile.size)
        if problem.is_patch:
            add_squares(method, tile, h)
            return splat(0)
        if TABLEAU.fixed:
            return instability(method, tile, h)
        error = error_of(method, tile, h)
    if problem.kernel.kinks and tile.has_state and tile.columns:
        return maximum(error, error_of_kinks(method, tile, h))
    return error


cdef vec attempt(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef const Explicit* method = <const Explicit*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t done = min(method.tile, columns)
    cdef Tile tile = Tile(method, y, new, done, problem.size if done == problem.k else (1 + done) * problem.rows, True)
    cdef vec worst = splat(0)
    set_times(method, step)
    while True:
        worst = maximum(worst, step_tile(method, &tile, step.h))
        if done == columns or must_stop(problem.watch):
            break
        tile.y += tile.size
        tile.new += tile.size
        tile.has_state = False
        tile.columns = min(method.tile + 1, columns - done)
        tile.size = tile.columns * problem.rows
        done += tile.columns
    if problem.shape.landmarks and not TABLEAU.fixed and not problem.is_patch:
        worst = maximum(worst, oversteps(problem, method.L, method.L_stride, TABLEAU.stages, step.h))
    return worst


cdef void step_tile_back(const Explicit* method, vec h, mask moving, vec* columns, Py_ssize_t count) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, size = count * problem.rows
    cdef int stage, later, terms
    cdef double weights[MOST_STAGES]
    cdef const vec* slopes[MOST_STAGES]
    cdef vec sum
    for stage in range(TABLEAU.stages - 1, -1, -1):
        terms = 0
        for later in range(stage + 1, TABLEAU.stages):
            weights[terms] = TABLEAU.a[later][stage]
            slopes[terms] = method.rooms[later]
            terms += TABLEAU.a[later][stage] != 0
        for i in range(size):
            sum = TABLEAU.b[stage] * columns[i]
            for later in range(terms):
                sum += weights[later] * slopes[later][i]
            method.stage[i] = h * sum
        problem.kernel.vjp(problem.shape, problem.p, method.L_of_stage[stage], method.stage, method.rooms[stage], count)
    for i in range(size):
        sum = method.rooms[0][i]
        for stage in range(1, TABLEAU.stages):
            sum += method.rooms[stage][i]
        columns[i] += keep(moving, sum)


cdef void step_back(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    cdef const Explicit* method = <const Explicit*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t done = 0
    while done < problem.k and not must_stop(problem.watch):
        step_tile_back(method, step.h, moving, columns + done * problem.rows, min(method.tile, problem.k - done))
        done += method.tile

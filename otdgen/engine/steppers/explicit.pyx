"""Any explicit Runge-Kutta method, from its tableau."""
cimport cython

from lanes cimport *
from parts cimport *

include "arena.pxi"

cdef extern from "steppers/explicit_sums.h" nogil:
    enum: MOST_STAGES
    ctypedef struct Sum:
        int terms
        double weights[MOST_STAGES]
        const vec* slopes[MOST_STAGES]
    void advance "otd_advance"(vec*, const vec*, vec, const Sum*, Py_ssize_t)
    void finish "otd_finish"(vec*, vec*, vec*, const vec*, vec, const Sum*, const double*, const Sum*, Py_ssize_t)

cdef enum:
    # The stages of this many vectors fit the first-level cache.
    TILE = 256 // LANES

# The tableau, as explicit.py packs it.
ctypedef struct Tableau:
    int64_t stages, order, fixed
    int64_t room[MOST_STAGES + 2]  # where each slope is kept, and then the two error sums
    double safety
    double a[MOST_STAGES][MOST_STAGES]
    double b[MOST_STAGES]
    double c[MOST_STAGES]
    double error[MOST_STAGES]
    double coarse[MOST_STAGES]

# The sums that end a step, over one set of slopes.
ctypedef struct Ending:
    Sum mean, coarse
    double error[MOST_STAGES]

# The part of y that goes through all the stages together.
ctypedef struct Tile:
    const vec* y
    vec* new
    Py_ssize_t columns, size
    bint has_state

ctypedef struct Explicit:
    const Problem* problem
    const Tableau* tableau
    Py_ssize_t tile  # the columns beside the state in the first tile
    vec* instants  # one for each stage
    vec* L
    Py_ssize_t L_stride  # between stages; 0 if each may overwrite the last
    vec* stage
    vec* rooms[MOST_STAGES + 2]
    vec* slope[MOST_STAGES]
    vec* fine_gap
    vec* coarse_gap
    Sum rows[MOST_STAGES]
    Ending ending, ending_of_L
    vec* kink_scratch


cdef inline void add_term(Sum* row, double weight, const vec* slope) noexcept:
    row.weights[row.terms] = weight
    row.slopes[row.terms] = slope
    row.terms += 1


cdef void set_ending(Ending* ending, const Tableau* tableau, vec** slopes) noexcept:
    cdef int stage
    for stage in range(tableau.stages):
        if tableau.b[stage] != 0 or tableau.error[stage] != 0:
            ending.error[ending.mean.terms] = tableau.error[stage]
            add_term(&ending.mean, tableau.b[stage], slopes[stage])
        if tableau.coarse[stage] != 0:
            add_term(&ending.coarse, tableau.coarse[stage], slopes[stage])


@cython.final
cdef class Method(Arena):
    cdef Explicit explicit
    cdef Stepper stepper
    cdef readonly size_t address

    def __init__(self, tableau, size_t problem, bint adjoint):
        self.explicit.problem = <const Problem*> problem
        self.explicit.tableau = <const Tableau*> address(tableau)
        self.take_memory(adjoint)
        self.set_sums()
        self.stepper.self = &self.explicit
        self.stepper.adaptive = not self.explicit.tableau.fixed
        self.stepper.first_step = first_step
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.step_back = step_back
        self.address = <size_t> &self.stepper

    cdef int take_memory(self, bint adjoint) except -1:
        cdef Explicit* method = &self.explicit
        cdef const Problem* problem = method.problem
        cdef Py_ssize_t k = problem.k, rows = problem.rows, entries = problem.shape.entries
        cdef Py_ssize_t i, stride, stages = method.tableau.stages, line = 8 // LANES
        # Columns beyond one tile reuse the Jacobians of the first, unless keeping those would take more room.
        method.tile = max(problem.shape.together, TILE // rows - 1)
        if method.tile >= k or problem.form != TANGENTS or (k - method.tile) * rows <= entries:
            method.tile = k
        method.L_stride = entries if method.tile < k or adjoint or problem.kernel.kinks else 0
        method.L = self.take(entries + (stages - 1) * method.L_stride + OVERRUN)
        method.kink_scratch = self.take(3 * (entries + OVERRUN) + rows if problem.kernel.kinks else 0)
        method.instants = self.take(stages * problem.kernel.time_slots)
        # An odd number of cache lines, or the stages would fight for the same sets.
        stride = line * ((problem.size - (k - method.tile) * rows + k + OVERRUN) // line + 1 | 1)
        method.stage = self.take((3 + stages) * stride)
        for i in range(stages + 2):
            method.rooms[i] = method.stage + (1 + i) * stride
        return 0

    cdef void set_sums(self) noexcept:
        cdef Explicit* method = &self.explicit
        cdef const Tableau* tableau = method.tableau
        cdef vec* L[MOST_STAGES]
        cdef int stage, earlier
        for stage in range(tableau.stages):
            method.slope[stage] = method.rooms[tableau.room[stage]]
            L[stage] = method.L + stage * method.L_stride
            for earlier in range(stage):
                if tableau.a[stage][earlier] != 0:
                    add_term(&method.rows[stage], tableau.a[stage][earlier], method.slope[earlier])
        method.fine_gap = method.rooms[tableau.room[tableau.stages]]
        method.coarse_gap = method.rooms[tableau.room[tableau.stages + 1]]
        set_ending(&method.ending, tableau, method.slope)
        set_ending(&method.ending_of_L, tableau, L)


include "steppers/explicit_errors.pxi"


cdef vec first_step(void* self, vec t, const vec* y, vec horizon) noexcept nogil:
    cdef const Explicit* method = <const Explicit*> self
    cdef const Problem* problem = method.problem
    cdef vec reach = splat(3) / rough_inverse_root16(splat(problem.rtol * problem.rtol))
    evaluate(problem, t, y, method.stage, method.tile)
    return at_most(reach / sqrt(squared_rate(problem, y, method.stage, method.tile)), 0.25 * horizon)


cdef vec step_factor(void* self, vec error) noexcept nogil:
    return (<const Explicit*> self).tableau.safety * rough_inverse_root16(at_least(error, splat(1e-20)))


cdef inline void set_times(const Explicit* method, const Step* step) noexcept nogil:
    """For all the stages at once, which takes the terms in time off the path that each stage waits on."""
    cdef const Kernel* kernel = method.problem.kernel
    cdef Py_ssize_t stage, slots = kernel.time_slots
    method.instants[0] = step.start
    for stage in range(1, method.tableau.stages):
        method.instants[stage * slots] = step.start + method.tableau.c[stage] * step.span
    kernel.clock(method.problem.p, method.instants, method.tableau.stages)


cdef inline void derivative(const Explicit* method, const Tile* tile, int stage, const vec* y) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef const vec* t = method.instants + stage * problem.kernel.time_slots
    cdef vec* L = method.L + stage * method.L_stride
    if tile.has_state:
        problem.rhs(problem.shape, problem.p, t, y, method.slope[stage], L, tile.columns)
    else:
        problem.kernel.jvp(problem.shape, problem.p, L, y, method.slope[stage], tile.columns)


cdef vec step_tile(const Explicit* method, const Tile* tile, vec h) noexcept nogil:
    cdef const Ending* ending = &method.ending
    cdef int stage
    derivative(method, tile, 0, tile.y)
    for stage in range(1, method.tableau.stages):
        advance(method.stage, tile.y, h, &method.rows[stage], tile.size)
        derivative(method, tile, stage, method.stage)
    finish(tile.new, method.fine_gap, method.coarse_gap, tile.y, h, &ending.mean, ending.error, &ending.coarse,
           tile.size)
    if method.tableau.fixed:
        return instability(method, tile, h)
    if method.problem.kernel.kinks and tile.has_state and tile.columns:
        return maximum(error_of(method, tile, h), error_of_kinks(method, tile, h))
    return error_of(method, tile, h)


cdef vec attempt(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef const Explicit* method = <const Explicit*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t done = min(method.tile, columns)
    cdef Tile tile = Tile(y, new, done, problem.size if done == problem.k else (1 + done) * problem.rows, True)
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
    return worst


cdef void step_tile_back(const Explicit* method, vec h, mask moving, vec* columns, Py_ssize_t count) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef const Tableau* tableau = method.tableau
    cdef Py_ssize_t i, size = count * problem.rows
    cdef int stage, later
    cdef Sum row
    cdef vec sum
    for stage in range(tableau.stages - 1, -1, -1):
        row.terms = 0
        for later in range(stage + 1, tableau.stages):
            row.weights[row.terms] = tableau.a[later][stage]
            row.slopes[row.terms] = method.rooms[later]
            row.terms += tableau.a[later][stage] != 0
        for i in range(size):
            sum = tableau.b[stage] * columns[i]
            for later in range(row.terms):
                sum += row.weights[later] * row.slopes[later][i]
            method.stage[i] = h * sum
        problem.kernel.vjp(problem.shape, problem.p, method.L + stage * method.L_stride, method.stage,
                           method.rooms[stage], count)
    for i in range(size):
        sum = method.rooms[0][i]
        for stage in range(1, tableau.stages):
            sum += method.rooms[stage][i]
        columns[i] += keep(moving, sum)


cdef void step_back(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    cdef const Explicit* method = <const Explicit*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t done = 0
    while done < problem.k and not must_stop(problem.watch):
        step_tile_back(method, step.h, moving, columns + done * problem.rows, min(method.tile, problem.k - done))
        done += method.tile

"""A stabilised explicit method, for large systems whose fast rates are real. It needs no matrix.

A damped Chebyshev step of s stages is of first order, and stable for h |rate| up to nearly s^2. Chain i takes i such
substeps across the step, and the ends of the chains are extrapolated to a substep of zero. Each column is held to
rtol of its own length, so one that decays fast is followed with short steps, and never just damped.
"""
cimport cython
from libc.string cimport memcpy, memset

from lanes cimport *
from parts cimport *

include "arena.pxi"

cdef enum:
    CHAINS = 6  # and the order
    SUBSTEPS = CHAINS * (CHAINS + 1) // 2
    # The transpose keeps the Jacobians of one substep. Their room bounds the stages, within these limits.
    JACOBIAN_VECTORS = (64 << 20) // (8 * LANES)  # 64 MB
    FEWEST_STAGES_ALLOWED = 48
    MOST_STAGES_ALLOWED = 1000

# With less damping than this, the extrapolation's weights would lift a fast mode above 1.
cdef double DAMPING = 2.08
cdef double REACH = 0.92  # the stable h |rate|, over s^2
cdef double MARGIN = 1.15  # on the estimate of the fastest rate

ctypedef struct Chebyshev:
    const Problem* problem
    Py_ssize_t most_stages
    Py_ssize_t stages  # the most that any lane takes in this step
    # For each stage: its move is momentum * the move before + gain * h * the slope at the time `node`.
    vec* momentum
    vec* gain
    vec* node
    vec* instant
    vec* L  # for each stage, if the transpose is wanted
    vec* samples  # L across the last chain, if the system has kinks or landmarks
    vec* starts  # the state before each substep, if the transpose is wanted
    vec* chain
    vec* move
    vec* slope
    vec* gap
    vec* sum


@cython.final
cdef class Method(Arena):
    cdef Chebyshev chebyshev
    cdef Stepper stepper
    cdef readonly size_t address

    def __init__(self, size_t problem, bint adjoint):
        self.chebyshev.problem = <const Problem*> problem
        self.take_memory(adjoint)
        self.stepper.self = &self.chebyshev
        self.stepper.adaptive = True
        self.stepper.first_step = first_step
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.step_back = step_back
        self.address = <size_t> &self.stepper

    cdef int take_memory(self, bint adjoint) except -1:
        cdef Chebyshev* method = &self.chebyshev
        cdef const Problem* problem = method.problem
        cdef Py_ssize_t entries = problem.shape.entries, size = problem.size + problem.k + OVERRUN
        method.most_stages = min(max(JACOBIAN_VECTORS // (entries + 1), FEWEST_STAGES_ALLOWED), MOST_STAGES_ALLOWED)
        method.momentum = self.take(method.most_stages)
        method.gain = self.take(method.most_stages)
        method.node = self.take(method.most_stages)
        method.instant = self.take(problem.kernel.time_slots)
        method.L = self.take(entries * (method.most_stages if adjoint else 1) + OVERRUN)
        if problem.kernel.kinks or problem.shape.landmarks:
            method.samples = self.take((CHAINS + 1) * entries + OVERRUN)
        if adjoint:
            method.starts = self.take(SUBSTEPS * problem.rows)
            method.sum = self.take(size)
        method.chain = self.take(size)
        method.move = self.take(size)
        method.slope = self.take(size)
        method.gap = self.take(size)
        return 0


include "steppers/chebyshev_errors.pxi"


cdef vec first_step(void* self, vec t, const vec* y, vec horizon) noexcept nogil:
    cdef const Chebyshev* method = <const Chebyshev*> self
    cdef const Problem* problem = method.problem
    evaluate(problem, t, y, method.slope, problem.k)
    return at_most(splat(0.1) / sqrt(squared_rate(problem, y, method.slope, problem.k)), 0.25 * horizon)


cdef vec step_factor(void* self, vec error) noexcept nogil:
    return 0.85 * exp(log(at_least(error, splat(1e-20))) * (-0.5 / CHAINS))


cdef inline double weight_of(int chain, int first) noexcept nogil:
    """In the extrapolation from the chains `first` and up."""
    cdef double weight = chain >= first
    cdef int other
    for other in range(first, CHAINS + 1):
        if other != chain:
            weight *= chain / <double> (chain - other)
    return weight


cdef void plan_stages(Chebyshev* method, vec stages) noexcept nogil:
    """From the Chebyshev polynomials just beyond 1. A lane that has taken all its stages gets zeros."""
    cdef vec argument = 1.0 + splat(DAMPING) / (stages * stages)
    cdef vec before = splat(1), now = argument, after, move = splat(1) / argument, reached = move
    cdef mask working = every_lane()
    cdef Py_ssize_t stage = 1
    method.momentum[0], method.gain[0], method.node[0] = splat(0), move, splat(0)
    while lane_bits(less(splat(stage), stages)):
        working = less(splat(stage), stages)
        after = select(working, 2.0 * argument * now - before, now)
        method.momentum[stage] = keep(working, before / after)
        method.gain[stage] = keep(working, 2.0 * now / after)
        method.node[stage] = reached
        move = method.momentum[stage] * move + method.gain[stage]
        reached += move
        before, now = now, after
        stage += 1
    method.stages = stage
    for stage in range(method.stages):
        method.gain[stage] /= reached
        method.node[stage] /= reached


cdef inline void find_slope(const Chebyshev* method, vec t, const vec* y, vec* L, Py_ssize_t columns) noexcept nogil:
    cdef const Problem* problem = method.problem
    method.instant[0] = t
    problem.kernel.clock(problem.p, method.instant, 1)
    problem.rhs(problem.shape, problem.p, method.instant, y, method.slope, L, columns)


cdef void substep(const Chebyshev* method, const Step* step, int chain, int index, vec* y, Py_ssize_t columns,
                  Py_ssize_t L_stride) noexcept nogil:
    """In place. Moves are summed, since the usual three-term recurrence would amplify rounding s times more."""
    cdef Py_ssize_t i, stage, size = (1 + columns) * method.problem.rows
    cdef (vec*) move = method.move, slope = method.slope
    cdef vec momentum, gain, t
    cdef mask working
    memset(move, 0, size * sizeof(vec))
    for stage in range(method.stages):
        if must_stop(method.problem.watch):
            return
        t = step.start + (method.node[stage] + <double> index) * step.span * (1.0 / chain)
        find_slope(method, t, y, method.L + stage * L_stride, columns)
        working = less(splat(0), method.gain[stage])
        momentum, gain = method.momentum[stage], method.gain[stage] * step.h * (1.0 / chain)
        for i in range(size):
            move[i] = keep(working, momentum * move[i] + gain * slope[i])
            y[i] += move[i]


cdef inline vec* start_of(const Chebyshev* method, int chain, int index) noexcept nogil:
    return method.starts + (chain * (chain - 1) // 2 + index) * method.problem.rows


cdef void run_chain(const Chebyshev* method, const Step* step, int chain, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t entries = method.problem.shape.entries
    cdef int index
    for index in range(chain + 1):
        if chain == CHAINS and method.samples != NULL:
            find_slope(method, step.start + (index / <double> chain) * step.span, method.chain,
                       method.samples + index * entries, 0)
        if index < chain:
            if method.starts != NULL:
                memcpy(start_of(method, chain, index), method.chain, method.problem.rows * sizeof(vec))
            substep(method, step, chain, index, method.chain, columns, 0)


cdef vec attempt(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    """The number of stages follows from the state and the step alone, so a sweep repeats it."""
    cdef Chebyshev* method = <Chebyshev*> self
    cdef Py_ssize_t i, size = (1 + columns) * method.problem.rows
    cdef vec needed, change, error
    cdef double weight, gap_weight
    cdef int chain
    find_slope(method, step.start, y, method.L, 0)
    needed = fastest_rate(method.problem, method.L, splat(0), method.chain, method.move)
    needed = sqrt((MARGIN / REACH) * absolute(step.h) * needed)
    needed = select(finite(needed), needed, splat(0))
    plan_stages(method, at_most(ceiling(needed + 0.01), splat(method.most_stages)))
    memset(new, 0, size * sizeof(vec))
    memset(method.gap, 0, size * sizeof(vec))
    for chain in range(1, CHAINS + 1):
        memcpy(method.chain, y, size * sizeof(vec))
        run_chain(method, step, chain, columns)
        weight = weight_of(chain, 1)
        gap_weight = weight - weight_of(chain, 2)
        for i in range(size):
            change = method.chain[i] - y[i]
            new[i] += weight * change
            method.gap[i] += gap_weight * change
    for i in range(size):
        new[i] += y[i]
    error = error_of(method, step, y, new, columns)
    # Where the stages have run out, the next step is made to fit them.
    return maximum(error, power(needed * (1.0 / method.most_stages), splat(4 * CHAINS)))


cdef void substep_back(const Chebyshev* method, vec h, vec* columns) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, stage, size = problem.k * problem.rows
    cdef (vec*) move = method.move, slope = method.slope
    cdef vec momentum, gain
    cdef mask working
    memcpy(move, columns, size * sizeof(vec))
    for stage in range(method.stages - 1, -1, -1):
        if must_stop(problem.watch):
            return
        problem.kernel.vjp(problem.shape, problem.p, method.L + stage * problem.shape.entries, move, slope, problem.k)
        working = less(splat(0), method.gain[stage])
        momentum, gain = method.momentum[stage], method.gain[stage] * h
        for i in range(size):
            columns[i] += keep(working, gain * slope[i])
            move[i] = momentum * move[i] + columns[i]


cdef void step_back(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    cdef const Chebyshev* method = <const Chebyshev*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, size = problem.k * problem.rows
    cdef double weight
    cdef int chain, index
    memset(method.sum, 0, size * sizeof(vec))
    for chain in range(1, CHAINS + 1):
        memcpy(method.chain, columns, size * sizeof(vec))
        for index in range(chain - 1, -1, -1):
            memcpy(method.gap, start_of(method, chain, index), problem.rows * sizeof(vec))
            substep(method, step, chain, index, method.gap, 0, problem.shape.entries)
            substep_back(method, step.h * (1.0 / chain), method.chain)
        weight = weight_of(chain, 1)
        for i in range(size):
            method.sum[i] += weight * (method.chain[i] - columns[i])
    for i in range(size):
        columns[i] += keep(moving, method.sum[i])

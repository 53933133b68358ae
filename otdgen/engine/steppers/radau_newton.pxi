# One step of collocation, by simplified Newton iteration. It serves the state and then each column in turn.
# Time is counted in steps here: every slope and Jacobian has been multiplied by h.

cdef enum:
    MOST_ITERATIONS = 12
    START = -1  # of the step, where a stage is asked for
    MIDDLE = STAGES // 2
    END = STAGES - 1

cdef double CONVERGED = 1e-4  # the square of what Newton may leave undone, in units of rtol
cdef double EPSILON = 2.2e-16
cdef double NOISE = 1e-13  # what rounding may leave, as a share of a number
cdef double FAILED = 1e4  # a squared error that about halves the step

ctypedef struct Collocation:
    # The equation: its slopes at all stages from the `moves`, and its Jacobian at one stage.
    const void* context
    void (*find_slopes)(const void* context, const vec* moves, vec* slopes) noexcept nogil
    void (*find_jacobian)(const void* context, const vec* moves, int stage, vec* jacobian) noexcept nogil
    Py_ssize_t size
    vec* start_slope
    # Newton aims for the strict tolerances, and may settle for the lenient ones if rounding stops it.
    vec* per_strict
    vec* lenient

    vec* moves  # the solution: (size, STAGES), from the start of the step
    vec* error  # of the last stage
    vec* modes  # the moves, in the basis that decouples Newton's equations
    vec* change
    vec* jacobian
    Lu at_start  # for the real shift, which also filters the error
    Lu lu[MIDDLE + 1]


cdef int take_collocation(Collocation* it, Arena arena, Py_ssize_t most) except -1:
    cdef int shift
    it.start_slope = arena.take(most)
    it.per_strict = arena.take(most)
    it.lenient = arena.take(most)
    it.error = arena.take(most)
    it.moves = arena.take(most * STAGES)
    it.modes = arena.take(most * STAGES)
    it.change = arena.take(most * STAGES)
    it.jacobian = arena.take(most * most)
    take_lu(&it.at_start, arena, most)
    for shift in range(MIDDLE + 1):
        take_lu(it.lu + shift, arena, most)
    return 0


cdef inline vec power_of_error(vec ratio) noexcept nogil:
    """The squared error that makes the next step shorter by this ratio."""
    cdef vec power = ratio
    for _ in range(STAGES):
        power *= ratio
    return at_most(power * power, splat(1e100))


cdef inline void factor_all(Collocation* it, int stage, Lu* real) noexcept nogil:
    cdef int shift
    it.find_jacobian(it.context, it.moves, stage, it.jacobian)
    factor_real(real, it.jacobian, it.size, SHIFTS[0])
    for shift in range(1, MIDDLE + 1):
        factor_complex(it.lu + shift, it.jacobian, it.size, SHIFTS[2 * shift - 1], SHIFTS[2 * shift])


cdef inline vec iterate(Collocation* it, const Lu* real, mask working) noexcept nogil:
    """Returns the squared change, in units of the strict tolerances."""
    cdef Py_ssize_t i, size = it.size
    cdef (vec*) change = it.change, modes = it.modes
    cdef vec square, strict = splat(0)
    cdef int shift, stage
    it.find_slopes(it.context, it.moves, change)
    for i in range(size):
        mix(change + i * STAGES, TO_MODES, change + i * STAGES)
        subtract_shifted(change + i * STAGES, modes + i * STAGES)
    solve_real(real, change, STAGES)
    for shift in range(1, MIDDLE + 1):
        solve_complex(it.lu + shift, change + 2 * shift - 1)
    for i in range(size):
        square = add_where(working, modes + i * STAGES, change + i * STAGES)
        mix(it.moves + i * STAGES, TO_STAGES, modes + i * STAGES)
        strict += square * it.per_strict[i] * it.per_strict[i]
    return strict


cdef vec trouble_of_stall(const Collocation* it) noexcept nogil:
    """None if the last change is within the lenient tolerances, and NaN if it is not finite."""
    cdef Py_ssize_t i
    cdef vec allowed, sum = splat(0)
    for i in range(it.size):
        allowed = 0.1 * it.lenient[i] + NOISE * absolute(it.moves[i * STAGES + END])
        sum += dot(it.change + i * STAGES, it.change + i * STAGES, STAGES, False) / (allowed * allowed)
    return keep(~less(sum, splat(1)), FAILED + 0.0 * sum)


cdef inline void linearise(Collocation* it) noexcept nogil:
    """At the start of the step."""
    factor_all(it, START, &it.at_start)


cdef vec collocate(Collocation* it, mask wanted) noexcept nogil:
    """After linearise(), find the moves and their error. Returns a squared error for the trouble that Newton had."""
    cdef Py_ssize_t i
    cdef vec change, before, pace, trouble = splat(0)
    cdef mask done, stalled, working = wanted
    cdef int iteration
    memset(it.moves, 0, it.size * STAGES * sizeof(vec))
    memset(it.modes, 0, it.size * STAGES * sizeof(vec))
    before = iterate(it, &it.at_start, working)
    # The first guess tells where the middle of the step is, and the Jacobian there fits every stage better.
    factor_all(it, MIDDLE, it.lu)
    for iteration in range(1, MOST_ITERATIONS):
        change = iterate(it, it.lu, working)
        # The squared contraction. That of the first guess says little about what follows.
        pace = change / (before + 1e-300) if iteration > 1 else splat(0.25)
        done = less(change * at_most(4.0 * pace, splat(1)), splat(CONVERGED))
        stalled = ~done & ~less(pace, splat(0.5)) if iteration + 1 < MOST_ITERATIONS else ~done
        trouble = select(working & done, power_of_error(splat(iteration / <double> MOST_ITERATIONS)), trouble)
        if lane_bits(working & stalled):
            trouble = select(working & stalled, trouble_of_stall(it), trouble)
        working &= ~done & ~stalled
        if not lane_bits(working):
            break
        before = change
    for i in range(it.size):
        it.error[i] = it.start_slope[i] - weigh(START_SLOPE, it.moves + i * STAGES)
    solve_real(&it.at_start, it.error, 1)
    return trouble


cdef mask outgrows(Collocation* it, vec* jacobian, double most_growth) noexcept nogil:
    """Where an eigenvalue grows by more than the step can follow. An implicit method would damp it, and see no error.

    Unknowns that stay exactly where they are lie in an invariant subspace, and cannot grow. The Jacobian at
    the end of the step is left in `jacobian`.
    """
    cdef Py_ssize_t i, j, size = it.size
    cdef mask moved
    it.find_jacobian(it.context, it.moves, END, jacobian)
    for i in range(size):
        moved = ~equal(it.moves[i * STAGES + END], splat(0))
        for j in range(size):
            it.jacobian[i * size + j] = keep(moved, jacobian[i * size + j])
    return factor_real(it.lu, it.jacobian, size, most_growth)

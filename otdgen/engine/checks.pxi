# What can be told cheaply about the accuracy of a run, beyond the error of each step.

# An error of one tolerance in the trajectory shows in log σ₁ as at most about this much times σ₁.
cdef double DRIFT = 15
# A step this much shorter than the longest so far may hold a jump of f.
cdef double CRAMPED = 0.02
# Two columns' entries overlap by less than the first only in separate parts of a system. Up to the second, the overlap
# may itself be what Gram-Schmidt's rounding has left.
cdef double SEPARATE = 1e-18, NOISY = 1e-11
cdef double SMALL_GAIN = 8  # in powers of two
# This many make 1e-4 of a thousand roundings. One iteration of a map may cost several, and a step hides part of a gain.
cdef double MOST_GAIN = 29

ctypedef struct Signs:
    # The gradient's largest scale, as a power of two: its least, its greatest since, and the most that it has
    # risen and then fallen again.
    vec low, peak, hump
    vec longest_step, worst_error, steps  # of the accepted steps
    vec grazing  # the greatest doubt about the size of a jump, as a share of it

cdef enum:
    SIGNS = 7  # its vectors


cdef inline void reset_signs(Signs* signs, int lane, bint along) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(SIGNS):
        set_lane(<vec*> signs + i, lane, along, 0)


cdef inline void note_scale(Signs* signs, const Factors* factors) noexcept nogil:
    cdef vec level = factors.exponent[0]
    cdef Py_ssize_t i
    for i in range(1, factors.problem.k):
        level = at_least(level, factors.exponent[i])
    signs.hump = at_least(signs.hump, signs.peak - at_least(level, signs.low))
    signs.peak = select(less(level, signs.low), level, at_least(signs.peak, level))
    signs.low = at_most(signs.low, level)


cdef inline vec exposure(const Problem* problem, const vec* a, const vec* b) noexcept nogil:
    """As a power of two, the share of one column's errors that can lie along the other.

    It is small where the states differ much in size, and nothing between separate parts of a system.
    """
    cdef Py_ssize_t row
    cdef vec shared = splat(0)
    for row in range(problem.rows):
        shared += absolute(a[row] * b[row])
    shared = total(shared, problem.along)
    cdef vec power = keep(less(splat(NOISY), shared), exponent(at_most(4.0 * shared, splat(1))))
    return select(less(shared, splat(SEPARATE)), splat(-INFINITY), power)


cdef inline vec gain_on(const Factors* factors, const vec* Q, Py_ssize_t i, Py_ssize_t j, vec* widest,
                        mask due) noexcept nogil:
    """How far column j has caught up with column i, in powers of two, from the `widest` gap so far."""
    cdef const Problem* problem = factors.problem
    cdef vec gap = at_least(factors.exponent[i] - factors.exponent[j], splat(0))
    # A gap that is no wider than before, or narrow, needs no look at the columns.
    cdef mask wider = due & less(at_least(widest[0], splat(SMALL_GAIN)), gap)
    if lane_bits(wider):
        widest[0] = at_least(widest[0], keep(wider, gap + exposure(problem, Q + i * problem.rows, Q + j * problem.rows)))
    return keep(less(splat(0.5 * GONE), factors.exponent[j]), widest[0] - gap)


cdef inline void note_gains(const Factors* factors, const vec* Q, mask due) noexcept nogil:
    """A column that catches up with a heavier one magnifies by as much whatever error that has made along it.

    Each is held against the first and against its neighbour: all pairs would cost as much as Gram-Schmidt.
    """
    cdef Py_ssize_t j
    cdef vec most = splat(0)
    for j in range(1, factors.problem.k):
        most = at_least(most, gain_on(factors, Q, 0, j, factors.behind_first + j, due))
        if j > 1:
            most = at_least(most, gain_on(factors, Q, j - 1, j, factors.behind_neighbour + j, due))
    factors.most_gained[0] = at_least(factors.most_gained[0], keep(due, most))


cdef inline void note_step(Signs* signs, mask accepted, vec h, vec error) noexcept nogil:
    signs.longest_step = at_least(signs.longest_step, keep(accepted, h))
    signs.worst_error = at_least(signs.worst_error, keep(accepted, error))
    signs.steps += keep(accepted, splat(1))


cdef inline vec step_error(const Signs* signs, const Problem* problem, const Stepper* stepper) noexcept nogil:
    """The relative error of one step."""
    if stepper == NULL or stepper.relative_error == NULL:
        return splat(problem.rtol)
    return stepper.relative_error(stepper.self, signs.worst_error)


cdef inline vec magnification(const Signs* signs, const Factors* factors) noexcept nogil:
    """Of an error in the gradient. One made on top of a hump is large, and lies along no direction that shrinks."""
    return power_of_two(at_most(at_least(2.0 * signs.hump, factors.most_gained[0]), splat(1000)))


cdef inline mask lost_to_rounding(const Signs* signs, const Factors* factors) noexcept nogil:
    """For a map, which no tighter run can mend. An average over very many iterations forgives it."""
    return less(at_least(1e-3 * signs.steps, splat(MOST_GAIN)), factors.most_gained[0])


cdef inline vec expected_drift(const Signs* signs, vec error) noexcept nogil:
    """In log σ₁, from a trajectory that leaves for its neighbour, and from the sum of the steps' errors."""
    cdef vec rise = at_least(signs.peak + 1.0 - signs.low, signs.hump)
    cdef vec drift = DRIFT * error * power_of_two(at_most(rise, splat(1000)))
    return at_most(drift, LOG_2 * rise) + (error + 1e-15) * signs.steps


cdef mask has_jumped(const Problem* problem, vec t, const vec* start, const vec* end, vec* room,
                     double horizon) noexcept nogil:
    """Where f changes from one state to the other by far more than L explains, and enough to matter.

    `room` holds five columns.
    """
    cdef Py_ssize_t i, rows = problem.rows
    cdef (vec*) y = room, change = room + 4 * rows, dy = room + 2 * rows
    cdef vec explained = splat(0), jump, speed, allowed
    cdef bint along = problem.along
    cdef int side
    for side in range(2):
        for i in range(rows):
            y[i] = end[i] if side else start[i]
            y[rows + i] = end[i] - start[i]
        evaluate(problem, t, y, dy, 1)
        explained += sqrt(dot(dy + rows, dy + rows, rows, along))
        for i in range(rows):
            change[i] = dy[i] - change[i] if side else dy[i]
    jump = sqrt(dot(change, change, rows, along))
    speed = sqrt(dot(dy, dy, rows, along))
    allowed = problem.atol + problem.rtol * sqrt(dot(end, end, rows, along))
    return less(4.0 * explained + 1e-5 * speed + allowed / splat(horizon), jump)

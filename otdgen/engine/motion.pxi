# What the lanes carry from step to step: the state, its columns and their Factors.

cdef enum:
    # With more columns than this, orthonormalising costs several steps, so they may collapse further.
    FEW_COLUMNS = 16

ctypedef struct Motion:
    const Problem* problem
    const Stepper* stepper
    vec* y
    vec* trial  # the end of the step being attempted, and scratch between steps
    Factors factors
    Signs signs
    vec interval, waited  # in steps: between orthonormalisations, and since the last


cdef int take_motion(Motion* motion, Call call, bint adjoint) except -1:
    cdef Stepper* stepper = call.start_stepper(adjoint)
    stepper.factors = &motion.factors
    motion.problem = &call.problem
    motion.stepper = stepper
    motion.y = call.take(call.problem.size + OVERRUN)
    motion.trial = call.take(call.problem.size + OVERRUN)
    motion.interval = motion.waited = splat(0)
    memset(&motion.signs, 0, sizeof(Signs))
    return take_factors(&motion.factors, call)


cdef void load_point(Motion* motion, const Points* points, Py_ssize_t point, int lane) noexcept nogil:
    """Start a lane on a point: its parameters, its state and its columns."""
    cdef const Problem* problem = motion.problem
    cdef Py_ssize_t i, n = problem.n, k = problem.k, rows = problem.rows
    cdef bint along = problem.along
    load_parameters(problem, points, point, lane)
    load_column(motion.y, points.states + point * n, n, lane, along)
    if points.columns == NULL:
        load_identity(motion.y + rows, k, rows, lane, along)
    else:
        for i in range(k):
            load_column(motion.y + (1 + i) * rows, points.columns + (point * k + i) * n, n, lane, along)
    if problem.form == MODES_AND_PHI:
        for i in range(k * k):
            set_lane(motion.y + (1 + k) * rows + i, lane, along, i % (k + 1) == 0)
    reset_factors(&motion.factors, lane)
    reset_signs(&motion.signs, lane, along)
    set_lane(&motion.interval, lane, along, 4 if problem.form == TANGENTS and not motion.stepper.collapses else 1)
    set_lane(&motion.waited, lane, along, 0)


cdef inline vec attempt(const Motion* motion, const Step* step) noexcept nogil:
    return motion.stepper.attempt(motion.stepper.self, step, motion.y, motion.trial, motion.problem.k)


cdef inline void commit(Motion* motion, mask accepted) noexcept nogil:
    cdef Py_ssize_t i
    cdef (vec*) y = motion.y, trial = motion.trial
    if lane_bits(~accepted) == 0:
        motion.y, motion.trial = trial, y
    elif lane_bits(accepted):
        for i in range(motion.problem.size):
            y[i] = select(accepted, trial[i], y[i])


cdef void fold_phi(const Motion* motion, mask due) noexcept nogil:
    """U becomes U Phi and Phi the identity, which leaves their product, the gradient, as it was."""
    cdef Py_ssize_t a, b, i, k = motion.problem.k, rows = motion.problem.rows
    cdef (vec*) U = motion.y + rows, Phi = U + k * rows, product = motion.trial + rows
    memset(product, 0, k * rows * sizeof(vec))
    for a in range(k):
        for b in range(k):
            subtract(product + b * rows, -Phi[a * k + b], U + a * rows, rows)
            Phi[a * k + b] = splat(a == b)
    for i in range(k * rows):
        U[i] = select(due, product[i], U[i])


cdef inline void adapt_interval(Motion* motion, mask due, vec collapse) noexcept nogil:
    cdef bint few = motion.problem.k <= FEW_COLUMNS
    cdef double allowed = 1e3 if few else 1e5  # as a squared cotangent
    cdef vec longer = at_most(2.0 * motion.interval, splat(8 if few else 16))
    cdef vec shorter = select(less(collapse, splat(100 * allowed)), ceiling(0.5 * motion.interval), splat(1))
    motion.interval = select(due & less(collapse * collapse, splat(allowed)), longer, motion.interval)
    motion.interval = select(due & less(splat(allowed), collapse), shorter, motion.interval)


cdef inline void after_step(Motion* motion, mask accepted) noexcept nogil:
    """Orthonormalise as often as the columns collapse: step control sees only the directions that they span."""
    cdef int form = motion.problem.form
    cdef vec* Q = motion.y + motion.problem.rows
    cdef vec collapse
    cdef mask due
    motion.waited += keep(accepted, splat(1))
    due = accepted & less_equal(motion.interval, motion.waited)
    if motion.stepper.carry != NULL:
        motion.stepper.carry(motion.stepper.self, accepted)
        due = accepted if form == TANGENTS else ~every_lane()  # it keeps OTD modes orthonormal itself
    if not lane_bits(due):
        return
    motion.waited = keep(~due, motion.waited)
    if form == MODES:  # the OTD modes keep their order
        orthonormalise(&motion.factors, Q, due)
        return
    if form == MODES_AND_PHI:
        fold_phi(motion, due)
    pivot(&motion.factors, Q, due)
    collapse = orthonormalise(&motion.factors, Q, due)
    rebalance(&motion.factors, Q, due)
    note_scale(&motion.signs, &motion.factors)
    if form == TANGENTS and not motion.stepper.collapses:
        adapt_interval(motion, due, collapse)

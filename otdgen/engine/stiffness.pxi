# Noticing that an explicit method's steps are far shorter than anything but a fast decay would need.
# Every measure here is a change over one step, so none depends on the unit of time.

cdef enum:
    LOOK_STEPS = 256  # between looks
    LOOK_AGAIN_STEPS = 32  # after a look that found stiffness
    LOOKS_NEEDED = 4  # in a row, since any trajectory may pass a saddle slowly

# The least h |rate| at which the fastest mode can be what holds the step.
cdef double HOLDS_STEP = 0.02
# A shift by half the fastest rate leaves no more than this share of it, if the fast rates are near the real axis.
cdef double NEARLY_REAL = 0.6

# When the stiff stepper would be the faster, as Python's Switch gives it.
ctypedef struct Switch:
    bint enabled
    bint is_implicit
    double least_steps
    double most_change
    vec* room  # four columns


cdef int take_switch(Switch* switch, Call call, given) except -1:
    switch.enabled = given is not None
    if switch.enabled:
        switch.is_implicit = given.is_implicit
        switch.least_steps = given.least_steps
        switch.most_change = given.most_change
        switch.room = call.take(4 * (call.problem.rows + OVERRUN))
    return 0


cdef inline double length_in(const Problem* problem, const vec* column, int lane) noexcept nogil:
    cdef vec length = sqrt(dot(column, column, problem.rows, problem.along))
    return get(&length, lane)


cdef double state_change(const Motion* motion, const Switch* switch, int lane, vec t, vec h) noexcept nogil:
    """The root of the path's relative bend over a step. L is left as it is at the end of that step."""
    cdef const Problem* problem = motion.problem
    cdef Py_ssize_t i, rows = problem.rows
    cdef (vec*) f = switch.room, ahead = f + rows + OVERRUN, bend = ahead + rows + OVERRUN
    cdef vec size
    evaluate(problem, t, motion.y, f, 0)
    for i in range(rows):
        ahead[i] = motion.y[i] + h * f[i]
    evaluate(problem, t + h, ahead, bend, 0)
    for i in range(rows):
        bend[i] = h * (bend[i] - f[i]) / (problem.atol + 1e-300 + problem.rtol * absolute(motion.y[i]))
    # At the edge of stability, the errors in the fast modes alone bend it by some hundred tolerances.
    size = sqrt(dot(bend, bend, rows, problem.along) / splat(problem.n)) - 300.0
    size = sqrt(problem.rtol * at_least(size, splat(0)))
    return get(&size, lane)


cdef double column_change(Motion* motion, const Switch* switch, int lane, vec t, vec h, Py_ssize_t k) noexcept nogil:
    """Of the fastest among the first k columns. An implicit method need follow only their turning."""
    cdef const Problem* problem = motion.problem
    cdef Py_ssize_t i, j, rows = problem.rows
    cdef (vec*) Q = motion.y + rows, images = motion.trial + rows
    cdef vec chosen = splat(0)
    cdef double most = 0
    if switch.is_implicit and problem.form == TANGENTS:
        set_lane(&chosen, lane, problem.along, 1)
        orthonormalise(&motion.factors, Q, less(splat(0), chosen))
    evaluate(problem, t, motion.y, motion.trial, k)
    for j in range(k):
        for i in range((k if problem.form == MODES else j + 1) if switch.is_implicit else 0):
            subtract(images + j * rows, dot(images + j * rows, Q + i * rows, rows, problem.along), Q + i * rows, rows)
        most = max(most, length_in(problem, images + j * rows, lane) / length_in(problem, Q + j * rows, lane))
    return fabs(get(&h, lane)) * most - 30 * problem.rtol


cdef bint is_stiff_now(Motion* motion, const Switch* switch, int lane, double elapsed, double step,
                       bint desperate) noexcept nogil:
    """The cheapest tests come first. A `desperate` lane cannot finish as it is, so its later columns may turn."""
    cdef const Problem* problem = motion.problem
    cdef Py_ssize_t rows = problem.rows
    cdef (vec*) mode = switch.room + 3 * (rows + OVERRUN), image = switch.room, later = image + rows + OVERRUN
    cdef vec t = problem.t0[0] + problem.direction * elapsed, h = splat(problem.direction * step), rate, shifted
    cdef Py_ssize_t judged = problem.wanted
    if switch.is_implicit:
        judged = min(problem.k, 1) if desperate else problem.k
    if not state_change(motion, switch, lane, t, h) < switch.most_change:
        return False
    rate = fastest_rate(problem, problem.L, splat(0), mode, image)
    if not step * get(&rate, lane) > HOLDS_STEP:
        return False
    problem.kernel.jvp(problem.shape, problem.p, problem.L, mode, later, 1)
    if not column_change(motion, switch, lane, t, h, judged) < switch.most_change:
        return False
    problem.kernel.jvp(problem.shape, problem.p, problem.L, mode, image, 1)
    subtract(later, splat(1), image, rows)
    if not length_in(problem, later, lane) < switch.most_change * length_in(problem, image, lane):
        return False
    if switch.is_implicit:
        return True
    shifted = fastest_rate(problem, problem.L, 0.5 * problem.direction * rate, mode, image)
    return get(&shifted, lane) < NEARLY_REAL * get(&rate, lane)

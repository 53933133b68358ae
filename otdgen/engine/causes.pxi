# Naming the cause when a lane cannot go on.

cdef double largest(const Problem* problem, const vec* column, int lane) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(problem.n):
        size = max(size, fabs(entry(column, i, lane, problem.along)[0]))
    return size


cdef double largest_at_start(const Problem* problem, const double* start) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(problem.n):
        size = max(size, fabs(start[i]))
    return size


cdef double largest_speed(const Motion* motion, int lane, double elapsed) noexcept nogil:
    cdef const Problem* problem = motion.problem
    evaluate(problem, problem.t0[0] + problem.direction * elapsed, motion.y, motion.trial, 0)
    return largest(problem, motion.trial, lane)


cdef bint has_escaped(const Motion* motion, const double* start, int lane) noexcept nogil:
    cdef const Problem* problem = motion.problem
    return largest(problem, motion.y, lane) > 1e4 * (problem.atol / problem.rtol + largest_at_start(problem, start))


cdef bint at_singularity(const Motion* motion, const double* start, int lane, double elapsed, vec* room) noexcept nogil:
    """Whether a divisor, or what is under a root or a logarithm, has all but vanished since the start.

    `room` holds a column, and then a vector for each landmark.
    """
    cdef const Problem* problem = motion.problem
    cdef Py_ssize_t i, count = problem.shape.landmarks
    cdef const vec* marks = problem.L + problem.shape.entries - 2 * count
    cdef vec* at_start = room + problem.rows
    cdef mask vanished = ~every_lane()
    load_column(room, start, problem.n, lane, problem.along)
    evaluate(problem, problem.t0[0], room, motion.trial, 0)
    for i in range(count):
        at_start[i] = absolute(marks[2 * i])
    evaluate(problem, problem.t0[0] + problem.direction * elapsed, motion.y, motion.trial, 0)
    for i in range(count):
        vanished |= equal(marks[2 * i + 1], splat(ROOT)) & less(absolute(marks[2 * i]), 1e-6 * at_start[i])
    return lane_bits(vanished) != 0 if problem.along else is_true(vanished, lane)


cdef Status why_no_step(const Motion* motion, const double* start, int lane, double elapsed,
                        double error, vec* room) noexcept nogil:
    """For a lane whose step has shrunk to nothing or, at a fixed size, has failed."""
    cdef double now = largest(motion.problem, motion.y, lane)
    if not motion.stepper.adaptive and isfinite(error):
        return STEP_TOO_LARGE
    # In a collision the velocity grows without bound, but the cause is the pole.
    if at_singularity(motion, start, lane, elapsed, room):
        return STEP_TOO_SMALL if isfinite(error) else NOT_FINITE
    if has_escaped(motion, start, lane):
        return BLOW_UP
    if now > 2 * largest_at_start(motion.problem, start) and largest_speed(motion, lane, elapsed) * elapsed > 1e10 * now:
        return BLOW_UP
    return STEP_TOO_SMALL if isfinite(error) else NOT_FINITE


cdef bint looks_stiff(const Motion* motion, int lane, double elapsed, double h) noexcept nogil:
    """Whether something that the state hardly shows, a fast decay, is what keeps the steps short."""
    cdef const Problem* problem = motion.problem
    cdef double typical = min(problem.atol / problem.rtol, 1e300)
    return h * largest_speed(motion, lane, elapsed) < 0.01 * (typical + largest(problem, motion.y, lane))

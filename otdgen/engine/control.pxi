# Choosing steps, and naming the cause when there is none to take. Times here are elapsed, so never negative.

cdef inline vec margin(Workspace w, vec elapsed, vec h) noexcept nogil:
    """A bound on the rounding error of a switching time; zero for a system without any."""
    cdef const vec* families = w.p + w.kernel.slots - 2 * w.kernel.switches
    cdef vec reach = splat(0), offset, period
    cdef Py_ssize_t i
    if w.kernel.switches == 0:
        return reach
    for i in range(w.kernel.switches):
        offset, period = families[2 * i], families[2 * i + 1]
        reach = at_least(reach, keep(is_periodic(period) & finite(offset), absolute(offset)))
    return 2e-15 * (fabs(w.t0) + elapsed + h + reach)


cdef inline mask is_periodic(vec period) noexcept nogil:
    return less(splat(0), absolute(period)) & finite(period)


cdef vec next_stop(Workspace w, vec after, vec goal) noexcept nogil:
    """The first switching time beyond `after`, or the goal if that is sooner."""
    cdef const vec* families = w.p + w.kernel.slots - 2 * w.kernel.switches
    cdef vec time, period
    cdef Py_ssize_t i
    for i in range(w.kernel.switches):
        time, period = w.direction * (families[2 * i] - w.t0), absolute(families[2 * i + 1])
        time += keep(is_periodic(period), period * (floor((after - time) / period) + 1.0))
        time += keep(is_periodic(period) & less_equal(time, after), period)
        goal = select(less(after, time) & less(time, goal), time, goal)
    return goal


cdef vec first_step(Workspace w, vec horizon) noexcept nogil:
    """From the fastest rate of change of the state and the first columns. NaN where these are not finite."""
    cdef Py_ssize_t i, rows = w.rows
    cdef vec* slope = w.slope[0]
    cdef vec t = splat(w.t0) + w.direction * margin(w, splat(0), horizon), rate = splat(0), change
    evaluate(w, t, w.y, slope, w.tile)
    for i in range(rows):
        change = slope[i] / (absolute(w.y[i]) + max(w.atol / w.rtol, 1e-300))
        rate += at_most(change * change, splat(1e200)) + 0.0 * slope[i]
    rate = total(rate, w.along) / splat(w.n)
    for i in range(1, 1 + w.tile):
        rate = maximum(rate, at_most(dot(slope + i * rows, slope + i * rows, rows, w.along), splat(1e300)))
    return at_most(splat(3) / rough_inverse_root16(splat(w.rtol * w.rtol)) / sqrt(rate), 0.25 * horizon)


cdef inline vec step_factor(vec error, vec most) noexcept nogil:
    """From the squared error. The margin is wider than the usual 0.9, which has three times the rejections."""
    cdef vec factor = at_most(0.8 * rough_inverse_root16(at_least(error, splat(1e-20))), most)
    return select(finite(error), at_least(factor, splat(0.2)), splat(0.2))


cdef double largest(Workspace w, const vec* column, int lane) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(w.n):
        size = max(size, fabs(entry(column, i, lane, w.along)[0]))
    return size


cdef double largest_at_start(Workspace w, Py_ssize_t point) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(w.n):
        size = max(size, fabs(w.points[point * w.n + i]))
    return size


cdef bint has_escaped(Workspace w, Py_ssize_t point, int lane) noexcept nogil:
    return largest(w, w.y, lane) > 1e4 * (1 + largest_at_start(w, point))


cdef Status why_no_step(Workspace w, Py_ssize_t point, int lane, double elapsed, double error) noexcept nogil:
    """For a lane whose step has shrunk to nothing or, at a fixed size, has failed."""
    cdef double start = largest_at_start(w, point), now = largest(w, w.y, lane)
    cdef vec t = splat(w.t0 + w.direction * elapsed)
    if not w.adaptive and isfinite(error):
        return STEP_TOO_LARGE
    evaluate(w, t, w.y, w.slope[0], 0)
    if has_escaped(w, point, lane) or (now > 2 * start and largest(w, w.slope[0], lane) * elapsed > 1e10 * now):
        return BLOW_UP
    return STEP_TOO_SMALL if isfinite(error) else NOT_FINITE


cdef bint looks_stiff(Workspace w, int lane, double elapsed, double remaining, double h) noexcept nogil:
    """Whether something that the state hardly shows, a fast decay, is what keeps the steps short."""
    cdef Py_ssize_t i
    cdef double change = 0, typical = min(w.atol / w.rtol, 1e300)
    cdef vec t = splat(w.t0 + w.direction * elapsed)
    if not w.adaptive or h >= w.max_step or remaining + elapsed < 1e4 * h:
        return False
    evaluate(w, t, w.y, w.slope[0], 0)
    for i in range(w.n):
        change = max(change, fabs(entry(w.slope[0], i, lane, w.along)[0]))
    return h * change < 0.01 * (typical + largest(w, w.y, lane))

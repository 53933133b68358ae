# The times at which an equation switches, where a step must end. Times here are elapsed, so never negative.

cdef inline const vec* switch_families(const Problem* problem) noexcept nogil:
    return problem.p + problem.kernel.slots - 2 * problem.kernel.switches


cdef inline mask is_periodic(vec period) noexcept nogil:
    return less(splat(0), absolute(period)) & finite(period)


cdef inline vec margin(const Problem* problem, vec elapsed, vec h) noexcept nogil:
    """A bound on the rounding error of a switching time; zero for a system without any."""
    cdef const vec* families = switch_families(problem)
    cdef vec reach = splat(0), offset, period
    cdef Py_ssize_t i
    if problem.kernel.switches == 0:
        return reach
    for i in range(problem.kernel.switches):
        offset, period = families[2 * i], families[2 * i + 1]
        reach = at_least(reach, keep(is_periodic(period) & finite(offset), absolute(offset)))
    return 2e-15 * (absolute(problem.t0[0]) + elapsed + h + reach)


cdef inline vec starting_time(const Problem* problem, vec horizon) noexcept nogil:
    """Just after t0, so that a switch at t0 has already acted."""
    return problem.t0[0] + problem.direction * margin(problem, splat(0), horizon)


cdef vec next_stop(const Problem* problem, vec after, vec goal) noexcept nogil:
    """The first switching time beyond `after`, or the goal if that is sooner."""
    cdef const vec* families = switch_families(problem)
    cdef vec time, period
    cdef Py_ssize_t i
    for i in range(problem.kernel.switches):
        time = problem.direction * (families[2 * i] - problem.t0[0])
        period = absolute(families[2 * i + 1])
        time += keep(is_periodic(period), period * (floor((after - time) / period) + 1.0))
        time += keep(is_periodic(period) & less_equal(time, after), period)
        goal = select(less(after, time) & less(time, goal), time, goal)
    return goal

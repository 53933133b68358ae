# The square of a stabilised step's error, in units of the tolerance.

cdef vec error_of_kinks(const Chebyshev* method, vec h) noexcept nogil:
    """A kink is a jump in L, which every chain may miss. The highest difference of the samples cannot."""
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, entries = problem.shape.entries
    cdef vec difference, sum = splat(0)
    cdef double binomial
    cdef int index
    for i in range(entries - 2 * problem.shape.landmarks):
        difference, binomial = splat(0), 1
        for index in range(1, CHAINS + 1):
            binomial *= -(CHAINS + 1 - index) / <double> index
            difference += binomial * (method.samples[index * entries + i] - method.samples[i])
        sum += keep(finite(difference), difference * difference)  # the lanes past a lattice's end may hold anything
    # A jump that only the last sample sees lies within the last substep.
    return total(sum, problem.along) * h * h * (1 / (CHAINS * CHAINS * problem.rtol * problem.rtol))


cdef vec error_of(const Chebyshev* method, const Step* step, const vec* y, const vec* new,
                  Py_ssize_t columns) noexcept nogil:
    """The state is held to atol and rtol, and each column to rtol of its own length."""
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, rows = problem.rows
    cdef const vec* gap = method.gap
    cdef bint along = problem.along
    cdef vec share, worst = splat(0)
    for i in range(rows):
        share = gap[i] / (problem.atol + 1e-300 + problem.rtol * at_least(absolute(new[i]), absolute(y[i])))
        worst += share * share
    worst = total(worst, along) / splat(problem.n)
    for i in range(1, 1 + columns):
        share = dot(gap + i * rows, gap + i * rows, rows, along) / dot(new + i * rows, new + i * rows, rows, along)
        worst = maximum(worst, share * (1 / (problem.rtol * problem.rtol)))
    if problem.kernel.kinks and columns:
        worst = maximum(worst, error_of_kinks(method, step.h))
    if problem.shape.landmarks:
        worst = maximum(worst, oversteps(problem, method.samples, problem.shape.entries, CHAINS + 1, step.h))
    return worst

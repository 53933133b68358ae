# The square of an explicit step's error, in units of the tolerance.

cdef inline vec squared_length(const vec* column, Py_ssize_t size, bint along) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec sum = splat(0)
    for i in range(size):
        sum += column[i] * column[i]
    return total(sum, along)


cdef inline vec blend(vec fine, vec coarse, vec unit) noexcept nogil:
    """The estimate from the squared errors of the embedded solutions."""
    if not TABLEAU.has_coarse:
        return fine / unit
    return fine * fine / ((fine + 0.01 * coarse + 1e-200) * unit)


cdef inline vec error_of(const Explicit* method, const Tile* tile, vec h) noexcept nogil:
    """The state is held to atol and rtol. Each column is held to rtol of its own length, and so is Phi."""
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, start = 0, end, rows = problem.rows, columns_end = (tile.has_state + tile.columns) * rows
    cdef (const vec*) new = tile.new, fine_gap = method.fine_gap, coarse_gap = method.coarse_gap
    cdef vec rtol = splat(problem.rtol), atol = splat(problem.atol + 1e-300), worst = splat(0)
    cdef vec fine, coarse, norm, weight
    cdef bint along = problem.along
    if tile.has_state:
        fine = coarse = splat(0)
        for i in range(rows):
            weight = h / (atol + rtol * at_least(absolute(new[i]), absolute(tile.y[i])))
            fine += (weight * fine_gap[i]) * (weight * fine_gap[i])
            coarse += (weight * coarse_gap[i]) * (weight * coarse_gap[i])
        worst = blend(total(fine, along), total(coarse, along), splat(problem.n))
        start = rows
    while start < tile.size:
        end = start + rows if start < columns_end else tile.size
        fine = coarse = norm = splat(0)
        for i in range(start, end):
            fine += fine_gap[i] * fine_gap[i]
            coarse += coarse_gap[i] * coarse_gap[i]
            norm += new[i] * new[i]
        norm = rtol * rtol * total(norm, along)
        worst = maximum(worst, blend(h * h * total(fine, along), h * h * total(coarse, along), norm))
        start = end
    return worst


cdef vec error_of_kinks(const Explicit* method, const Tile* tile, vec h) noexcept nogil:
    """A kink is a jump in L, which the usual estimate can miss in two ways.

    Its effects on the stages can cancel. They cannot in the same estimate for the integral of L. And the last stage
    only roughly reaches the end of the step, so that no stage sees a kink between the two.
    """
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, entries = problem.shape.entries, last = TABLEAU.stages - 1
    cdef (vec*) at_end = method.kink_scratch, fine_gap = at_end + entries + OVERRUN
    cdef (vec*) coarse_gap = fine_gap + entries + OVERRUN, f = coarse_gap + entries + OVERRUN
    cdef const vec* end_time = method.instants + last * problem.kernel.time_slots
    cdef vec fine = splat(0), coarse = splat(0), jump = splat(0), gap = splat(0), way = splat(0), change
    cdef vec unit = h * h * (1 / (problem.rtol * problem.rtol))
    cdef bint along = problem.along
    finish(&TABLEAU, at_end, fine_gap, coarse_gap, method.L, h, method.L_of_stage, entries)
    problem.kernel.variational(problem.shape, problem.p, end_time, tile.new, f, at_end, 0)
    for i in range(entries - 2 * problem.shape.landmarks):
        # The lanes past the end of a lattice may hold anything.
        change = at_end[i] - method.L[last * entries + i]
        jump += keep(finite(change), change * change)
        fine += keep(finite(fine_gap[i]), fine_gap[i] * fine_gap[i])
        coarse += keep(finite(coarse_gap[i]), coarse_gap[i] * coarse_gap[i])
    for i in range(problem.rows):
        gap += (tile.new[i] - method.stage[i]) * (tile.new[i] - method.stage[i])
        way += (tile.new[i] - tile.y[i]) * (tile.new[i] - tile.y[i]) + 1e-16 * tile.y[i] * tile.y[i]
    jump = unit * total(jump, along) * total(gap, along) / (total(way, along) + 1e-300)
    return maximum(jump, blend(unit * total(fine, along), unit * total(coarse, along), splat(1)))


cdef vec instability(const Explicit* method, const Tile* tile, vec h) noexcept nogil:
    """A fixed step has no error estimate. This exceeds 1 where the step is near the edge of stability, or beyond."""
    cdef Py_ssize_t i, column, rows = method.problem.rows
    cdef bint along = method.problem.along
    cdef vec worst = splat(0), bend
    for i in range(tile.size):
        worst += 0.0 * tile.new[i]  # NaN unless it is finite
    worst = total(worst, along)
    for column in range(tile.has_state, tile.has_state + tile.columns):
        bend = h * h * squared_length(method.fine_gap + column * rows, rows, along)
        worst = maximum(worst, bend / squared_length(tile.y + column * rows, rows, along))
    return worst

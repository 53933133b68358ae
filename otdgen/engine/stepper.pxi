# One Runge-Kutta step of the state and its columns, with the square of its error in units of the tolerance.

cdef extern from "stage_sums.h" nogil:
    const double A "DOP853_A"[12][12]
    const double B "DOP853_B"[12]
    const double C "DOP853_C"[12]
    const double RK4_A[12][12]
    const double RK4_B[12]
    const double RK4_C[12]
    void dop853_stage(int, vec*, const vec*, vec, vec**, Py_ssize_t)
    void dop853_finish(vec*, vec*, vec*, const vec*, vec, vec**, Py_ssize_t)

# The stages take their times from start + c * span. That is the step itself, drawn in by a rounding error at both
# ends when the system has switching times, so that no stage falls on the wrong side of one.
ctypedef struct Step:
    vec start, span, h

# The part of y that goes through all the stages together.
ctypedef struct Tile:
    const vec* y
    vec* new
    Py_ssize_t columns, size
    bint has_state


cdef inline void set_times(Workspace w, const Step* step) noexcept nogil:
    """For all the stages at once, which takes the terms in time off the path that each stage waits on."""
    cdef Py_ssize_t stage, slots = w.kernel.time_slots, stages = STAGES if w.adaptive else 4
    cdef const double* shares = &C[0] if w.adaptive else &RK4_C[0]
    cdef vec* t = w.t
    t[0] = step.start
    for stage in range(1, stages):
        t[stage * slots] = step.start + shares[stage] * step.span
    w.kernel.clock(w.p, t, stages)


cdef inline void derivative(Workspace w, const Tile* tile, int stage, const vec* y, vec* dy) noexcept nogil:
    if tile.has_state:
        w.rhs(w.shape, w.p, w.t + stage * w.kernel.time_slots, y, dy, w.L + stage * w.L_stride, tile.columns)
    else:
        w.kernel.jvp(w.shape, w.p, w.L + stage * w.L_stride, y, dy, tile.columns)


cdef inline vec blend(vec fifth, vec third, vec scale) noexcept nogil:
    """DOP853's estimate from the squared errors of its two embedded solutions."""
    return fifth * fifth / ((fifth + 0.01 * third + 1e-200) * scale)


cdef inline vec error_of(Workspace w, const Tile* tile, vec h, const vec* e5, const vec* e3) noexcept nogil:
    """The state is held to atol and rtol. Each column is held to rtol of its own length, and so is Phi."""
    cdef Py_ssize_t i, start = 0, end, rows = w.rows, columns_end = (tile.has_state + tile.columns) * rows
    cdef const vec* new = tile.new
    cdef vec rtol = splat(w.rtol), atol = splat(w.atol + 1e-300), worst = splat(0), fifth, third, norm, weight
    cdef bint along = w.along
    if tile.has_state:
        fifth = third = splat(0)
        for i in range(rows):
            weight = h / (atol + rtol * at_least(absolute(new[i]), absolute(tile.y[i])))
            fifth += (weight * e5[i]) * (weight * e5[i])
            third += (weight * e3[i]) * (weight * e3[i])
        worst, start = blend(total(fifth, along), total(third, along), splat(w.n)), rows
    while start < tile.size:
        end = start + rows if start < columns_end else tile.size
        fifth = third = norm = splat(0)
        for i in range(start, end):
            fifth += e5[i] * e5[i]
            third += e3[i] * e3[i]
            norm += new[i] * new[i]
        fifth, third, norm = h * h * total(fifth, along), h * h * total(third, along), rtol * rtol * total(norm, along)
        worst, start = maximum(worst, blend(fifth, third, norm)), end
    return worst


cdef vec error_of_kinks(Workspace w, const Tile* tile, vec h) noexcept nogil:
    """A kink is a jump in L, which the usual estimate can miss in two ways.

    Its effects on the stages can cancel. They cannot in the same estimate for the integral of L. And the last stage
    only roughly reaches the end of the step, so that no stage sees a kink between the two.
    """
    cdef Py_ssize_t i, entries = w.shape.entries
    cdef (vec*) at_end = w.kink_scratch, e5 = at_end + entries + OVERRUN, e3 = e5 + entries + OVERRUN
    cdef vec* L[STAGES]
    cdef const vec* end_time = w.t + (STAGES - 1) * w.kernel.time_slots
    cdef vec fifth = splat(0), third = splat(0), jump = splat(0), gap = splat(0), way = splat(0), change
    cdef vec unit = h * h * (1 / (w.rtol * w.rtol))
    for i in range(STAGES):
        L[i] = w.L + i * entries
    dop853_finish(at_end, e5, e3, L[0], h, L, entries)
    w.kernel.variational(w.shape, w.p, end_time, tile.new, w.forward_slope[5], at_end, 0)
    for i in range(entries):
        # The lanes past the end of a lattice may hold anything.
        change = at_end[i] - L[STAGES - 1][i]
        jump += keep(finite(change), change * change)
        fifth += keep(finite(e5[i]), e5[i] * e5[i])
        third += keep(finite(e3[i]), e3[i] * e3[i])
    for i in range(w.rows):
        gap += (tile.new[i] - w.stage[i]) * (tile.new[i] - w.stage[i])
        way += (tile.new[i] - tile.y[i]) * (tile.new[i] - tile.y[i]) + 1e-16 * tile.y[i] * tile.y[i]
    jump = unit * total(jump, w.along) * total(gap, w.along) / (total(way, w.along) + 1e-300)
    return maximum(jump, blend(unit * total(fifth, w.along), unit * total(third, w.along), splat(1)))


cdef vec dop853(Workspace w, const Tile* tile, vec h) noexcept nogil:
    cdef Py_ssize_t size = tile.size
    cdef const vec* y = tile.y
    cdef vec* s = w.stage
    cdef vec** k = w.forward_slope
    derivative(w, tile, 0, y, k[0])
    dop853_stage(1, s, y, h, k, size)
    derivative(w, tile, 1, s, k[1])
    dop853_stage(2, s, y, h, k, size)
    derivative(w, tile, 2, s, k[2])
    dop853_stage(3, s, y, h, k, size)
    derivative(w, tile, 3, s, k[3])
    dop853_stage(4, s, y, h, k, size)
    derivative(w, tile, 4, s, k[4])
    dop853_stage(5, s, y, h, k, size)
    derivative(w, tile, 5, s, k[5])
    dop853_stage(6, s, y, h, k, size)
    derivative(w, tile, 6, s, k[6])
    dop853_stage(7, s, y, h, k, size)
    derivative(w, tile, 7, s, k[7])
    dop853_stage(8, s, y, h, k, size)
    derivative(w, tile, 8, s, k[8])
    dop853_stage(9, s, y, h, k, size)
    derivative(w, tile, 9, s, k[9])
    dop853_stage(10, s, y, h, k, size)
    derivative(w, tile, 10, s, k[10])
    dop853_stage(11, s, y, h, k, size)
    derivative(w, tile, 11, s, k[11])
    dop853_finish(tile.new, k[3], k[4], y, h, k, size)
    if w.kernel.kinks and tile.has_state and tile.columns:
        return maximum(error_of(w, tile, h, k[3], k[4]), error_of_kinks(w, tile, h))
    return error_of(w, tile, h, k[3], k[4])


cdef vec rk4(Workspace w, const Tile* tile, vec h) noexcept nogil:
    """There is no error estimate. The result exceeds 1 where the step is near the edge of stability, or beyond."""
    cdef Py_ssize_t i, column, size = tile.size, rows = w.rows
    cdef const vec* y = tile.y
    cdef vec* s = w.stage
    cdef (vec*) k0 = w.slope[0], k1 = w.slope[1], k2 = w.slope[2], k3 = w.slope[3]
    cdef vec half = 0.5 * h, sixth = h / splat(6), worst = splat(0), bend
    derivative(w, tile, 0, y, k0)
    for i in range(size):
        s[i] = y[i] + half * k0[i]
    derivative(w, tile, 1, s, k1)
    for i in range(size):
        s[i] = y[i] + half * k1[i]
    derivative(w, tile, 2, s, k2)
    for i in range(size):
        s[i] = y[i] + h * k2[i]
    derivative(w, tile, 3, s, k3)
    for i in range(size):
        tile.new[i] = y[i] + sixth * (k0[i] + k3[i] + 2.0 * (k1[i] + k2[i]))
        s[i] = h * ((k0[i] + k3[i]) - (k1[i] + k2[i]))
        worst += 0.0 * tile.new[i]  # NaN unless it is finite
    worst = total(worst, w.along)
    for column in range(tile.has_state, tile.has_state + tile.columns):
        # For y' = -a y this is 4 at a h = 2.
        i = column * rows
        bend = dot(s + i, s + i, rows, w.along) / dot(y + i, y + i, rows, w.along)
        worst = maximum(worst, 0.25 * bend)
    return worst


cdef vec attempt(Workspace w, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t done = min(w.tile, columns)
    cdef Tile tile = Tile(y, new, done, w.size if done == w.k else (1 + done) * w.rows, True)
    cdef vec worst = splat(0)
    set_times(w, step)
    while True:
        worst = maximum(worst, dop853(w, &tile, step.h) if w.adaptive else rk4(w, &tile, step.h))
        if done == columns or must_stop(w):
            break
        tile.y += tile.size
        tile.new += tile.size
        tile.columns, tile.has_state = min(w.tile + 1, columns - done), False
        tile.size = tile.columns * w.rows
        done += tile.columns
    return worst


cdef inline void commit(Workspace w, mask accepted) noexcept nogil:
    cdef Py_ssize_t i
    cdef (vec*) y = w.y, trial = w.trial
    if lane_bits(~accepted) == 0:
        w.y, w.trial = trial, y
    elif lane_bits(accepted):
        for i in range(w.size):
            y[i] = select(accepted, trial[i], y[i])

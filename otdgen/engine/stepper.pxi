# One Runge-Kutta step of the state and its columns, with the square of its error in units of the tolerance.

cdef extern from "tableau.h" nogil:
    const double A "DOP853_A"[12][12]
    const double B "DOP853_B"[12]
    const double C "DOP853_C"[12]
    const double E5 "DOP853_E5"[12]
    const double B3 "DOP853_B3"[12]
    const double RK4_A[12][12]
    const double RK4_B[12]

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


cdef inline void derivative(Workspace w, const Tile* tile, const Step* step, int stage, double c, const vec* y, vec* dy) noexcept nogil:
    cdef vec t = step.start + splat(c) * step.span
    if tile.has_state:
        w.rhs(w.shape, w.p, &t, y, dy, w.L + stage * w.L_stride, tile.columns)
    else:
        w.kernel.jvp(w.shape, w.p, w.L + stage * w.L_stride, y, dy, tile.columns)


cdef inline vec blend(vec fifth, vec third, vec scale) noexcept nogil:
    """DOP853's estimate from the squared errors of its two embedded solutions."""
    return fifth * fifth / ((fifth + 0.01 * third + 1e-200) * scale)


cdef vec dop853(Workspace w, const Tile* tile, const Step* step) noexcept nogil:
    cdef Py_ssize_t i, end, size = tile.size, rows = w.rows, columns_end = (tile.has_state + tile.columns) * rows
    cdef const vec* y = tile.y
    cdef vec* new = tile.new
    cdef vec* s = w.stage
    cdef (vec*) k0 = w.slope[0], k1 = w.slope[1], k2 = w.slope[2], k3 = w.slope[3], k4 = w.slope[4], k5 = w.slope[5]
    cdef (vec*) k6 = w.slope[6], k7 = w.slope[7], k8 = w.slope[8], k9 = w.slope[9]
    cdef (vec*) k10 = k1, k11 = k2  # those two are not needed by then
    cdef vec h = step.h, worst = splat(0), mean, e5, e3, fifth, third, norm, weight
    cdef vec rtol = splat(w.rtol), atol = splat(w.atol + 1e-300)
    cdef bint along = w.along, is_state

    derivative(w, tile, step, 0, C[0], y, k0)
    for i in range(size):
        s[i] = y[i] + (h * A[1][0]) * k0[i]
    derivative(w, tile, step, 1, C[1], s, k1)
    for i in range(size):
        s[i] = y[i] + (h * A[2][0]) * k0[i] + (h * A[2][1]) * k1[i]
    derivative(w, tile, step, 2, C[2], s, k2)
    for i in range(size):
        s[i] = y[i] + (h * A[3][0]) * k0[i] + (h * A[3][2]) * k2[i]
    derivative(w, tile, step, 3, C[3], s, k3)
    for i in range(size):
        s[i] = y[i] + h * (A[4][0] * k0[i] + A[4][2] * k2[i] + A[4][3] * k3[i])
    derivative(w, tile, step, 4, C[4], s, k4)
    for i in range(size):
        s[i] = y[i] + h * (A[5][0] * k0[i] + A[5][3] * k3[i] + A[5][4] * k4[i])
    derivative(w, tile, step, 5, C[5], s, k5)
    for i in range(size):
        s[i] = y[i] + h * (A[6][0] * k0[i] + A[6][3] * k3[i] + A[6][4] * k4[i] + A[6][5] * k5[i])
    derivative(w, tile, step, 6, C[6], s, k6)
    for i in range(size):
        s[i] = y[i] + h * (A[7][0] * k0[i] + A[7][3] * k3[i] + A[7][4] * k4[i] + A[7][5] * k5[i] + A[7][6] * k6[i])
    derivative(w, tile, step, 7, C[7], s, k7)
    for i in range(size):
        s[i] = y[i] + h * (A[8][0] * k0[i] + A[8][3] * k3[i] + A[8][4] * k4[i] + A[8][5] * k5[i] + A[8][6] * k6[i]
                           + A[8][7] * k7[i])
    derivative(w, tile, step, 8, C[8], s, k8)
    for i in range(size):
        s[i] = y[i] + h * (A[9][0] * k0[i] + A[9][3] * k3[i] + A[9][4] * k4[i] + A[9][5] * k5[i] + A[9][6] * k6[i]
                           + A[9][7] * k7[i] + A[9][8] * k8[i])
    derivative(w, tile, step, 9, C[9], s, k9)
    for i in range(size):
        s[i] = y[i] + h * (A[10][0] * k0[i] + A[10][3] * k3[i] + A[10][4] * k4[i] + A[10][5] * k5[i]
                           + A[10][6] * k6[i] + A[10][7] * k7[i] + A[10][8] * k8[i] + A[10][9] * k9[i])
    derivative(w, tile, step, 10, C[10], s, k10)
    for i in range(size):
        s[i] = y[i] + h * (A[11][0] * k0[i] + A[11][3] * k3[i] + A[11][4] * k4[i] + A[11][5] * k5[i]
                           + A[11][6] * k6[i] + A[11][7] * k7[i] + A[11][8] * k8[i] + A[11][9] * k9[i]
                           + A[11][10] * k10[i])
    derivative(w, tile, step, 11, C[11], s, k11)

    # The state is held to atol and rtol. Each column is held to rtol of its own length, and so is Phi, which
    # starts every step as the identity.
    end = 0
    while end < size:
        is_state = end == 0 and tile.has_state
        i, end = end, end + rows if end < columns_end else size
        fifth = third = norm = splat(0)
        while i < end:
            mean = (B[0] * k0[i] + B[5] * k5[i] + B[6] * k6[i] + B[7] * k7[i] + B[8] * k8[i] + B[9] * k9[i]
                    + B[10] * k10[i] + B[11] * k11[i])
            e5 = (E5[0] * k0[i] + E5[5] * k5[i] + E5[6] * k6[i] + E5[7] * k7[i] + E5[8] * k8[i] + E5[9] * k9[i]
                  + E5[10] * k10[i] + E5[11] * k11[i])
            e3 = mean - B3[0] * k0[i] - B3[8] * k8[i] - B3[11] * k11[i]
            mean = y[i] + h * mean
            weight = h / (atol + rtol * at_least(absolute(mean), absolute(y[i]))) if is_state else h
            new[i] = mean
            e5, e3 = e5 * weight, e3 * weight
            fifth += e5 * e5
            third += e3 * e3
            norm += mean * mean
            i += 1
        norm = splat(w.n) if is_state else rtol * rtol * total(norm, along)
        worst = maximum(worst, blend(total(fifth, along), total(third, along), norm))
    return worst


cdef vec rk4(Workspace w, const Tile* tile, const Step* step) noexcept nogil:
    """There is no error estimate. The result exceeds 1 where the step is near the edge of stability, or beyond."""
    cdef Py_ssize_t i, column, size = tile.size, rows = w.rows
    cdef const vec* y = tile.y
    cdef vec* s = w.stage
    cdef (vec*) k0 = w.slope[0], k1 = w.slope[1], k2 = w.slope[2], k3 = w.slope[3]
    cdef vec h = step.h, half = 0.5 * h, sixth = h / splat(6), worst = splat(0), bend
    derivative(w, tile, step, 0, 0, y, k0)
    for i in range(size):
        s[i] = y[i] + half * k0[i]
    derivative(w, tile, step, 1, 0.5, s, k1)
    for i in range(size):
        s[i] = y[i] + half * k1[i]
    derivative(w, tile, step, 2, 0.5, s, k2)
    for i in range(size):
        s[i] = y[i] + h * k2[i]
    derivative(w, tile, step, 3, 1, s, k3)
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
    while True:
        worst = maximum(worst, dop853(w, &tile, step) if w.adaptive else rk4(w, &tile, step))
        if done == columns or is_set(w.cancelled):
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

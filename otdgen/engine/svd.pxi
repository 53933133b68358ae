# The singular values of the Factors, by one-sided Jacobi rotations that respect the rows' scales.

cdef enum:
    MOST_SWEEPS = 60


cdef inline void rotate(vec* a, vec* b, Py_ssize_t size, vec cosine, vec into_a, vec into_b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i], b[i] = cosine * a[i] + into_a * b[i], cosine * b[i] - into_b * a[i]


cdef void make_orthogonal(Workspace w, vec* R, Py_ssize_t count, Py_ssize_t size, const vec* power, vec* Q, double tolerance) noexcept nogil:
    """Rotate the rows R[i] 2^power[i] until they are orthogonal, and the columns of Q, if any, with them."""
    cdef Py_ssize_t i, j, m, diagonal
    cdef (vec*) a, b
    cdef vec aa, bb, ab, weight_a, weight_b, gap, turn, tangent, cosine, excess
    cdef mask skew
    cdef bint along = w.along, rotated = True
    for _ in range(MOST_SWEEPS):
        if not rotated:
            return
        rotated = False
        # The usual cyclic order, regrouped so that consecutive rotations share no row and can overlap.
        for diagonal in range(1, 2 * count - 2):
            if is_set(w.cancelled):
                return
            for i in range(max(0, diagonal - count + 1), (diagonal + 1) // 2):
                j = diagonal - i
                a, b = R + i * size, R + j * size
                aa = bb = ab = splat(0)
                for m in range(size):
                    aa += a[m] * a[m]
                    bb += b[m] * b[m]
                    ab += a[m] * b[m]
                aa, bb, ab = total(aa, along), total(bb, along), total(ab, along)
                skew = less((tolerance * tolerance) * aa * bb, ab * ab)
                if not lane_bits(skew):
                    continue
                rotated = True
                # The scales relative to the larger. Beyond 2^-200 the smaller no longer matters to it.
                excess = splat(0) if power == NULL else power[j] - power[i]
                weight_a = power_of_two(at_least(at_most(-excess, splat(0)), splat(-200)))
                weight_b = power_of_two(at_least(at_most(excess, splat(0)), splat(-200)))
                gap = weight_a * weight_a * aa - weight_b * weight_b * bb
                tangent = 2.0 * weight_a * weight_b * ab
                turn = keep(skew, 2.0 * ab / (gap + copysign(sqrt(gap * gap + tangent * tangent), gap)))
                tangent = turn * weight_a * weight_b
                cosine = splat(1) / sqrt(1.0 + tangent * tangent)
                turn *= cosine
                rotate(a, b, size, cosine, turn * weight_b * weight_b, turn * weight_a * weight_a)
                if Q != NULL:
                    rotate(Q + i * w.rows, Q + j * w.rows, w.rows, cosine, tangent * cosine, tangent * cosine)


cdef void sort_descending(Py_ssize_t* order, const vec* values, Py_ssize_t count, int lane) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(count):
        j = i
        while j > 0 and get(values + order[j - 1], lane) < get(values + i, lane):
            order[j] = order[j - 1]
            j -= 1
        order[j] = i


cdef void decompose_waiting(Workspace w) noexcept nogil:
    cdef Py_ssize_t i, slot, k = w.k, k_rows = w.k_rows
    cdef const Factors* factors = &w.waiting_factors
    cdef vec* R = factors.R
    cdef vec* logs = w.scratch
    cdef vec square, drift = splat(0)
    cdef int lane
    if w.waiting == 0:
        return
    orthonormalise(w, w.waiting_Q, factors, every_lane())
    for i in range(k):
        scale(R + i * k_rows, factors.mantissa[i], k_rows)
    make_orthogonal(w, R, k, k_rows, factors.exponent, w.waiting_Q if w.left != NULL else NULL, 1e-13)
    for i in range(k):
        square = dot(R + i * k_rows, R + i * k_rows, k_rows, w.along)
        logs[i] = 0.5 * log(square)
        drift += logs[i] - log(factors.mantissa[i])
        logs[i] += 0.6931471805599453 * factors.exponent[i]
        if w.right != NULL:
            scale(R + i * k_rows, splat(1) / sqrt(square), k_rows)
    for lane in range(w.waiting):
        slot = w.waiting_slot[lane]
        # R began with determinant 1, and rotations keep it unless rounding has eaten a singular value.
        if not fabs(get(&drift, lane)) < 1e-7 and w.status[slot // w.outputs] == OK:
            w.status[slot // w.outputs] = INACCURATE
        sort_descending(w.order, logs, k, lane)
        for i in range(k):
            w.logs[slot * k + i] = get(logs + w.order[i], lane)
            if w.right != NULL:
                store_column(w, w.right + (slot * k + i) * k, R + w.order[i] * k_rows, k, lane)
            if w.left != NULL:
                store_column(w, w.left + (slot * k + i) * w.n, w.waiting_Q + w.order[i] * w.rows, w.n, lane)
    w.waiting = 0


cdef void report(Workspace w, int lane, Py_ssize_t slot) noexcept nogil:
    """Hand in a lane's columns as they are now."""
    cdef Py_ssize_t i, k = w.k
    if w.form == MODES:
        for i in range(k):
            store_column(w, w.left + (slot * k + i) * w.n, w.y + (1 + i) * w.rows, w.n, lane)
        return
    copy_lane(w, w.waiting_Q, w.waiting, w.y + w.rows, lane, k * w.rows)
    copy_lane(w, w.waiting_factors.mantissa, w.waiting, w.factors.mantissa, lane, k * (2 + w.k_rows))
    w.waiting_slot[w.waiting] = slot
    w.waiting += 1
    if w.waiting == w.width:
        decompose_waiting(w)

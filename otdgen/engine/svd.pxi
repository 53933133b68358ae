# The singular values of the Factors, by one-sided Jacobi rotations that respect the rows' scales.

cdef enum:
    MOST_SWEEPS = 60
    PAIRS_AT_ONCE = 8

# Convergence is quadratic, so a sweep that meets no squared cosine above this is the last.
cdef double SETTLED = 1e-18


cdef inline void rotate(vec* a, vec* b, Py_ssize_t size, vec cosine, vec sine) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


# Pairs of rows a and b 2^excess, as lists for pack(). A pair whose overlap is zero is left alone.
ctypedef struct Pairs:
    vec aa[PAIRS_AT_ONCE]
    vec bb[PAIRS_AT_ONCE]
    vec overlap[PAIRS_AT_ONCE]
    vec excess[PAIRS_AT_ONCE]
    vec cosine[PAIRS_AT_ONCE]
    vec sine[PAIRS_AT_ONCE]
    vec into_a[PAIRS_AT_ONCE]
    vec into_b[PAIRS_AT_ONCE]


cdef inline mask plan_rotation(Pairs* pairs, Py_ssize_t i, mask working) noexcept nogil:
    """Returns where the rows are still far from orthogonal."""
    cdef vec aa = pairs.aa[i], bb = pairs.bb[i], ab = pairs.overlap[i]
    cdef mask skew = working & less(1e-30 * (aa * bb), ab * ab)
    # The scales relative to the larger. Beyond 2^-200 the smaller no longer matters to it.
    cdef vec weight_a = power_of_two(at_least(at_most(-pairs.excess[i], splat(0)), splat(-200)))
    cdef vec weight_b = power_of_two(at_least(at_most(pairs.excess[i], splat(0)), splat(-200)))
    cdef vec both = weight_a * weight_b
    cdef vec gap = weight_a * weight_a * aa - weight_b * weight_b * bb, coupling = 2.0 * both * ab
    cdef vec turn = keep(skew, 2.0 * ab / (gap + copysign(sqrt(gap * gap + coupling * coupling), gap)))
    cdef vec tangent = turn * both, cosine = splat(1) / sqrt(1.0 + tangent * tangent)
    pairs.overlap[i], pairs.cosine[i], pairs.sine[i] = keep(skew, ab), cosine, tangent * cosine
    pairs.into_a[i], pairs.into_b[i] = turn * weight_b * weight_b * cosine, turn * weight_a * weight_a * cosine
    return skew & less(SETTLED * (aa * bb), ab * ab)


cdef inline void rotate_rows(vec* a, vec* b, Py_ssize_t size, const Pairs* pairs, Py_ssize_t pair, mask turned,
                             vec* aa, vec* bb, bint along) noexcept nogil:
    """The squares are summed afresh, since an update would cancel for nearly parallel rows."""
    cdef Py_ssize_t i
    cdef vec cosine = unpack(pairs.cosine, pair, along), x, y, xx = splat(0), yy = splat(0)
    cdef vec into_a = unpack(pairs.into_a, pair, along), into_b = unpack(pairs.into_b, pair, along)
    for i in range(size):
        x, y = cosine * a[i] + into_a * b[i], cosine * b[i] - into_b * a[i]
        a[i], b[i] = x, y
        xx += x * x
        yy += y * y
    aa[0], bb[0] = select(turned, total(xx, along), aa[0]), select(turned, total(yy, along), bb[0])


cdef void make_orthogonal(Workspace w, vec* R, Py_ssize_t count, Py_ssize_t size, const vec* power,
                          vec* Q, mask working) noexcept nogil:
    """Rotate the rows R[i] 2^power[i] until they are orthogonal, and the columns of Q, if any, with them.

    The pairs come in the usual cyclic order, regrouped by their sum. Those of a group share no row, so their
    square roots and divisions overlap or, along the state, share a vector.
    """
    cdef Py_ssize_t i, j, pair, first, last, end, group
    cdef vec* squares = w.scratch
    cdef Pairs pairs
    cdef mask turned, far
    cdef bint along = w.along
    for i in range(count):
        squares[i] = dot(R + i * size, R + i * size, size, along)
    if along:
        memset(&pairs, 0, sizeof(pairs))
    for _ in range(MOST_SWEEPS):
        far = ~every_lane()
        for group in range(1, 2 * count - 2):
            last, end = max(0, group - count + 1), (group + 1) // 2
            while last < end:
                if must_stop(w):
                    return
                first, last = last, min(last + PAIRS_AT_ONCE, end)
                pairs.overlap[column_size(last - first, along) - 1] = splat(0)  # for the lanes that no pair fills
                for i in range(first, last):
                    j, pair = group - i, i - first
                    pack(pairs.aa, pair, along, squares[i])
                    pack(pairs.bb, pair, along, squares[j])
                    pack(pairs.overlap, pair, along, dot(R + i * size, R + j * size, size, along))
                    pack(pairs.excess, pair, along, splat(0) if power == NULL else power[j] - power[i])
                for i in range(column_size(last - first, along)):
                    far |= plan_rotation(&pairs, i, working)
                for i in range(first, last):
                    j, pair = group - i, i - first
                    turned = ~equal(unpack(pairs.overlap, pair, along), splat(0))
                    if not lane_bits(turned):
                        continue
                    rotate_rows(R + i * size, R + j * size, size, &pairs, pair, turned, squares + i, squares + j, along)
                    if Q != NULL:
                        rotate(Q + i * w.rows, Q + j * w.rows, w.rows, unpack(pairs.cosine, pair, along),
                               unpack(pairs.sine, pair, along))
        if not lane_bits(far):
            return
        if not along:
            working = far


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
    make_orthogonal(w, R, k, k_rows, factors.exponent, w.waiting_Q if w.left != NULL else NULL, every_lane())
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
    copy_lane(w, w.waiting_factors.mantissa, w.waiting, w.factors.mantissa, lane, k * (4 + w.k_rows))
    w.waiting_slot[w.waiting] = slot
    w.waiting += 1
    if w.waiting == w.width:
        decompose_waiting(w)

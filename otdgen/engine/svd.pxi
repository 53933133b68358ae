# One-sided Jacobi rotations that respect the rows' scales.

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


cdef void make_orthogonal(const Problem* problem, vec* R, Py_ssize_t count, const vec* power, vec* Q, vec* squares,
                          mask working) noexcept nogil:
    """Rotate the rows R[i] 2^power[i] of a square matrix until they are orthogonal, and any columns Q with them.

    The pairs come in the usual cyclic order, regrouped by their sum. Those of a group share no row, so their
    square roots and divisions overlap or, along the state, share a vector.
    """
    cdef Py_ssize_t i, j, pair, first, last, end, group
    cdef Pairs pairs
    cdef mask turned, far
    cdef bint along = problem.along
    cdef Py_ssize_t size = column_size(count, along), rows = problem.rows
    for i in range(count):
        squares[i] = dot(R + i * size, R + i * size, size, along)
    if along:
        memset(&pairs, 0, sizeof(pairs))
    for _ in range(MOST_SWEEPS):
        far = ~every_lane()
        for group in range(1, 2 * count - 2):
            last, end = max(0, group - count + 1), (group + 1) // 2
            while last < end:
                if must_stop(problem.watch):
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
                        rotate(Q + i * rows, Q + j * rows, rows, unpack(pairs.cosine, pair, along),
                               unpack(pairs.sine, pair, along))
        if not lane_bits(far):
            return
        if not along:
            working = far

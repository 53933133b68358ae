# Keeping the columns orthonormal, and carrying what that takes out of them into the Factors.

cdef inline void swap_where(mask chosen, vec* a, vec* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i], b[i] = select(chosen, b[i], a[i]), select(chosen, a[i], b[i])


cdef inline void scale(vec* column, vec factor, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        column[i] *= factor


cdef void pivot(Workspace w, vec* Q, const Factors* factors, mask due) noexcept nogil:
    """Put the heavier columns first. One that outgrew an earlier column would make R ill conditioned."""
    cdef Py_ssize_t i, j, part
    cdef mask overtaken
    for i in range(w.k):
        for j in range(i + 1, w.k):
            overtaken = due & less(factors.exponent[i] + 3.0, factors.exponent[j])
            if lane_bits(overtaken):
                swap_where(overtaken, Q + i * w.rows, Q + j * w.rows, w.rows)
                swap_where(overtaken, factors.R + i * w.k_rows, factors.R + j * w.k_rows, w.k_rows)
                for part in range(4):  # the mantissas, the exponents and the probes lie one after another
                    swap_where(overtaken, factors.mantissa + part * w.k + i, factors.mantissa + part * w.k + j, 1)


cdef vec orthonormalise(Workspace w, vec* Q, const Factors* factors, mask due) noexcept nogil:
    """Modified Gram-Schmidt. Returns the largest squared cotangent between a column and those before it."""
    cdef Py_ssize_t i, j, k = w.k, rows = w.rows, k_rows = w.k_rows
    cdef bint along = w.along
    cdef (vec*) lost = w.scratch, size = factors.mantissa, power = factors.exponent, q
    cdef vec square, inverse, overlap, share, length, per_size, collapse = splat(0)
    if w.form != MODES:  # the OTD modes keep their order
        pivot(w, Q, factors, due)
    for i in range(k):
        lost[i] = splat(0)
    for i in range(k):
        if must_stop(w):
            break
        q = Q + i * rows
        square = dot(q, q, rows, along)
        inverse, per_size = splat(1) / square, splat(1) / size[i]
        for j in range(i + 1, k):
            overlap = dot(q, Q + j * rows, rows, along)
            share = keep(due, overlap * inverse)
            subtract(Q + j * rows, share, q, rows)
            lost[j] += share * overlap
            share *= size[j] * per_size * power_of_two(at_most(at_least(power[j] - power[i], splat(-200)), splat(200)))
            subtract(factors.R + i * k_rows, -share, factors.R + j * k_rows, k_rows)
            factors.probe[i] += share * factors.probe[j]
            factors.inverse_probe[j] -= share * factors.inverse_probe[i]
        collapse = at_least(collapse, lost[i] * inverse)
        length = sqrt(square)
        scale(q, select(due, length * inverse, splat(1)), rows)
        length = select(due, size[i] * length, size[i])
        size[i], power[i] = mantissa(length), power[i] + exponent(length)
    return collapse


cdef void rebalance(Workspace w, mask due) noexcept nogil:
    """Replace the Factors by their SVD, whose R is orthogonal, where R has become ill conditioned.

    Pivoting alone cannot prevent that with many columns, as when single sites diffuse into the same few waves.
    """
    cdef Py_ssize_t i, k_rows = w.k_rows
    cdef const Factors* factors = &w.factors
    cdef vec length
    length = dot(factors.probe, factors.probe, w.k, False)
    due &= less(splat(1e14), length * dot(factors.inverse_probe, factors.inverse_probe, w.k, False))
    if not lane_bits(due):
        return
    for i in range(w.k):
        scale(factors.R + i * k_rows, select(due, factors.mantissa[i], splat(1)), k_rows)
    make_orthogonal(w, factors.R, w.k, k_rows, factors.exponent, w.y + w.rows, due)
    for i in range(w.k):
        length = sqrt(dot(factors.R + i * k_rows, factors.R + i * k_rows, k_rows, w.along))
        scale(factors.R + i * k_rows, select(due, splat(1) / length, splat(1)), k_rows)
        factors.mantissa[i] = select(due, mantissa(length), factors.mantissa[i])
        factors.exponent[i] += keep(due, exponent(length))
        factors.probe[i] = select(due, splat(first_probe(i)), factors.probe[i])
        factors.inverse_probe[i] = select(due, splat(first_probe(i)), factors.inverse_probe[i])


cdef void fold_phi(Workspace w, mask due) noexcept nogil:
    """U becomes U Phi and Phi the identity, which leaves their product, the gradient, as it was."""
    cdef Py_ssize_t a, b, i, k = w.k, rows = w.rows
    cdef (vec*) U = w.y + rows, Phi = U + k * rows, product = w.trial + rows
    memset(product, 0, k * rows * sizeof(vec))
    for a in range(k):
        for b in range(k):
            subtract(product + b * rows, -Phi[a * k + b], U + a * rows, rows)
            Phi[a * k + b] = splat(a == b)
    for i in range(k * rows):
        U[i] = select(due, product[i], U[i])


cdef inline void after_step(Workspace w, mask accepted) noexcept nogil:
    """Orthonormalise as often as the columns collapse: step control sees only the directions that they span."""
    cdef vec collapse, longer, shorter
    cdef mask due
    # With many columns it costs several steps, so they may collapse further.
    cdef double allowed = 1e3 if w.k <= 16 else 1e5
    w.waited[0] += keep(accepted, splat(1))
    due = accepted & less_equal(w.interval[0], w.waited[0])
    if not lane_bits(due):
        return
    if w.form == MODES_AND_PHI:
        fold_phi(w, due)
    collapse = orthonormalise(w, w.y + w.rows, &w.factors, due)
    if w.form != MODES:
        rebalance(w, due)
    w.waited[0] = keep(~due, w.waited[0])
    if w.form == TANGENTS:
        longer = at_most(2.0 * w.interval[0], splat(8 if w.k <= 16 else 16))
        shorter = select(less(collapse, splat(100 * allowed)), ceiling(0.5 * w.interval[0]), splat(1))
        w.interval[0] = select(due & less(collapse * collapse, splat(allowed)), longer, w.interval[0])
        w.interval[0] = select(due & less(splat(allowed), collapse), shorter, w.interval[0])

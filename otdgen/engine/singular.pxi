# Orthonormalising after a map or a jump, which may have done anything to the columns, even taken a direction away.

# The exponent of a column that is gone. Python reads what follows from it as minus infinity.
cdef double GONE = -2.0 ** 50
# What is left of a sum, as a share of its terms, below which it is rounding alone.
cdef double CANCELLED = 2e-15


cdef void rescale(const Factors* factors, vec* Q, vec* bounds, Py_ssize_t j, mask due) noexcept nogil:
    """Move the size of column j into its exponent."""
    cdef Py_ssize_t i, rows = factors.problem.rows
    cdef (vec*) column = Q + j * rows
    cdef vec size = splat(0), power, factor
    cdef mask gone
    for i in range(rows):
        size += absolute(column[i])
    size = total(size, factors.problem.along)
    gone = due & (less(size, splat(2.3e-308)) | less(factors.exponent[j], splat(0.5 * GONE)))
    power = keep(due & ~gone, at_most(exponent(size), splat(1000)))
    factor = keep(~gone, power_of_two(-power))
    scale(column, factor, rows)
    scale(bounds + j * rows, factor, rows)
    factors.exponent[j] = select(gone, splat(GONE), factors.exponent[j] + power)


cdef void bring_heaviest(const Factors* factors, vec* Q, vec* bounds, Py_ssize_t i, mask due) noexcept nogil:
    """To the place i, from among the later columns."""
    cdef Py_ssize_t j, part, k = factors.problem.k, rows = factors.problem.rows, k_rows = factors.k_rows
    cdef mask heavier
    for j in range(i + 1, k):
        heavier = due & less(factors.exponent[i] + 3.0, factors.exponent[j])
        if lane_bits(heavier):
            swap_where(heavier, Q + i * rows, Q + j * rows, rows)
            swap_where(heavier, bounds + i * rows, bounds + j * rows, rows)
            swap_where(heavier, factors.R + i * k_rows, factors.R + j * k_rows, k_rows)
            for part in range(LISTS):
                swap_where(heavier, factors.mantissa + part * k + i, factors.mantissa + part * k + j, 1)


cdef void eliminate(const Factors* factors, vec* Q, vec* bounds, Py_ssize_t i, Py_ssize_t j, mask due) noexcept nogil:
    """Take column i out of column j. An entry that cancels to rounding becomes zero, however small the others are."""
    cdef Py_ssize_t row, rows = factors.problem.rows
    cdef (vec*) q = Q + i * rows, column = Q + j * rows, bound = bounds + j * rows
    cdef vec square = dot(q, q, rows, factors.problem.along), share
    due &= less(splat(0), square)
    share = keep(due, dot(q, column, rows, factors.problem.along) / square)
    for row in range(rows):
        bound[row] += absolute(share) * bounds[i * rows + row]
        column[row] -= share * q[row]
        column[row] = keep(~(due & less(absolute(column[row]), CANCELLED * bound[row])), column[row])
    add_row(factors, i, j, share * relative_scale(factors, i, j))


cdef void replace_gone(const Factors* factors, vec* Q, mask due) noexcept nogil:
    """By columns in no particular direction, so that Q can be orthonormal. They weigh nothing."""
    cdef const Problem* problem = factors.problem
    cdef Py_ssize_t i, j
    cdef unsigned long long bits
    cdef vec* column
    cdef mask gone
    for j in range(problem.k):
        gone = due & equal(factors.exponent[j], splat(GONE))
        column = Q + j * problem.rows
        for i in range(problem.n if lane_bits(gone) else 0):
            bits = (1 + i + j * problem.n) * 0x9e3779b97f4a7c15ULL
            bits = (bits ^ bits >> 29) * 0xbf58476d1ce4e5b9ULL
            if problem.along:
                entry(column, i, 0, True)[0] = 1e-19 * <int64_t> (bits ^ bits >> 32)
            else:
                column[i] = select(gone, splat(1e-19 * <int64_t> (bits ^ bits >> 32)), column[i])


cdef void restore_columns(Motion* motion, mask due, mask delicate) noexcept nogil:
    """The lanes that are not `delicate` are known to be well conditioned."""
    cdef const Factors* factors = &motion.factors
    cdef Py_ssize_t i, j, k = motion.problem.k, rows = motion.problem.rows
    cdef (vec*) Q = motion.y + rows, bounds = motion.trial + rows  # on the terms that each entry is a sum of
    if motion.problem.form == MODES:
        orthonormalise(factors, Q, due)
        return
    if motion.problem.form == MODES_AND_PHI:
        fold_phi(motion, due)
    if lane_bits(delicate):
        for i in range(k * rows):
            bounds[i] = absolute(Q[i])
        for i in range(k):
            if must_stop(motion.problem.watch):
                return
            for j in range(i, k):
                rescale(factors, Q, bounds, j, delicate)
            bring_heaviest(factors, Q, bounds, i, delicate)
            for j in range(i + 1, k):
                eliminate(factors, Q, bounds, i, j, delicate)
        replace_gone(factors, Q, delicate)
    pivot(factors, Q, due)
    orthonormalise(factors, Q, due)
    rebalance(factors, Q, due)
    note_scale(&motion.signs, factors)

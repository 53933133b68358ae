# The gradient so far is Q diag(mantissa 2^exponent) R. Q is the columns that are being integrated, and R stays
# well conditioned, so nothing overflows and the small singular values keep their digits.

cdef enum:
    LISTS = 6  # the members of Factors that hold a number for each column, and move with it

# The square of the condition number at which R is replaced.
cdef double WORST_CONDITION = 1e14
# A logarithm is unresolved if its doubt exceeds this, and this share of itself.
cdef double MOST_DOUBT = 1e-3, MOST_RELATIVE_DOUBT = 1e-5
cdef double LOG_2 = 0.6931471805599453

include "many_columns.pxi"


cdef int take_factors(Factors* factors, Call call) except -1:
    cdef Py_ssize_t k = call.problem.k
    factors.problem = &call.problem
    factors.k_rows = column_size(k, call.problem.along)
    factors.size = k * (LISTS + 1 + factors.k_rows) + 1
    factors.mantissa = call.take(factors.size + k)
    factors.exponent = factors.mantissa + k
    factors.probe = factors.exponent + k
    factors.inverse_probe = factors.probe + k
    factors.doubt = factors.inverse_probe + k
    factors.behind_first = factors.doubt + k
    factors.behind_neighbour = factors.behind_first + k
    factors.most_gained = factors.behind_neighbour + k
    factors.R = factors.most_gained + 1
    factors.scratch = factors.mantissa + factors.size
    return 0


cdef inline double first_probe(Py_ssize_t i) noexcept nogil:
    """Irregular, so that no pattern in R is likely to cancel it."""
    return (i * i * 40503 + i * 9973) % 1021 / 510.0 - 1


cdef inline void reset_factors(const Factors* factors, int lane) noexcept nogil:
    cdef Py_ssize_t i, k = factors.problem.k
    cdef bint along = factors.problem.along
    load_identity(factors.R, k, factors.k_rows, lane, along)
    for i in range(factors.R - factors.mantissa):
        set_lane(factors.mantissa + i, lane, along, 0)
    for i in range(k):
        set_lane(factors.mantissa + i, lane, along, 1)
        set_lane(factors.probe + i, lane, along, first_probe(i))
        set_lane(factors.inverse_probe + i, lane, along, first_probe(i))


cdef void pivot(const Factors* factors, vec* Q, mask due) noexcept nogil:
    """Put the heavier columns first. One that outgrew an earlier column would make R ill conditioned."""
    cdef Py_ssize_t i, j, part, k = factors.problem.k, rows = factors.problem.rows, k_rows = factors.k_rows
    cdef mask overtaken
    for i in range(k):
        for j in range(i + 1, k):
            overtaken = due & less(factors.exponent[i] + 3.0, factors.exponent[j])
            if lane_bits(overtaken):
                swap_where(overtaken, Q + i * rows, Q + j * rows, rows)
                swap_where(overtaken, factors.R + i * k_rows, factors.R + j * k_rows, k_rows)
                for part in range(LISTS):
                    swap_where(overtaken, factors.mantissa + part * k + i, factors.mantissa + part * k + j, 1)


cdef inline vec gram_schmidt(const Factors* factors, vec* Q, mask due) noexcept nogil:
    cdef const Problem* problem = factors.problem
    cdef Py_ssize_t i, j, k = problem.k, rows = problem.rows
    cdef (vec*) lost = factors.scratch, size = factors.mantissa, power = factors.exponent, q
    cdef vec square, inverse, overlap, share, length, collapse = splat(0)
    for i in range(k):
        lost[i] = splat(0)
    for i in range(k):
        if must_stop(problem.watch):
            break
        q = Q + i * rows
        square = column_dot(problem, q, q)
        inverse = splat(1) / square
        for j in range(i + 1, k):
            overlap = column_dot(problem, q, Q + j * rows)
            share = keep(due, overlap * inverse)
            subtract_column(problem, Q + j * rows, share, q)
            lost[j] += share * overlap
            add_row(factors, i, j, share * relative_scale(factors, i, j))
        collapse = at_least(collapse, lost[i] * inverse)
        length = sqrt(square)
        scale_column(problem, q, select(due, length * inverse, splat(1)))
        length = select(due, size[i] * length, size[i])
        size[i] = mantissa(length)
        power[i] += exponent(length)
    return collapse


cdef vec orthonormalise(const Factors* factors, vec* Q, mask due) noexcept nogil:
    """Returns the largest squared cotangent between a column and those before it."""
    cdef bint many = has_many_columns(factors.problem) and lane_bits(due)
    cdef vec collapse = splat(by_lapack(factors, Q, 0)) if many else gram_schmidt(factors, Q, due)
    note_gains(factors, Q, due)
    return collapse


cdef void turn_rows(const Factors* factors, vec* Q, mask due, double cosine) noexcept nogil:
    """Until the scaled rows of R are orthogonal, to within that cosine at least. Without Q, only their lengths count."""
    if not (has_many_columns(factors.problem) and by_lapack(factors, Q, cosine)):
        make_orthogonal(factors.problem, factors.R, factors.problem.k, factors.exponent, Q, factors.scratch, due)


cdef void rebalance(const Factors* factors, vec* Q, mask due) noexcept nogil:
    """Replace the Factors by their SVD, whose R is orthogonal, where R has become ill conditioned.

    Pivoting alone cannot prevent that with many columns, as when single sites diffuse into the same few waves.
    """
    cdef Py_ssize_t i, k = factors.problem.k, k_rows = factors.k_rows
    cdef vec length = dot(factors.probe, factors.probe, k, False)
    due &= less(splat(WORST_CONDITION), length * dot(factors.inverse_probe, factors.inverse_probe, k, False))
    if not lane_bits(due):
        return
    for i in range(k):
        scale(factors.R + i * k_rows, select(due, factors.mantissa[i], splat(1)), k_rows)
    turn_rows(factors, Q, due, 1e-8)
    for i in range(k):
        length = sqrt(dot(factors.R + i * k_rows, factors.R + i * k_rows, k_rows, factors.problem.along))
        scale(factors.R + i * k_rows, select(due, splat(1) / length, splat(1)), k_rows)
        factors.mantissa[i] = select(due, mantissa(length), factors.mantissa[i])
        factors.exponent[i] += keep(due, exponent(length))
        factors.behind_first[i] = keep(~due, factors.behind_first[i])
        factors.behind_neighbour[i] = keep(~due, factors.behind_neighbour[i])
        factors.probe[i] = select(due, splat(first_probe(i)), factors.probe[i])
        factors.inverse_probe[i] = select(due, splat(first_probe(i)), factors.inverse_probe[i])


cdef mask decompose(const Factors* factors, vec* Q, bint vectors) noexcept nogil:
    """The SVD: its logarithms, unsorted, in `scratch`, and perhaps its vectors in the rows of R and in Q.

    Returns the lanes in which rounding has eaten a singular value, or the stepper could not resolve one.
    """
    cdef Py_ssize_t i, k = factors.problem.k, k_rows = factors.k_rows
    cdef (vec*) R = factors.R, logs = factors.scratch
    cdef vec square, drift = splat(0)
    cdef mask unresolved = ~every_lane()
    pivot(factors, Q, every_lane())
    orthonormalise(factors, Q, every_lane())
    for i in range(k):
        scale(R + i * k_rows, factors.mantissa[i], k_rows)
    turn_rows(factors, Q if vectors else NULL, every_lane(), 1e-11)
    for i in range(k):
        square = dot(R + i * k_rows, R + i * k_rows, k_rows, factors.problem.along)
        logs[i] = 0.5 * log(square)
        drift += logs[i] - log(factors.mantissa[i])
        logs[i] += LOG_2 * factors.exponent[i]
        if i < factors.problem.wanted:
            unresolved |= less(MOST_DOUBT + MOST_RELATIVE_DOUBT * absolute(logs[i]), factors.doubt[i])
        if vectors:
            scale(R + i * k_rows, splat(1) / sqrt(square), k_rows)
    # R began with determinant 1, and rotations keep it.
    return unresolved | ~less(absolute(drift), splat(1e-7))

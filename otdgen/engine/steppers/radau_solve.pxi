# LU factors of shift - matrix, for a real or a complex shift. Each lane has its own pivots.

ctypedef struct Lu:
    Py_ssize_t size
    bint is_complex
    bint swapped  # in any lane
    vec* re  # row by row, with the reciprocals of the pivots on the diagonal
    vec* im
    vec* pivot_rows


cdef int take_lu(Lu* lu, Arena arena, Py_ssize_t most) except -1:
    lu.re = arena.take(most * most)
    lu.im = arena.take(most * most)
    lu.pivot_rows = arena.take(most)
    return 0


cdef inline void exchange(mask chosen, vec* a, vec* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i], b[i] = select(chosen, b[i], a[i]), select(chosen, a[i], b[i])


cdef inline mask choose_pivot(Lu* lu, Py_ssize_t column) noexcept nogil:
    """Returns where two rows were exchanged."""
    cdef Py_ssize_t row, size = lu.size
    cdef vec largest = splat(-1), best = splat(column), magnitude
    cdef mask chosen, moved
    for row in range(column, size):
        magnitude = absolute(lu.re[row * size + column])
        if lu.is_complex:
            magnitude += absolute(lu.im[row * size + column])
        best = select(less(largest, magnitude), splat(row), best)
        largest = at_least(largest, magnitude)
    lu.pivot_rows[column] = best
    moved = less(splat(column), best)
    if lane_bits(moved):
        lu.swapped = True
        for row in range(column + 1, size):
            chosen = equal(best, splat(row))
            if lane_bits(chosen):
                exchange(chosen, lu.re + column * size, lu.re + row * size, size)
                if lu.is_complex:
                    exchange(chosen, lu.im + column * size, lu.im + row * size, size)
    return moved


cdef mask factor_real(Lu* lu, const vec* matrix, Py_ssize_t size, double shift) noexcept nogil:
    """Returns where the determinant is negative."""
    cdef Py_ssize_t i, row, column
    cdef vec* a = lu.re
    cdef vec inverse, share
    cdef mask negative = ~every_lane()
    lu.size, lu.is_complex, lu.swapped = size, False, False
    for i in range(size * size):
        a[i] = -matrix[i]
    for i in range(size):
        a[i * size + i] += shift
    for column in range(size):
        if column + 1 < size:
            negative ^= choose_pivot(lu, column)
        inverse = splat(1) / a[column * size + column]
        negative ^= less(inverse, splat(0))
        a[column * size + column] = inverse
        for row in range(column + 1, size):
            share = a[row * size + column] * inverse
            a[row * size + column] = share
            for i in range(column + 1, size):
                a[row * size + i] -= share * a[column * size + i]
    return negative


cdef void factor_complex(Lu* lu, const vec* matrix, Py_ssize_t size, double shift_re, double shift_im) noexcept nogil:
    cdef Py_ssize_t i, row, column, pivot, below
    cdef (vec*) re = lu.re, im = lu.im
    cdef vec per_square, share_re, share_im
    lu.size, lu.is_complex, lu.swapped = size, True, False
    for i in range(size * size):
        re[i] = -matrix[i]
        im[i] = splat(0)
    for i in range(size):
        re[i * size + i] += shift_re
        im[i * size + i] = splat(shift_im)
    for column in range(size):
        if column + 1 < size:
            choose_pivot(lu, column)
        pivot = column * size + column
        per_square = splat(1) / (re[pivot] * re[pivot] + im[pivot] * im[pivot])
        re[pivot] *= per_square
        im[pivot] *= -per_square
        for row in range(column + 1, size):
            below = row * size + column
            share_re = re[below] * re[pivot] - im[below] * im[pivot]
            share_im = re[below] * im[pivot] + im[below] * re[pivot]
            re[below], im[below] = share_re, share_im
            for i in range(1, size - column):
                re[below + i] -= share_re * re[pivot + i] - share_im * im[pivot + i]
                im[below + i] -= share_re * im[pivot + i] + share_im * re[pivot + i]


cdef inline void permute(const Lu* lu, vec* x, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t row, column
    if lu.swapped:
        for column in range(lu.size - 1):
            for row in range(column + 1, lu.size):
                exchange(equal(lu.pivot_rows[column], splat(row)), x + column * stride, x + row * stride, 1 + lu.is_complex)


cdef inline void solve_real(const Lu* lu, vec* x, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i, row, size = lu.size
    cdef vec sum
    permute(lu, x, stride)
    for row in range(1, size):
        sum = x[row * stride]
        for i in range(row):
            sum -= lu.re[row * size + i] * x[i * stride]
        x[row * stride] = sum
    for row in range(size - 1, -1, -1):
        sum = x[row * stride]
        for i in range(row + 1, size):
            sum -= lu.re[row * size + i] * x[i * stride]
        x[row * stride] = sum * lu.re[row * size + row]


cdef inline void eliminate(const Lu* lu, vec* x, Py_ssize_t row, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    cdef (const vec*) re = lu.re + row * lu.size, im = lu.im + row * lu.size
    cdef vec sum_re = x[row * STAGES], sum_im = x[row * STAGES + 1]
    cdef Py_ssize_t i
    for i in range(first, end):
        sum_re -= re[i] * x[i * STAGES] - im[i] * x[i * STAGES + 1]
        sum_im -= re[i] * x[i * STAGES + 1] + im[i] * x[i * STAGES]
    x[row * STAGES], x[row * STAGES + 1] = sum_re, sum_im


cdef inline void solve_complex(const Lu* lu, vec* x) noexcept nogil:
    """The unknowns are STAGES apart, each with its imaginary part next to it."""
    cdef Py_ssize_t row, size = lu.size
    cdef vec re, im
    permute(lu, x, STAGES)
    for row in range(1, size):
        eliminate(lu, x, row, 0, row)
    for row in range(size - 1, -1, -1):
        eliminate(lu, x, row, row + 1, size)
        re, im = x[row * STAGES], x[row * STAGES + 1]
        x[row * STAGES] = re * lu.re[row * size + row] - im * lu.im[row * size + row]
        x[row * STAGES + 1] = re * lu.im[row * size + row] + im * lu.re[row * size + row]

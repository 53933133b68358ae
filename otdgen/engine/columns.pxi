# Moving one trajectory's numbers between plain arrays and its lane.

cdef inline void load_column(vec* column, const double* source, Py_ssize_t n, int lane, bint along) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* target = <double*> column + lane
    if along:
        column[column_size(n, True) - 1] = splat(0)  # the padding
        memcpy(column, source, n * sizeof(double))
    else:
        for i in range(n):
            target[i * LANES] = source[i]


cdef inline bint store_column(double* target, const vec* column, Py_ssize_t n, int lane, bint along) noexcept nogil:
    """Returns whether every number is finite."""
    cdef Py_ssize_t i
    cdef bint all_finite = True
    for i in range(n):
        target[i] = entry(column, i, lane, along)[0]
        all_finite &= isfinite(target[i]) != 0
    return all_finite


cdef inline void copy_lane(vec* target, int to_lane, const vec* source, int lane, Py_ssize_t size,
                           bint along) noexcept nogil:
    cdef Py_ssize_t i
    if along:
        memcpy(target, source, size * sizeof(vec))
    else:
        for i in range(size):
            (<double*> (target + i))[to_lane] = get(source + i, lane)


cdef inline void load_identity(vec* columns, Py_ssize_t count, Py_ssize_t size, int lane, bint along) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count * size):
        set_lane(columns + i, lane, along, 0)
    for i in range(count):
        entry(columns + i * size, i, lane, along)[0] = 1


cdef inline void swap_where(mask chosen, vec* a, vec* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i], b[i] = select(chosen, b[i], a[i]), select(chosen, a[i], b[i])


cdef void sort_descending(Py_ssize_t* order, const vec* values, Py_ssize_t count, int lane) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(count):
        j = i
        while j > 0 and get(values + order[j - 1], lane) < get(values + i, lane):
            order[j] = order[j - 1]
            j -= 1
        order[j] = i

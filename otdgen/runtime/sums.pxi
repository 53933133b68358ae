# What a lattice with sums adds to the prelude.
cdef extern from "sums.h" nogil:
    vec* room "otd_room"(Py_ssize_t)
    vec fetch_one "otd_fetch_one"(const vec*, int32_t)
    void add_to_one "otd_add_to_one"(vec*, int32_t, int32_t, const int32_t*, vec)
    void multiply "otd_multiply"(const Array*, vec*, Py_ssize_t, Py_ssize_t)

ctypedef void (*SumProduct)(const Shape*, const vec*, const vec*, const vec*, vec*, vec*, Py_ssize_t) noexcept nogil


cdef inline Py_ssize_t rows_of_sums(const Shape* shape) noexcept nogil:
    """The vectors of all the sums for one column."""
    return (<const int64_t*> shape.arrays[0].data)[0]


cdef void give_up(vec* out, Py_ssize_t size) noexcept nogil:
    """Without memory for the sums, the point fails as NOT_FINITE."""
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = splat(NAN)


cdef void in_groups(
    SumProduct multiply_some, const Shape* shape, const vec* p, const vec* L, const vec* V, vec* product, Py_ssize_t rank
) noexcept nogil:
    """A few columns at a time, so that their sums stay in the cache."""
    cdef Py_ssize_t first = 0, group = min(rank, <Py_ssize_t> shape.together)
    cdef vec* sums = room(group * rows_of_sums(shape))
    if sums == NULL:
        give_up(product, rank * shape.rows)
        return
    while first < rank:
        multiply_some(shape, p, L, V + first * shape.rows, product + first * shape.rows, sums, min(group, rank - first))
        first += group


cdef void matrix_of(SumProduct multiply_some, const Shape* shape, const vec* p, const vec* L, vec* out) noexcept nogil:
    """The whole Jacobian, row-major, from its products with the unit vectors."""
    cdef Py_ssize_t i, j, n = shape.n
    cdef vec* unit = room(2 * shape.rows + rows_of_sums(shape))
    if unit == NULL:
        give_up(out, column_size(n * n, True))
        return
    for j in range(n):
        memset(unit, 0, shape.rows * sizeof(vec))
        (<double*> unit)[j] = 1
        multiply_some(shape, p, L, unit, unit + shape.rows, unit + 2 * shape.rows, 1)
        for i in range(n):
            (<double*> out)[i * n + j] = (<double*> (unit + shape.rows))[i]

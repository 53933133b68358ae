# dot, subtract and scale for whole columns. A long one is cut into pieces, which the threads share.

cdef enum:
    LONG_COLUMN = 2 * LEAST_SHARE  # numbers
    PIECES = 64

ctypedef struct Pass:
    Py_ssize_t rows
    vec* target
    const vec* source
    vec factor
    double* sums


cdef inline bint is_long(const Problem* problem) noexcept nogil:
    return problem.along and problem.n >= LONG_COLUMN


cdef inline Py_ssize_t piece_start(const Pass* work, Py_ssize_t piece) noexcept nogil:
    return work.rows * piece // PIECES


cdef void dot_piece(void* context, int member, Py_ssize_t piece) noexcept nogil:
    cdef const Pass* work = <const Pass*> context
    cdef Py_ssize_t first = piece_start(work, piece)
    cdef vec sum = dot(work.target + first, work.source + first, piece_start(work, piece + 1) - first, True)
    work.sums[piece] = get(&sum, 0)


cdef void subtract_piece(void* context, int member, Py_ssize_t piece) noexcept nogil:
    cdef const Pass* work = <const Pass*> context
    cdef Py_ssize_t first = piece_start(work, piece)
    subtract(work.target + first, work.factor, work.source + first, piece_start(work, piece + 1) - first)


cdef void scale_piece(void* context, int member, Py_ssize_t piece) noexcept nogil:
    cdef const Pass* work = <const Pass*> context
    cdef Py_ssize_t first = piece_start(work, piece)
    scale(work.target + first, work.factor, piece_start(work, piece + 1) - first)


cdef vec in_pieces(const Problem* problem, Chore chore, vec* target, vec factor, const vec* source) noexcept nogil:
    """Returns the total of the sums that the chore leaves."""
    cdef double sums[PIECES]
    cdef Pass work = Pass(problem.rows, target, source, factor, &sums[0])
    memset(sums, 0, sizeof(sums))
    share_out(problem.team, chore, &work, PIECES, team_size(problem, PIECES, 1))
    return in_order(sums, PIECES, 1)


cdef inline vec column_dot(const Problem* problem, const vec* a, const vec* b) noexcept nogil:
    if is_long(problem):
        return in_pieces(problem, dot_piece, <vec*> a, splat(0), b)
    return dot(a, b, problem.rows, problem.along)


cdef inline void subtract_column(const Problem* problem, vec* target, vec factor, const vec* source) noexcept nogil:
    if is_long(problem):
        in_pieces(problem, subtract_piece, target, factor, source)
    else:
        subtract(target, factor, source, problem.rows)


cdef inline void scale_column(const Problem* problem, vec* column, vec factor) noexcept nogil:
    if is_long(problem):
        in_pieces(problem, scale_piece, column, factor, NULL)
    else:
        scale(column, factor, problem.rows)

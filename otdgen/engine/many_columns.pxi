# With many columns, lapack.py does the work on the Factors, on views of their memory.
from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

cdef enum:
    MANY_COLUMNS = 160


cdef inline bint has_many_columns(const Problem* problem) noexcept nogil:
    return problem.along and problem.k >= MANY_COLUMNS


cdef object rows_of(vec* first, Py_ssize_t count, Py_ssize_t size):
    from numpy import frombuffer
    memory = PyMemoryView_FromMemory(<char*> first, count * size * sizeof(vec), PyBUF_WRITE)
    return frombuffer(memory).reshape(count, -1)


cdef double by_lapack(const Factors* factors, vec* Q, double cosine) noexcept with gil:
    """make_orthogonal to within a cosine, or orthonormalise if that is 0. An error cancels the run, which raises it."""
    cdef Call call = <Call> factors.problem.watch.call
    cdef Py_ssize_t n = factors.problem.n, k = factors.problem.k
    try:
        from otdgen.engine import lapack

        # Along the state, each number of a list fills a vector.
        lists = rows_of(factors.mantissa, LISTS * k, 1)
        numbers = lists[:, 0].reshape(LISTS, k).copy()
        columns = None if Q == NULL else rows_of(Q, k, factors.problem.rows)[:, :n]
        arrays = columns, rows_of(factors.R, k, factors.k_rows)[:, :k], numbers
        result = lapack.make_orthogonal(*arrays, cosine) if cosine else lapack.orthonormalise(*arrays)
        lists[:] = numbers.reshape(-1, 1)
        return result
    except BaseException as error:
        call.run.raised.append(error)
        call.watch.cancelled[0] = 1
        return 1

# cython: cdivision=True
# Several threads on one trajectory. The work is cut into items that do not depend on the number of threads, and
# sums are added in the order of the items, so that number changes no bit.
from libc.string cimport memcpy

from lanes cimport *
from parts cimport *

cdef enum:
    # Handing work to a thread takes about as long as a pass over this many numbers.
    LEAST_SHARE = 16000


cdef inline int team_size(const Problem* problem, Py_ssize_t items, Py_ssize_t passes) noexcept nogil:
    """For work like that many passes over a column."""
    cdef Py_ssize_t worthwhile = min(items, passes * problem.n // LEAST_SHARE)
    return max(1, min(worthwhile, <Py_ssize_t> problem.team.threads))


cdef inline void gather(const Patch* patch, vec* local, const vec* whole, Py_ssize_t rows,
                        Py_ssize_t columns) noexcept nogil:
    """The patch's part of some columns, with its halo."""
    cdef const Span* span
    cdef Py_ssize_t column, i
    for column in range(columns):
        for i in range(patch.span_count):
            span = patch.spans + i
            memcpy(local + column * patch.shape.rows + span.local, whole + column * rows + span.whole,
                   span.length * sizeof(vec))


cdef inline void scatter(const Patch* patch, vec* whole, const vec* local, Py_ssize_t rows,
                         Py_ssize_t columns) noexcept nogil:
    """Back again, without the halo."""
    cdef const Span* span
    cdef Py_ssize_t column, i
    for column in range(columns):
        for i in range(patch.span_count):
            span = patch.spans + i
            if span.owned:
                memcpy(whole + column * rows + span.whole, local + column * patch.shape.rows + span.local,
                       span.length * sizeof(vec))


cdef inline vec in_order(const double* sums, Py_ssize_t items, Py_ssize_t stride) noexcept nogil:
    """The total of what each item left."""
    cdef Py_ssize_t item
    cdef double sum = 0
    for item in range(items):
        sum += sums[item * stride]
    return splat(sum)

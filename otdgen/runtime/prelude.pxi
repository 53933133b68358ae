# What the code of every system starts with.
from libc.string cimport memset

from lanes cimport *

ctypedef void (*Start)(const Shape*, const vec*, vec*) noexcept nogil

# Members that a system does not set stay zero.
cdef Kernel kernel
cdef Start start_of_fields = NULL
cdef Start start_of_states = NULL


cdef void project(Py_ssize_t rows, Py_ssize_t rank, const vec* U, vec* dU, const vec* Phi, vec* dPhi) noexcept nogil:
    """Turn L U into L U - U Lr, a column at a time. If there is a Phi, dPhi = Lr Phi."""
    cdef Py_ssize_t a, b, i
    cdef vec* Lr = dU + rank * rows + (rank * rank if Phi != NULL else 0)  # one column, in scratch after dy
    for b in range(rank):
        for a in range(rank):
            Lr[a] = dot(U + a * rows, dU + b * rows, rows, ALONG)
        for a in range(rank):
            subtract(dU + b * rows, Lr[a], U + a * rows, rows)
            if Phi != NULL:
                subtract(dPhi + a * rank, -Lr[a], Phi + b * rank, rank)

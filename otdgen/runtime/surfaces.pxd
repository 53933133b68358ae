# Cython's view of surfaces.h.
from lanes cimport vec

cdef extern from "surfaces.h" nogil:
    enum: AT_ZERO, AT_INTEGERS, RESET, STOP

    ctypedef struct Surface:
        int kind, direction

    ctypedef struct Gauge:
        vec value, rate, steepness, size, time_size

    ctypedef struct Jump:
        vec* normal
        vec* state
        vec* drift
        vec* kept
        vec* slopes
        int* rows
        int* columns
        int count

    void add_slope "otd_add_slope"(Jump*, int, int, vec)

    ctypedef struct Surfaces:
        int count, most_slopes
        const Surface* each
        void (*gauge)(const vec*, vec, const vec*, const vec*, Gauge*) noexcept nogil
        void (*linearise)(int, const vec*, vec, const vec*, Jump*) noexcept nogil

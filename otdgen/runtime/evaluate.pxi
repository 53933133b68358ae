# What the code of every system ends with: the one entry from Python, and the call that installs the public functions.
include "jobs.pxi"  # the toolchain writes it from Job in model.py

cdef extern from "install.h":
    int install "otd_install"(object, const char*, const void*) except -1


def _evaluate(tuple request):
    """Run one job on a batch. The caller has checked every size."""
    cdef const int64_t* sizes = <const int64_t*> item(request, 0)
    cdef const Shape* shape = <const Shape*> item(request, 1)
    cdef const double* parameters = <const double*> item(request, 2)
    cdef const double* times = <const double*> item(request, 3)
    cdef double* given = <double*> item(request, 4)
    cdef double* wanted = <double*> item(request, 5)
    cdef Py_ssize_t job = sizes[0], rank = sizes[1], count = sizes[2], n = shape.n
    cdef Py_ssize_t square = rank if job == REDUCED else 0, length = n * (1 + rank) + square * square
    cdef Py_ssize_t size = shape.rows * (1 + rank) + square * square + rank
    cdef Py_ssize_t out_size = column_size(n * n, ALONG) if job == JACOBIAN else 0
    cdef Py_ssize_t i, j, first = 0, lanes
    cdef vec* t = allocate(kernel.time_slots + kernel.slots + shape.entries + 2 * size + out_size)
    cdef vec* p = t + kernel.time_slots
    cdef vec* L = p + kernel.slots
    cdef vec* y = L + shape.entries
    cdef vec* dy = y + size
    cdef vec* matrix = dy + size
    cdef RightHandSide rhs = kernel.otd if job == OTD else kernel.reduced if job == REDUCED else kernel.variational
    for j in range(kernel.parameters):
        p[j] = splat(parameters[j])
    kernel.prepare(p)
    while first < count:
        lanes = 1 if ALONG else min(<Py_ssize_t> LANES, count - first)
        for i in range(lanes):
            set_lane(t, i, ALONG, times[first + i])
            copy_rows(y, given + (first + i) * length, n, rank, square, i, ALONG, True)
        if job == FIELD_STARTS or job == STATE_STARTS:
            # Here each item has parameters of its own.
            for i in range(lanes):
                for j in range(kernel.parameters):
                    set_lane(p + j, i, ALONG, parameters[(first + i) * kernel.parameters + j])
            kernel.prepare(p)
            (start_of_fields if job == FIELD_STARTS else start_of_states)(shape, p, dy)
        else:
            kernel.clock(p, t, 1)
            rhs(shape, p, t, y, dy, L, rank)
        if job == VJP:
            kernel.vjp(shape, p, L, y + shape.rows, dy + shape.rows, rank)
        if job == JACOBIAN:
            memset(matrix, 0, out_size * sizeof(vec))
            jacobian(shape, p, L, matrix)
        for i in range(lanes):
            if job == JACOBIAN:
                copy_rows(matrix, wanted + (first + i) * n * n, n * n, 0, 0, i, ALONG, False)
            else:
                copy_rows(dy, wanted + (first + i) * length, n, rank, square, i, ALONG, False)
        first += lanes
    release(t)


install(globals(), DESCRIPTION, &kernel)

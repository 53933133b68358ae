# Between the spectra of a PDE and its values on a grid. spectral.py fills in these records.
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.string cimport memcpy

cdef extern from "Python.h":
    int Py_AddPendingCall(int (*)(void*) except -1, void*)

ctypedef struct Grid:
    void* transform  # a Transform of fourier.py
    int64_t points, vectors, half_doubles  # of one field, and of its half spectrum
    const int64_t* row_starts  # in that half spectrum
    const unaligned_vec* place[3]  # of each point, as a share of the box

ctypedef struct Twins:
    int64_t own, other, sign

ctypedef struct TwinTable:
    int64_t count
    const Twins* rows

# An operator, the slot that it acts on, and the field whose rate it adds to.
ctypedef struct Link:
    int64_t operator, slot, field

ctypedef struct Links:
    int64_t count
    const Link* rows

# Products that are computed together at each point of the fine grid. Those of one level may be inputs of the next.
ctypedef struct Level:
    Links inputs, products
    int64_t entries, landmarks  # for each vector of points

# Where things lie in L, which is the workspace too.
ctypedef struct Rooms:
    int64_t operators, slots, spectra, spare, halves, given, found, column, jacobian

ctypedef struct Box:
    Grid coarse, fine
    const unaligned_vec* wave[3]
    int64_t row_length, row_count  # of a spectrum
    int64_t batch  # fields in one transform on the fine grid
    int64_t slots  # spectra for each column: the fields, then the products
    TwinTable twins
    Links linear, rest
    int64_t level_count
    const Level* levels
    Rooms rooms


cdef inline const Modes* modes_of(const Shape* shape) noexcept nogil:
    return <const Modes*> shape.arrays[0].data


cdef inline const Box* box_of(const Shape* shape) noexcept nogil:
    return <const Box*> shape.arrays[1].data


cdef int raise_now(void* error) except -1:
    try:
        raise <object> error
    finally:
        Py_DECREF(<object> error)


cdef void transform(const Grid* grid, bint forward, const vec* values, vec* halves, Py_ssize_t runs) noexcept with gil:
    """Ctrl-C can land in here, and cannot pass through C. So the result is NaN, and Python raises the error later."""
    try:
        (<object> grid.transform)(forward, <size_t> values, <size_t> halves, runs)
    except BaseException as error:
        (halves if forward else <vec*> values)[0] = splat(NAN)
        Py_INCREF(error)
        Py_AddPendingCall(raise_now, <void*> error)


cdef void scatter(const Shape* shape, const Grid* grid, const vec* spectrum, double* half) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef const double* real = <const double*> spectrum
    cdef const double* imaginary = <const double*> (spectrum + modes_of(shape).vectors)
    cdef Py_ssize_t row, length = box.row_length
    memset(half, 0, grid.half_doubles * sizeof(double))
    for row in range(box.row_count):
        interleave(half + grid.row_starts[row], real + row * length, imaginary + row * length, length)


cdef void gather(const Shape* shape, const Grid* grid, const double* half, vec* spectrum) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef Py_ssize_t row, length = box.row_length, size = modes_of(shape).vectors
    cdef double* real = <double*> spectrum
    cdef double* imaginary = <double*> (spectrum + size)
    spectrum[size - 1] = spectrum[2 * size - 1] = splat(0)  # the padding
    for row in range(box.row_count):
        separate(half + grid.row_starts[row], real + row * length, imaginary + row * length, length)


cdef inline void interleave(double* pairs, const double* real, const double* imaginary, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        pairs[2 * i], pairs[2 * i + 1] = real[i], imaginary[i]


cdef inline void separate(const double* pairs, double* real, double* imaginary, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        real[i], imaginary[i] = pairs[2 * i], pairs[2 * i + 1]


cdef void equalise_twins(const Shape* shape, vec* spectrum) noexcept nogil:
    cdef const TwinTable* twins = &box_of(shape).twins
    cdef double* real = <double*> spectrum
    cdef double* imaginary = <double*> (spectrum + modes_of(shape).vectors)
    cdef Twins pair
    cdef Py_ssize_t i
    for i in range(twins.count):
        pair = twins.rows[i]
        real[pair.own] = real[pair.other] = 0.5 * (real[pair.own] + real[pair.other])
        imaginary[pair.own] = 0.5 * (imaginary[pair.own] + pair.sign * imaginary[pair.other])
        imaginary[pair.other] = pair.sign * imaginary[pair.own]


cdef void analyse(const Shape* shape, vec* work, const vec* columns, vec* spectra, Py_ssize_t count,
                  bint dual) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef const Modes* modes = modes_of(shape)
    cdef vec* halves = work + box.rooms.halves
    cdef Py_ssize_t i, item, now, done = 0, size = modes.vectors
    cdef vec factor, per_point = splat(1.0 / box.coarse.points)
    while done < count:
        now = min(shape.together, count - done)
        transform(&box.coarse, True, columns + done * shape.rows, halves, now)
        for item in range(now * FIELDS):
            gather(shape, &box.coarse, <double*> halves + item * box.coarse.half_doubles, spectra)
            for i in range(size):
                factor = per_point if dual else per_point / modes.copies[i]
                spectra[i] *= factor
                spectra[size + i] *= factor
            spectra += 2 * size
        done += now


cdef void synthesise(const Shape* shape, vec* work, const vec* spectra, vec* columns, Py_ssize_t count,
                     bint dual) noexcept nogil:
    cdef const Box* box = box_of(shape)
    cdef const Modes* modes = modes_of(shape)
    cdef (vec*) halves = work + box.rooms.halves, whole = work + box.rooms.spare
    cdef Py_ssize_t i, item, now, done = 0, size = modes.vectors
    while done < count:
        now = min(shape.together, count - done)
        for item in range(now * FIELDS):
            for i in range(size):
                whole[i] = spectra[i] * modes.copies[i]
                whole[size + i] = spectra[size + i] * modes.copies[i]
            scatter(shape, &box.coarse, spectra if dual else whole, <double*> halves + item * box.coarse.half_doubles)
            spectra += 2 * size
        for item in range(now):
            columns[(done + item + 1) * shape.rows - 1] = splat(0)  # the padding
        transform(&box.coarse, False, columns + done * shape.rows, halves, now)
        done += now

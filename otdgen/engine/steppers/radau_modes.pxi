# The OTD modes U do not turn within their span, whereas the frame turns so that the operator stays triangular.
# They are U = frame W. The orthogonal W is kept in the R of the Factors, which the modes have no other use for.

cdef enum:
    TURNING_ITERATIONS = 24


cdef void orthonormalise(vec* columns, vec* followers, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    """Gram-Schmidt. Any `followers` are combined in the same way."""
    cdef Py_ssize_t i, j
    cdef vec share
    for i in range(count):
        for j in range(i):
            share = dot(columns + i * size, columns + j * size, size, False)
            subtract(columns + i * size, share, columns + j * size, size)
            if followers != NULL:
                subtract(followers + i * size, share, followers + j * size, size)
        share = splat(1) / sqrt(dot(columns + i * size, columns + i * size, size, False))
        scale(columns + i * size, share, size)
        if followers != NULL:
            scale(followers + i * size, share, size)


cdef void frame_of_modes(const Radau* method, const vec* modes) noexcept nogil:
    cdef const Factors* factors = method.stepper.factors
    cdef Py_ssize_t i, j, n = method.problem.n, k = method.problem.k
    for i in range(k):
        for j in range(k):
            method.turn[i * k + j] = unpack(factors.R + i * factors.k_rows, j, method.problem.along)
    orthonormalise(method.turn, NULL, k, k)
    memset(method.frame, 0, k * n * sizeof(vec))
    for j in range(k):
        spread(method, method.scratch, 1, modes + j * method.problem.rows)
        for i in range(k):
            subtract(method.frame + i * n, -method.turn[i * k + j], method.scratch, n)


cdef void find_spin(const Radau* method, int stage, vec* basis) noexcept nogil:
    """An orthonormal basis Q of P's columns at a stage, and there the skew matrix Q^T Q'."""
    cdef Py_ssize_t i, j, n = method.problem.n, k = method.problem.k
    cdef vec* slopes = basis + k * n
    cdef vec spin
    for j in range(k):
        for i in range(n):
            basis[j * n + i] = splat(1) if i == j else shear(method, i, j)[stage]
            slopes[j * n + i] = weigh(DERIVATIVES + stage * STAGES, shear(method, i, j))
    orthonormalise(basis, slopes, k, n)
    for j in range(k):
        method.coupling[(j * k + j) * STAGES + stage] = splat(0)
        for i in range(j + 1, k):
            spin = dot(basis + i * n, slopes + j * n, n, False)
            method.coupling[(i * k + j) * STAGES + stage] = spin
            method.coupling[(j * k + i) * STAGES + stage] = -spin


cdef void turn_back(const Radau* method, Py_ssize_t j) noexcept nogil:
    """Step column j of W' = -Q^T Q' W. That is slow, so plain iteration converges."""
    cdef Py_ssize_t i, other, k = method.problem.k
    cdef (vec*) values = method.collocation.moves, slopes = method.collocation.change
    cdef vec change
    cdef mask working = every_lane()
    for i in range(k):
        fill_stages(values + i * STAGES, method.turn[i * k + j])
    for _ in range(TURNING_ITERATIONS):
        for i in range(k):
            fill_stages(slopes + i * STAGES, splat(0))
            for other in range(k):
                subtract_products(slopes + i * STAGES, method.coupling + (i * k + other) * STAGES, values + other * STAGES)
        change = splat(0)
        for i in range(k):
            mix(slopes + i * STAGES, INTEGRALS, slopes + i * STAGES)
            for other in range(i * STAGES, (i + 1) * STAGES):
                slopes[other] += method.turn[i * k + j] - values[other]
            change += add_where(working, values + i * STAGES, slopes + i * STAGES)
        working &= less(splat(CONVERGED * method.problem.rtol * method.problem.rtol), change)
        if not lane_bits(working):
            break
    for i in range(k):
        method.turn[i * k + j] = values[i * STAGES + END]


cdef void modes_of_frame(const Radau* method, vec* modes) noexcept nogil:
    """At the end of the step."""
    cdef Py_ssize_t i, j, n = method.problem.n, k = method.problem.k
    cdef (vec*) basis = method.scratch, turned = basis + k * n
    cdef int stage
    for stage in range(STAGES):
        find_spin(method, stage, basis)
    for j in range(k):
        turn_back(method, j)
    orthonormalise(method.turn, NULL, k, k)
    memset(turned, 0, k * n * sizeof(vec))
    for j in range(k):
        for i in range(k):
            subtract(turned + j * n, -method.turn[i * k + j], basis + i * n, n)
    memset(basis, 0, k * n * sizeof(vec))
    for j in range(k):
        for i in range(n):
            subtract(basis + j * n, -turned[j * n + i], method.frame + i * n, n)
    orthonormalise(basis, NULL, k, n)
    for j in range(k):
        gather(method, modes + j * method.problem.rows, basis + j * n)


cdef inline void keep_turn(const Radau* method, mask accepted) noexcept nogil:
    cdef const Factors* factors = method.stepper.factors
    cdef Py_ssize_t i, j, k = method.problem.k
    cdef bint along = method.problem.along
    cdef vec* row
    for i in range(k):
        row = factors.R + i * factors.k_rows
        for j in range(k):
            pack(row, j, along, select(accepted, method.turn[i * k + j], unpack(row, j, along)))

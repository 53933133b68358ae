# The state's part of a step. Its stages leave their Jacobians for the columns.

cdef inline void spread(const Radau* method, vec* numbers, Py_ssize_t stride, const vec* column) noexcept nogil:
    """From the system's layout to this method's, where every number has a vec to itself."""
    cdef Py_ssize_t i
    for i in range(method.problem.n):
        numbers[i * stride] = unpack(column, i, method.problem.along)


cdef inline void gather(const Radau* method, vec* column, const vec* numbers) noexcept nogil:
    cdef Py_ssize_t i
    if method.problem.along:
        column[method.problem.rows - 1] = splat(0)  # the padding
    for i in range(method.problem.n):
        pack(column, i, method.problem.along, numbers[i])


cdef inline vec* entries_at(const Radau* method, int stage) noexcept nogil:
    return method.L + (1 + stage) * method.problem.shape.entries


cdef inline void slope_at(const Radau* method, const vec* moves, int stage, vec* slope, Py_ssize_t stride) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef const vec* instant = method.instants + (1 + stage) * problem.kernel.time_slots
    cdef Py_ssize_t i, n = problem.n
    cdef bint along = problem.along
    cdef (vec*) point = method.point, rate = method.images
    cdef vec h = method.h
    for i in range(n):
        pack(point, i, along, method.state[i] if stage == START else method.state[i] + moves[i * STAGES + stage])
    problem.kernel.variational(problem.shape, problem.p, instant, point, rate, entries_at(method, stage), 0)
    for i in range(n):
        slope[i * stride] = h * unpack(rate, i, along)


cdef void state_slopes(const void* context, const vec* moves, vec* slopes) noexcept nogil:
    cdef int stage
    for stage in range(STAGES):
        slope_at(<const Radau*> context, moves, stage, slopes + stage, STAGES)


cdef void state_jacobian(const void* context, const vec* moves, int stage, vec* jacobian) noexcept nogil:
    cdef const Radau* method = <const Radau*> context
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, j, n = problem.n
    if stage == MIDDLE:
        slope_at(method, moves, stage, jacobian, 1)
    problem.kernel.jvp(problem.shape, problem.p, entries_at(method, stage), method.identity, method.images, n)
    for j in range(n):
        for i in range(n):
            jacobian[i * n + j] = method.h * unpack(method.images + j * problem.rows, i, problem.along)


cdef inline void find_noise(const Radau* method, vec* noise) noexcept nogil:
    """What the rounding of f does to each component in this step. Where fast terms cancel, it may exceed rtol."""
    cdef const Collocation* it = &method.collocation
    cdef Py_ssize_t i, j, n = it.size
    for i in range(n):
        noise[i] = splat(0)
        for j in range(n):
            noise[i] += absolute(it.jacobian[i * n + j] * method.state[j])
        noise[i] *= EPSILON * (100 + 37 * (i * i % 7)) * (-1 if i % 3 else 1)  # irregular, so that little cancels
    solve_real(&it.at_start, noise, 1)
    for i in range(n):
        noise[i] = absolute(noise[i])


cdef vec step_state(Radau* method, const vec* y, vec* new) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef Collocation* it = &method.collocation
    cdef Py_ssize_t i, n = problem.n
    cdef vec* noise = method.scratch
    cdef vec size, end, error, sum = splat(0)
    cdef double atol = problem.atol + 1e-100  # its square must not vanish
    it.find_slopes = state_slopes
    it.find_jacobian = state_jacobian
    it.size = n
    spread(method, method.state, 1, y)
    slope_at(method, NULL, START, it.start_slope, 1)
    linearise(it)
    find_noise(method, noise)
    for i in range(n):
        size = absolute(method.state[i])
        it.lenient[i] = atol + max(problem.rtol, 10 * NOISE) * size + 10.0 * noise[i]
        # A component far below atol may still set a fast rate.
        it.per_strict[i] = splat(1) / (1e-4 * atol + problem.rtol * size)
    error = collocate(it, every_lane())
    state_slopes(method, it.moves, it.change)
    method.all_moved = every_lane()
    for i in range(n):
        end = method.state[i] + it.moves[i * STAGES + END]
        size = at_least(absolute(method.state[i]), absolute(end))
        size = it.error[i] / (atol + method.tolerance * size + noise[i])
        sum += size * size + 0.0 * it.change[i * STAGES + END]
        method.all_moved &= ~equal(it.moves[i * STAGES + END], splat(0))
        method.state[i] = end
    gather(method, new, method.state)
    error = maximum(error, sum / splat(n))
    return maximum(error, keep(outgrows(it, method.end_jacobian, method.most_growth), splat(FAILED)))

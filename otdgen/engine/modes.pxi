# U(t0): the leading eigenvectors of S = (L + L^T) / 2, or of -S for a backward run.

cdef enum:
    LARGEST_DENSE = 12
    MOST_ITERATIONS = 4000
    BASIS_VECTORS = (8 << 20) // (8 * LANES)  # 8 MB; a longer basis is computed a second time instead

ctypedef struct Lanczos:
    vec* alpha
    vec* beta
    vec* ritz  # the leading eigenvector of the tridiagonal matrix
    vec* kept  # the same, from the moment that each lane converged
    vec* pivots
    vec* basis  # a ring of `capacity` columns
    vec* spare
    Py_ssize_t capacity
    Strain* strain  # if the lattice has patches


cdef void dense_modes(const Problem* problem, vec* S, vec* identity, double* out, int lanes) noexcept nogil:
    """Shifted to be positive definite, S has its eigenvectors for singular vectors."""
    cdef Py_ssize_t i, j, n = problem.n
    cdef vec size = splat(1e-300), square = splat(1e-30)
    cdef vec* squares = identity + n * n
    cdef Py_ssize_t order[LARGEST_DENSE]
    cdef int lane
    problem.kernel.jvp(problem.shape, problem.p, problem.L, identity, S, n)
    for i in range(n):
        for j in range(i + 1):
            S[i * n + j] = S[j * n + i] = problem.direction * (S[i * n + j] + S[j * n + i])
            size = at_least(size, absolute(S[i * n + j]))
    scale(S, splat(1) / size, n * n)
    square += dot(S, S, n * n, False)
    for i in range(n):
        S[i * n + i] += 1.25 * sqrt(square)
    make_orthogonal(problem, S, n, NULL, NULL, squares, every_lane())
    for i in range(n):
        squares[i] = dot(S + i * n, S + i * n, n, False)
        scale(S + i * n, splat(1) / sqrt(squares[i]), n)
    for lane in range(lanes):
        sort_descending(order, squares, n, lane)
        for i in range(problem.k):
            store_column(out + (lane * problem.k + i) * n, S + order[i] * n, n, lane, False)


cdef vec leading_ritz_vector(const Lanczos* z, Py_ssize_t m, vec size) noexcept nogil:
    """Of the tridiagonal matrix over `size`: Laguerre's iteration from above, then inverse iteration."""
    cdef Py_ssize_t i
    cdef vec unit = splat(1) / size, theta = splat(1.001), degree = splat(m)
    cdef vec pull, inverse, first, second, G, H, step, coupling
    cdef mask moving = every_lane()
    for _ in range(100):
        inverse = first = second = G = H = splat(0)
        for i in range(m):
            # The pivots of theta - T, with their first and second derivatives over themselves.
            coupling = z.beta[i] * unit
            pull = coupling * coupling * inverse
            inverse = splat(1) / (theta - z.alpha[i] * unit - pull)
            first, second = (1.0 + pull * first) * inverse, pull * (second - 2.0 * first * first) * inverse
            G += first
            H += first * first - second
        step = degree / (absolute(G) + sqrt(at_least((degree - 1.0) * (degree * H - G * G), splat(0))))
        moving &= less(splat(0), step)
        theta -= keep(moving, step)
        moving &= less(splat(1e-9), step)
        if not lane_bits(moving):
            break
    inverse = splat(0)
    for i in range(m):
        coupling = z.beta[i] * unit
        pull = coupling * coupling * inverse
        inverse = z.pivots[i] = splat(1) / at_least(theta + 1e-14 - z.alpha[i] * unit - pull, splat(1e-18))
        z.ritz[i] = splat(1)
    for _ in range(3):
        for i in range(1, m):
            z.ritz[i] += z.beta[i] * unit * z.pivots[i - 1] * z.ritz[i - 1]
        z.ritz[m - 1] *= z.pivots[m - 1]
        for i in range(m - 2, -1, -1):
            z.ritz[i] = (z.ritz[i] + z.beta[i + 1] * unit * z.ritz[i + 1]) * z.pivots[i]
        scale(z.ritz, splat(1) / sqrt(dot(z.ritz, z.ritz, m, False)), m)
    return absolute(z.ritz[m - 1])


cdef vec deflate(const Problem* problem, vec* v, const vec* modes, Py_ssize_t found) noexcept nogil:
    """Take the modes found so far out of v and scale it to unit length. Returns the length that it had."""
    cdef Py_ssize_t i, rows = problem.rows
    cdef vec length
    for i in range(found):
        subtract_column(problem, v, column_dot(problem, v, modes + i * rows), modes + i * rows)
    length = sqrt(column_dot(problem, v, v))
    scale_column(problem, v, keep(less(splat(0), length), splat(1) / length))
    return length


cdef vec* lanczos_step(const Problem* problem, const Lanczos* z, Py_ssize_t m, const vec* modes,
                       Py_ssize_t found) noexcept nogil:
    """Make basis vector m, with alpha[m - 1] and beta[m]. The first is the same pseudo-random one at every point."""
    cdef Py_ssize_t i, rows = problem.rows
    cdef unsigned long long bits
    cdef vec* new = z.basis + m % z.capacity * rows
    cdef const vec* last = z.basis + (m + z.capacity - 1) % z.capacity * rows
    cdef const vec* before = z.basis + max(m - 2, 0) % z.capacity * rows  # beta[0] is 0
    cdef vec sign = splat(problem.direction)
    if m == 0:
        new[rows - 1] = splat(0)
        for i in range(problem.n):
            bits = (1 + i + found * problem.n) * 0x9e3779b97f4a7c15ULL
            bits = (bits ^ bits >> 29) * 0xbf58476d1ce4e5b9ULL
            if problem.along:
                entry(new, i, 0, True)[0] = <int64_t> (bits ^ bits >> 32)
            else:
                new[i] = splat(<int64_t> (bits ^ bits >> 32))
        deflate(problem, new, modes, found)
        deflate(problem, new, modes, found)
        z.beta[0] = splat(0)
        return new
    if z.strain != NULL:
        z.alpha[m - 1] = apply_strain(z.strain, new, last, z.beta[m - 1], before)
    else:
        problem.kernel.jvp(problem.shape, problem.p, problem.L, last, new, 1)
        problem.kernel.vjp(problem.shape, problem.p, problem.L, last, z.spare, 1)
        for i in range(rows):
            new[i] = sign * (new[i] + z.spare[i])
        if m > 1:
            subtract_column(problem, new, z.beta[m - 1], before)
        z.alpha[m - 1] = column_dot(problem, new, last)
    subtract_column(problem, new, z.alpha[m - 1], last)
    z.beta[m] = deflate(problem, new, modes, found)
    return new


cdef mask next_mode(const Problem* problem, const Lanczos* z, vec* modes, Py_ssize_t found) noexcept nogil:
    """One Lanczos run per mode, so that repeated eigenvalues are found too. Returns the lanes that converged."""
    cdef Py_ssize_t i, m = 0, check_at = 24, rows = problem.rows
    cdef vec tolerance = splat(min(max(0.01 * problem.rtol, 1e-13), 1e-8)), size = splat(1e-300), residual
    cdef vec* mode = modes + found * rows
    cdef const vec* vector
    cdef mask searching = every_lane(), converged = ~every_lane(), due, good
    lanczos_step(problem, z, 0, modes, found)
    while lane_bits(searching) and not must_stop(problem.watch):
        m += 1
        lanczos_step(problem, z, m, modes, found)
        z.kept[m - 1] = splat(0)
        size = maximum(size, absolute(z.alpha[m - 1]) + z.beta[m - 1] + z.beta[m])
        due = searching if m == check_at else searching & ~less(tolerance * size, z.beta[m])
        if lane_bits(due):
            residual = z.beta[m] * leading_ritz_vector(z, m, size)
            good = due & ~less(tolerance * size, residual)
            converged |= good
            good = due if m == MOST_ITERATIONS else good
            for i in range(m):
                z.kept[i] = select(good, z.ritz[i], z.kept[i])
            searching &= ~good
        if m == check_at:
            check_at = min(m + max(8, m // 6), MOST_ITERATIONS)
    memset(mode, 0, rows * sizeof(vec))
    for i in range(m):
        if must_stop(problem.watch):
            break
        vector = z.basis + i * rows if m < z.capacity else lanczos_step(problem, z, i, modes, found)
        subtract_column(problem, mode, -z.kept[i], vector)
    deflate(problem, mode, modes, found)
    return converged


def leading_modes(run, batch, modes, status):
    """Fill modes (count, k, n), and mark the points at which they did not converge."""
    cdef Call call = Call(run, batch, None, modes.shape[1])
    cdef const Problem* problem = &call.problem
    cdef const Points* points = &call.points
    cdef double* out = <double*> address(modes)
    cdef signed char* marks = <signed char*> address(status)
    cdef bint dense = not problem.along and problem.n <= LARGEST_DENSE
    cdef Py_ssize_t i, point, first = 0, n = problem.n, k = problem.k, rows = problem.rows
    cdef (vec*) state = call.take(2 * rows), found = call.take(n * n if dense else k * rows), identity = NULL
    cdef mask converged
    cdef Lanczos z
    cdef int lane, lanes
    call.problem.patches = <const Patches*> address(run.patches(1))
    z.strain = NULL if problem.patches == NULL else take_strain(call)
    if dense:
        identity = call.take(n * n + n)
        for i in range(n):
            identity[i * n + i] = splat(1)
    else:
        z.alpha, z.beta = call.take(MOST_ITERATIONS), call.take(MOST_ITERATIONS + 1)
        z.ritz, z.kept, z.pivots = call.take(MOST_ITERATIONS), call.take(MOST_ITERATIONS), call.take(MOST_ITERATIONS)
        z.capacity = max(3, min(BASIS_VECTORS // rows, 4 * n))
        z.basis, z.spare = call.take(z.capacity * rows), call.take(rows)
    with nogil:
        while first < points.count and not must_stop(problem.watch):
            lanes = min(problem.width, points.count - first)
            for lane in range(problem.width):
                point = first + min(lane, lanes - 1)
                load_parameters(problem, points, point, lane)
                load_column(state, points.states + point * n, n, lane, problem.along)
            # A switch at t0 has already acted.
            evaluate(problem, starting_time(problem, splat(1e-290)), state, state + rows, 0)
            if z.strain != NULL:
                linearise(z.strain, state)
            if dense:
                dense_modes(problem, found, identity, out + first * k * n, lanes)
            else:
                converged = every_lane()
                for i in range(k):
                    converged &= next_mode(problem, &z, found, i)
                for lane in range(lanes):
                    if not is_true(converged, lane):
                        marks[first + lane] = NOT_CONVERGED
                    for i in range(k):
                        store_column(out + ((first + lane) * k + i) * n, found + i * rows, n, lane, problem.along)
            first += lanes

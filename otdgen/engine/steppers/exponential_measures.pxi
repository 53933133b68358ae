# Lengths, rates and errors, all taken from spectra.

cdef inline double weighted(const unaligned_vec* weight, const vec* a, const vec* b, Py_ssize_t vectors,
                            Py_ssize_t fields) noexcept nogil:
    """With the weights of the Modes, the mean of a b over the grid, summed over the fields."""
    cdef Py_ssize_t i
    cdef vec sum = splat(0)
    for _ in range(fields):
        for i in range(vectors):
            sum += weight[i] * (a[i] * b[i] + a[vectors + i] * b[vectors + i])
        a += 2 * vectors
        b += 2 * vectors
    sum = lane_sum(sum)
    return get(&sum, 0)


cdef inline double overlap(const Exponential* method, const vec* a, const vec* b) noexcept nogil:
    return weighted(method.modes.weight, a, b, method.modes.vectors, method.split.fields)


cdef inline double mean_square(const Exponential* method, const vec* field) noexcept nogil:
    return weighted(method.modes.weight, field, field, method.modes.vectors, 1)


cdef inline double worse(double a, double b) noexcept nogil:
    """NaN wins."""
    return a if a > b or a != a else b


cdef double allowance(const Exponential* method, const vec* state, Py_ssize_t field, double rtol) noexcept nogil:
    """The root mean square by which one field may be off. The transforms' rounding leaks from one into another."""
    cdef double own = root(mean_square(method, state + 2 * method.modes.vectors * field))
    return method.problem.atol + rtol * own + ROUNDING * root(overlap(method, state, state)) + 1e-150


cdef double error_of(const Exponential* method, Py_ssize_t columns) noexcept nogil:
    """Each field of the state is held to atol and rtol in the mean, and each column to rtol of its own length."""
    cdef Py_ssize_t i, size = method.size
    cdef (vec*) gap = method.stage, end = method.end
    cdef double worst = 0, rtol = method.problem.rtol, allowed
    subtract(gap, splat(1), end, (1 + columns) * size)
    for i in range(method.split.fields):
        allowed = allowance(method, end, i, rtol)
        worst = worse(worst, mean_square(method, gap + 2 * method.modes.vectors * i) / (allowed * allowed))
        worst += 0 * allowed  # NaN unless it is finite
    for i in range(1, 1 + columns):
        allowed = rtol * rtol * overlap(method, end + i * size, end + i * size)
        worst = worse(worst, overlap(method, gap + i * size, gap + i * size) / allowed)
    return worst


cdef void whole_rate(const Exponential* method, const vec* column, const vec* rest, vec* out) noexcept nogil:
    """Λ column + rest."""
    cdef Py_ssize_t i, mode, vectors = method.modes.vectors
    cdef (const vec*) symbol, source
    cdef vec* target
    memcpy(out, rest, method.size * sizeof(vec))
    for i in range(method.coupling_count):
        symbol = method.couplings[i].symbol
        source, target = column + method.couplings[i].source, out + method.couplings[i].target
        for mode in range(vectors):
            target[mode] += symbol[mode] * source[mode] - symbol[vectors + mode] * source[vectors + mode]
            target[vectors + mode] += symbol[mode] * source[vectors + mode] + symbol[vectors + mode] * source[mode]


cdef double fastest_growth(const Exponential* method, Py_ssize_t columns) noexcept nogil:
    """The largest rate at which a column grows or decays at the start of the step."""
    cdef Py_ssize_t i
    cdef const vec* column
    cdef double fastest = 0
    for i in range(1, 1 + columns):
        column = method.start + i * method.size
        whole_rate(method, column, method.slope[0] + i * method.size, method.spare)
        fastest = worse(fastest, fabs(overlap(method, column, method.spare) / overlap(method, column, column)))
    return fastest


cdef void roughness(void* self, double* of_state, double* of_columns) noexcept nogil:
    """An exponent is off by about the square of the state's share in the highest wavenumbers, so that share may be
    the root of rtol. The columns may have its root again: a refinement's spare ones are rougher than any result."""
    cdef const Exponential* method = <const Exponential*> self
    cdef const Modes* modes = method.modes
    cdef Py_ssize_t i, k = method.problem.k
    cdef double share = 0, allowed = root(method.problem.rtol)
    cdef const vec* part
    of_state[0] = 0
    for i in range(method.split.fields):
        part = method.end + 2 * modes.vectors * i
        share = root(weighted(modes.edge, part, part, modes.vectors, 1))
        of_state[0] = max(of_state[0], share / allowance(method, method.end, i, allowed))
    share = 0
    for i in range(1, 1 + k):
        part = method.start + i * method.size  # these are orthonormal
        share += weighted(modes.edge, part, part, modes.vectors, method.split.fields) / overlap(method, part, part) / k
    of_columns[0] = root(share / allowed)

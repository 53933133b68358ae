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


cdef inline double length_of(const Exponential* method, const vec* column) noexcept nogil:
    return root(overlap(method, column, column))


cdef inline double worse(double a, double b) noexcept nogil:
    """NaN wins."""
    return a if a > b or a != a else b


cdef double allowance(const Exponential* method, const vec* state, Py_ssize_t field, double rtol) noexcept nogil:
    """The root mean square by which one field may be off. The transforms' rounding leaks from one into another."""
    cdef const vec* part = state + 2 * method.modes.vectors * field
    cdef double own = root(weighted(method.modes.weight, part, part, method.modes.vectors, 1))
    return method.problem.atol + rtol * own + ROUNDING * length_of(method, state) + 1e-150


cdef double part_error(const Exponential* method, Py_ssize_t start, Py_ssize_t fields, double allowed) noexcept nogil:
    """Of one field, or of a column. `stage` holds the gap between the two solutions."""
    cdef const Modes* modes = method.modes
    cdef (const vec*) gap = method.stage + start, end = method.end + start
    cdef double at_edge = allowed + EDGE_ERROR * root(weighted(modes.edge, end, end, modes.vectors, fields))
    cdef double overall = PESSIMISM * allowed
    cdef double error = weighted(modes.weight, gap, gap, modes.vectors, fields) / (overall * overall)
    if method.problem.unrecorded:
        error = worse(error, weighted(modes.edge, gap, gap, modes.vectors, fields) / (at_edge * at_edge))
    return error + 0 * allowed  # NaN unless it is finite


cdef double error_of(const Exponential* method, Py_ssize_t columns) noexcept nogil:
    """Each field of the state is held to atol and rtol in the mean, and each column to rtol of its own length."""
    cdef Py_ssize_t i, size = method.size, fields = method.split.fields
    cdef double worst = 0, rtol = method.problem.rtol
    subtract(method.stage, splat(1), method.end, (1 + columns) * size)
    for i in range(fields):
        worst = worse(worst, part_error(method, i * size // fields, 1, allowance(method, method.end, i, rtol)))
    for i in range(1, 1 + columns):
        worst = worse(worst, part_error(method, i * size, fields, rtol * length_of(method, method.end + i * size)))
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
    of_state[0] = of_columns[0] = 0
    if method.is_narrow:
        return
    for i in range(method.split.fields):
        part = method.end + 2 * modes.vectors * i
        share = root(weighted(modes.edge, part, part, modes.vectors, 1))
        of_state[0] = max(of_state[0], share / allowance(method, method.end, i, allowed))
    share = 0
    for i in range(1, 1 + k):
        part = method.start + i * method.size  # these are orthonormal
        share += weighted(modes.edge, part, part, modes.vectors, method.split.fields) / overlap(method, part, part) / k
    of_columns[0] = root(share / allowed)

# A step leaves out the highest wavenumbers while they hold nothing that the tolerance could see. Its transforms are
# then smaller, and it may be longer, since advection limits a step to about a cell of the grid that it uses.

# What the top of a band and all beyond it may hold, in tolerances. What is beyond it alone is far less.
cdef double TAIL = 10
cdef double INTERIOR = 0.875  # the share of a band that lies below its top


cdef inline const Modes* modes_of(const Shape* band) noexcept nogil:
    return <const Modes*> band.arrays[0].data


cdef void use_band(Exponential* method, const Shape* band) noexcept nogil:
    cdef Py_ssize_t i, fields = method.split.fields, spectrum = 2 * modes_of(band).vectors
    cdef Coupling* coupling
    method.band = band
    method.modes = modes_of(band)
    method.size = fields * spectrum
    for i in range(method.coupling_count):
        coupling = method.couplings + i
        coupling.target = coupling.row * spectrum
        coupling.source = coupling.column * spectrum
        coupling.symbol = method.symbols + (coupling.row * fields + coupling.column) * spectrum
        memset(coupling.symbol, 0, spectrum * sizeof(vec))
    method.split.linear(band, method.problem.p, method.problem.L, method.symbols)


cdef double beyond(const Exponential* method, const vec* a, Py_ssize_t fields, double share) noexcept nogil:
    """The root mean square in the wavenumbers above this share of the grid's highest."""
    cdef const Modes* modes = method.modes
    cdef Py_ssize_t i
    cdef vec sum = splat(0)
    for _ in range(2 * fields):
        for i in range(modes.vectors):
            sum += keep(less(splat(share), modes.reach[i]), modes.weight[i] * a[i] * a[i])
        a += modes.vectors
    sum = lane_sum(sum)
    return root(get(&sum, 0))


cdef bint state_fits(const Exponential* method, const vec* part, double share) noexcept nogil:
    """Whether little of `part`, which is the state at the start or a change to it, lies beyond the share."""
    cdef Py_ssize_t i
    cdef double allowed
    for i in range(method.split.fields):
        allowed = TAIL * allowance(method, method.start, i, method.problem.rtol)
        if not beyond(method, part + 2 * method.modes.vectors * i, 1, share) <= allowed:
            return False
    return True


cdef const Shape* narrowest_band(const Exponential* method, Py_ssize_t columns) noexcept nogil:
    """From the start of the step, in the widest band."""
    cdef const Shape* band = method.band
    cdef const vec* column
    cdef double share, allowed = TAIL * method.problem.rtol
    cdef Py_ssize_t i
    while modes_of(band).narrower != NULL:
        share = INTERIOR * modes_of(modes_of(band).narrower).share
        if not state_fits(method, method.start, share):
            return band
        for i in range(1, 1 + columns):
            column = method.start + i * method.size
            if not beyond(method, column, method.split.fields, share) <= allowed * length_of(method, column):
                return band
        band = modes_of(band).narrower
    return band


cdef bint band_sufficed(Exponential* method, const vec* new, Py_ssize_t columns, double h) noexcept nogil:
    """A force, or the product of two waves, can reach past an empty top. So look at all of N at the end of the step.

    The sum of the columns stands for them all.
    """
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, mode, column, vectors, rows = problem.rows
    cdef double share = method.modes.share, allowed
    cdef Coupling coupling
    cdef vec* slope
    cdef vec effect
    memcpy(method.probe, new, rows * sizeof(vec))
    memset(method.probe + rows, 0, rows * sizeof(vec))
    for i in range(1, 1 + columns):
        subtract(method.probe + rows, splat(-1), new + i * rows, rows)
    begin(method, problem.shape, method.probe, min(columns, 1))
    find_slope(method, STAGES - 1, method.start, min(columns, 1))
    vectors = method.modes.vectors
    for i in range(method.coupling_count):
        coupling = method.couplings[i]
        for column in range(1 + min(columns, 1) if coupling.row == coupling.column else 0):
            slope = method.slope[STAGES - 1] + column * method.size + coupling.target
            for mode in range(vectors):
                # What a steady slope leaves in a mode that decays.
                effect = splat(h) / (1.0 + at_least(-h * coupling.symbol[mode], splat(0)))
                slope[mode] *= effect
                slope[vectors + mode] *= effect
    slope = method.slope[STAGES - 1]
    if columns:
        allowed = TAIL * problem.rtol * length_of(method, method.start + method.size) / root(columns)
        if not beyond(method, slope + method.size, method.split.fields, share) <= allowed:
            return False
    return state_fits(method, slope, share)

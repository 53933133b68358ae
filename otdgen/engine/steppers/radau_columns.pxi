# The columns' part of a step. In a frame that starts with the columns, they become P T: P is unit lower triangular
# and T upper triangular. A column of P obeys a Riccati equation, whose solution is smooth however fast the column
# decays, and eliminating it leaves a smaller system of the same kind for the next. The logarithms of T's diagonal
# are then quadratures.

# A complex pair is followed as one plane if it would turn by more radians than this in the whole run.
cdef double MOST_TURNING = 2e4
# A column this many powers of two lighter than another no longer affects it.
cdef double APART = 60
cdef double STEADY = 1e-3  # the most that such a pair's rates may change in one radian, as a share of its frequency

# The operator within two columns. Its eigenvalues are growth +- i angle, in one step.
ctypedef struct Plane:
    vec growth, squared_angle
    vec squared_size  # of the part that turns; for a plain rotation, the same as the angle


cdef inline vec* framed(const Radau* method, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    """An entry of h L in the frame, at each stage. That at the start of the step lies just before."""
    return method.operator + (row * method.problem.n + column) * (1 + STAGES) + 1


cdef inline vec* shear(const Radau* method, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    """An entry of P below the diagonal, at each stage."""
    return method.shear + (row * method.problem.n + column) * STAGES


cdef inline vec* rate(const Radau* method, Py_ssize_t column) noexcept nogil:
    """The slope of a column's logarithm at each stage, and before them at the start."""
    return method.rates + column * (1 + STAGES) + 1


cdef void complete_frame(const Radau* method, Py_ssize_t k) noexcept nogil:
    """Add what is left of the unit vectors that are furthest from the columns. This keeps every exact zero of a
    system that falls into independent parts, which a reflection would not."""
    cdef Py_ssize_t i, j, known, n = method.problem.n
    cdef (vec*) frame = method.frame, left = method.scratch, new
    cdef vec best, largest
    for i in range(n):
        left[i] = splat(1)
    for known in range(n):
        new = frame + known * n
        if known >= k:
            best = largest = splat(0)
            for i in range(n):
                best = select(less(largest, left[i]), splat(i), best)
                largest = at_least(largest, left[i])
            for i in range(n):
                new[i] = keep(equal(best, splat(i)), splat(1))
            for j in range(known):
                subtract(new, dot(new, frame + j * n, n, False), frame + j * n, n)
            scale(new, splat(1) / sqrt(dot(new, new, n, False)), n)
        for i in range(n):
            left[i] -= new[i] * new[i]


cdef void project_operator(const Radau* method) noexcept nogil:
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i, j, n = problem.n, rows = problem.rows
    cdef (vec*) frame = method.frame, images = method.images
    cdef int stage
    if problem.along:
        frame = method.packed
        for j in range(n):
            gather(method, frame + j * rows, method.frame + j * n)
    for stage in range(START, STAGES):
        problem.kernel.jvp(problem.shape, problem.p, entries_at(method, stage), frame, images, n)
        for i in range(n):
            for j in range(n):
                framed(method, i, j)[stage] = method.h * dot(frame + i * rows, images + j * rows, rows, problem.along)


cdef inline void block_rates(const Radau* method, const vec* moves, Py_ssize_t a, Py_ssize_t b, vec* out) noexcept nogil:
    """Entry (a, b) of the operator within the columns that are being followed, at each stage."""
    cdef Py_ssize_t row, first = method.first, width = method.width
    copy_stages(out, framed(method, first + a, first + b))
    for row in range(first + width, method.problem.n):
        add_products(out, framed(method, first + a, row), moves + ((row - first - width) * width + b) * STAGES)


cdef void riccati_slopes(const void* context, const vec* moves, vec* slopes) noexcept nogil:
    """The unknowns are the rows of P below `width` columns, one row after another."""
    cdef const Radau* method = <const Radau*> context
    cdef Py_ssize_t a, b, row, other, first = method.first, width = method.width
    cdef Py_ssize_t below = first + width, rest = method.problem.n - below
    cdef vec rates[2 * STAGES]
    cdef vec sum[STAGES]
    for b in range(width):
        for a in range(width):
            block_rates(method, moves, a, b, rates + a * STAGES)
        for row in range(rest):
            copy_stages(sum, framed(method, below + row, first + b))
            for other in range(rest):
                add_products(sum, framed(method, below + row, below + other), moves + (other * width + b) * STAGES)
            for a in range(width):
                subtract_products(sum, moves + (row * width + a) * STAGES, rates + a * STAGES)
            copy_stages(slopes + (row * width + b) * STAGES, sum)


cdef void riccati_jacobian(const void* context, const vec* moves, int stage, vec* jacobian) noexcept nogil:
    cdef const Radau* method = <const Radau*> context
    cdef Py_ssize_t a, b, row, other, first = method.first, width = method.width
    cdef Py_ssize_t below = first + width, rest = method.problem.n - below, size = rest * width
    cdef vec rates[STAGES]
    cdef vec entry
    if width > 1:
        memset(jacobian, 0, size * size * sizeof(vec))
    for row in range(rest):
        for other in range(rest):
            entry = framed(method, below + row, below + other)[stage]
            for a in range(0 if stage == START else width):
                entry -= moves[(row * width + a) * STAGES + stage] * framed(method, first + a, below + other)[stage]
            for b in range(width):
                jacobian[(row * width + b) * size + other * width + b] = entry
    for a in range(width):
        for b in range(width):
            entry = framed(method, first + a, first + b)[START]
            if stage != START:
                block_rates(method, moves, a, b, rates)
                entry = rates[stage]
            for row in range(rest):
                jacobian[(row * width + b) * size + row * width + a] -= entry


cdef inline void pose_riccati(Radau* method) noexcept nogil:
    cdef Collocation* it = &method.collocation
    cdef Py_ssize_t b, row, unknown, first = method.first, width = method.width, below = first + width
    cdef vec per_rate, leverage
    it.find_slopes = riccati_slopes
    it.find_jacobian = riccati_jacobian
    it.size = (method.problem.n - below) * width
    for b in range(width):
        per_rate = splat(1) / (1.0 + absolute(framed(method, first + b, first + b)[START]))
        for row in range(below, method.problem.n):
            unknown = (row - below) * width + b
            it.start_slope[unknown] = framed(method, row, first + b)[START]
            # What Newton leaves undone reaches the rate through this entry, which may be as large as the fastest.
            leverage = 1.0 + absolute(framed(method, first + b, row)[START]) * per_rate
            it.per_strict[unknown] = leverage * (1 / method.problem.rtol)
            it.lenient[unknown] = splat(method.tolerance) / leverage


cdef inline vec find_rates(const Radau* method, mask chosen) noexcept nogil:
    """Gives each column of the block the mean of their rates. Returns the squared error of its integral."""
    cdef const Collocation* it = &method.collocation
    cdef Py_ssize_t b, row, first = method.first, width = method.width, below = first + width
    cdef vec rates[1 + STAGES]
    cdef vec one[STAGES]
    cdef vec error = splat(0)
    cdef int stage
    rates[0] = splat(0)
    fill_stages(rates + 1, splat(0))
    for b in range(width):
        block_rates(method, it.moves, b, b, one)
        subtract(rates + 1, splat(-1.0 / width), one, STAGES)
        rates[0] += framed(method, first + b, first + b)[START] * (1.0 / width)
        for row in range(below, method.problem.n):
            error += framed(method, first + b, row)[START] * it.error[(row - below) * width + b] * (1.0 / width)
    for b in range(first, below):
        for stage in range(START, STAGES):
            rate(method, b)[stage] = select(chosen, rates[1 + stage], rate(method, b)[stage])
    error += rates[0] - weigh(START_VALUE, rates + 1)
    error /= SHIFTS[0] * method.tolerance * (1.0 + absolute(weigh(INTEGRALS + END * STAGES, rates + 1)))
    return error * error


cdef inline void eliminate_block(const Radau* method, mask chosen) noexcept nogil:
    """The moves are zero in the lanes that are not chosen."""
    cdef Py_ssize_t b, row, other, n = method.problem.n, first = method.first, width = method.width
    cdef const vec* moves = method.collocation.moves
    for row in range(first + width, n):
        for b in range(first, first + width):
            add_where(chosen, shear(method, row, b), moves)
            for other in range(first + width, n):
                subtract_products(framed(method, row, other), moves, framed(method, b, other))
            moves += STAGES


cdef vec follow(Radau* method, Py_ssize_t first, Py_ssize_t width, mask chosen) noexcept nogil:
    """Take one column, or the plane of two, through the step. Returns the squared error."""
    cdef Collocation* it = &method.collocation
    cdef vec error = splat(0), square
    if not lane_bits(chosen):
        return error
    method.first, method.width = first, width
    pose_riccati(method)
    if it.size:
        linearise(it)
        error = collocate(it, chosen)
        square = dot(it.error, it.error, it.size, False)
        error = maximum(error, square * (1 / (method.tolerance * method.tolerance)))
        if method.followed < method.problem.n:
            error = maximum(error, keep(outgrows(it, it.jacobian, method.most_growth), splat(FAILED)))
    error = maximum(error, find_rates(method, chosen))
    eliminate_block(method, chosen)
    return keep(chosen, error)


cdef inline Plane plane_of(const Radau* method, Py_ssize_t j, int stage) noexcept nogil:
    cdef vec a = framed(method, j, j)[stage], b = framed(method, j, j + 1)[stage]
    cdef vec c = framed(method, j + 1, j)[stage], d = framed(method, j + 1, j + 1)[stage]
    cdef vec half_gap = 0.5 * (a - d)
    return Plane(0.5 * (a + d), -(half_gap * half_gap + b * c), half_gap * half_gap + 0.5 * (b * b + c * c))


cdef inline mask spins(const Radau* method, Py_ssize_t j, vec* doubt) noexcept nogil:
    """Where columns j and j + 1 span a plane of their own, in which they turn steadily and too fast to follow.

    The two then share their growth. `doubt` bounds what that does to either logarithm.
    """
    cdef const vec* weight = method.stepper.factors.exponent
    cdef Plane start = plane_of(method, j, START), end
    cdef vec angle, change, least = MOST_TURNING * absolute(method.h) / method.horizon
    cdef mask fast = less(least * least, start.squared_angle) & less(0.05 * least, absolute(start.growth))
    if not lane_bits(fast):
        return fast
    end = plane_of(method, j, END)
    angle = sqrt(start.squared_angle)
    change = absolute(sqrt(end.squared_angle) - angle) + absolute(end.growth - start.growth)
    fast &= less(change, STEADY * start.squared_angle)
    if j > 0:
        fast &= less(weight[j] + APART, weight[j - 1])
    if j + 2 < method.problem.k:
        fast &= less(weight[j + 2] + APART, weight[j + 1])
    doubt[0] = 1.0 + log(start.squared_size / start.squared_angle)
    return fast


cdef vec follow_all(Radau* method) noexcept nogil:
    cdef Py_ssize_t j, n = method.problem.n
    cdef mask pair = ~every_lane(), second
    cdef vec doubt = splat(0), error = splat(0)
    memset(method.shear, 0, n * n * STAGES * sizeof(vec))
    for j in range(method.followed):
        second = pair
        method.shared[j] = keep(second, doubt)
        pair = ~second & spins(method, j, &doubt) if j + 1 < method.followed else ~every_lane()
        method.shared[j] += keep(pair, doubt)
        error = maximum(error, follow(method, j, 1, ~pair & ~second))
        error = maximum(error, follow(method, j, 2, pair))
        mix(method.logs + j * STAGES, INTEGRALS, rate(method, j))
    return error


cdef inline vec overtaking(const Radau* method) noexcept nogil:
    """How much a later column outgrows an earlier one that leans on it, or any column the state's own move."""
    cdef Py_ssize_t j, later
    cdef const vec* logs = method.logs + END
    cdef vec most = splat(0)
    cdef mask leans
    for j in range(method.followed):
        most = at_least(most, keep(method.all_moved, logs[j * STAGES]))
        for later in range(j + 1, method.followed):
            leans = ~equal(shear(method, later, j)[END], splat(0))
            most = at_least(most, keep(leans, logs[later * STAGES] - logs[j * STAGES]))
    return most


cdef inline void shear_frame(const Radau* method, Py_ssize_t j, vec* column) noexcept nogil:
    """Column j of the frame times P, at the end of the step."""
    cdef Py_ssize_t row, n = method.problem.n
    memcpy(column, method.frame + j * n, n * sizeof(vec))
    for row in range(j + 1, n):
        subtract(column, -shear(method, row, j)[END], method.frame + row * n, n)

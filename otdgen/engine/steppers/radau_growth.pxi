# Handing T to the Factors: its diagonal as logarithms, and the rest as what each row of R takes from the later ones.

cdef double LOG_2 = 0.6931471805599453
cdef double NEGLIGIBLE = -80  # the logarithm of a weight


cdef inline vec* coupling(const Radau* method, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    """An entry of T, over the diagonal of its row and weighted by the Factors, at each stage."""
    return method.coupling + (row * method.problem.k + column) * STAGES


cdef inline bint find_drive(const Radau* method, Py_ssize_t i, Py_ssize_t j, vec* drive) noexcept nogil:
    """The rate at which column j feeds column i, at the start and each stage. False if it is zero in every lane."""
    cdef const Factors* factors = method.stepper.factors
    cdef vec lead = LOG_2 * (factors.exponent[j] - factors.exponent[i]), ratio = factors.mantissa[j] / factors.mantissa[i]
    cdef vec gain
    cdef mask matters = less(splat(NEGLIGIBLE), lead)
    cdef Py_ssize_t row
    cdef int stage
    matters |= less(splat(NEGLIGIBLE), lead + method.logs[j * STAGES + END] - method.logs[i * STAGES + END])
    # Within a plane that is followed as a whole there is no telling.
    matters &= equal(method.shared[i], splat(0)) | equal(method.shared[j], splat(0))
    if not lane_bits(matters):
        return False
    drive[0] = framed(method, i, j)[START]
    copy_stages(drive + 1, framed(method, i, j))
    for row in range(j + 1, method.problem.n):
        add_products(drive + 1, framed(method, i, row), shear(method, row, j))
    for stage in range(START, STAGES):
        gain = lead if stage == START else lead + method.logs[j * STAGES + stage] - method.logs[i * STAGES + stage]
        gain = at_most(at_least(gain, splat(2 * NEGLIGIBLE)), splat(-NEGLIGIBLE))
        drive[1 + stage] = keep(matters, drive[1 + stage] * ratio * exp(gain))
    return True


cdef vec find_coupling(const Radau* method) noexcept nogil:
    """Returns the squared error."""
    cdef Py_ssize_t i, j, later, k = method.problem.k
    cdef vec drive[1 + STAGES]
    cdef vec gap, error = splat(0)
    cdef vec* slopes
    memset(method.coupling, 0, k * k * STAGES * sizeof(vec))
    for i in range(k - 2, -1, -1):
        for j in range(i + 1, k):
            slopes = coupling(method, i, j)
            drive[0] = splat(0)
            if find_drive(method, i, j, drive):
                subtract(slopes, splat(-1), drive + 1, STAGES)
                for later in range(j + 1, k):
                    add_products(coupling(method, i, later), drive + 1, coupling(method, j, later))
            gap = (drive[0] - weigh(START_VALUE, slopes)) * (1 / (SHIFTS[0] * method.tolerance))
            mix(slopes, INTEGRALS, slopes)
            error = maximum(error, gap * gap)
    return error


cdef inline vec rounding_of(const Radau* method, Py_ssize_t j) noexcept nogil:
    """What the last bits of L do to a column's logarithm in this step."""
    cdef Py_ssize_t row, column, n = method.problem.n
    cdef const vec* direction = method.frame + j * n
    cdef vec sum = splat(0), row_sum
    for row in range(n):
        row_sum = splat(0)
        for column in range(n):
            row_sum += absolute(method.end_jacobian[row * n + column] * direction[column])
        sum += absolute(direction[row]) * row_sum
    return EPSILON * sum


cdef void carry(void* self, mask accepted) noexcept nogil:
    cdef const Radau* method = <const Radau*> self
    cdef const Factors* factors = method.stepper.factors
    cdef Py_ssize_t i, j, k = method.problem.k
    cdef vec growth, twos, size
    if method.followed == 0:
        return
    if method.problem.form == MODES:
        keep_turn(method, accepted)
    else:
        for i in range(k):
            for j in range(i + 1, k):
                add_row(factors, i, j, keep(accepted, coupling(method, i, j)[END]))
    for i in range(k):
        growth = method.logs[i * STAGES + END]
        twos = floor(growth * (1 / LOG_2))
        # Beyond 2^53 powers of two, what is left is rounding.
        size = factors.mantissa[i] * exp(at_most(at_least(growth - LOG_2 * twos, splat(-1)), splat(1)))
        factors.mantissa[i] = select(accepted, mantissa(size), factors.mantissa[i])
        factors.exponent[i] += keep(accepted, twos + exponent(size))
        size = at_least(factors.doubt[i] + rounding_of(method, i), method.shared[i])
        factors.doubt[i] = select(accepted, size, factors.doubt[i])

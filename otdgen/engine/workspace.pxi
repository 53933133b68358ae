# The settings and buffers of one call.

cdef extern from "math.h" nogil:
    bint isfinite(double)
    double fabs(double)

cdef enum Form:  # as in __init__.py
    TANGENTS, MODES_AND_PHI, MODES

cdef enum Status:  # as in status.py
    OK, BAD_START, NOT_FINITE, BLOW_UP, STEP_TOO_SMALL, STEP_TOO_LARGE, MAX_STEPS, STIFF, NOT_CONVERGED, INACCURATE

cdef enum:
    STAGES = 12
    # The stages of this many vectors fit the first-level cache.
    TILE = 256 // LANES
    OVERRUN = 5  # see stage_sums.h
    MOST_BLOCKS = 20

# The gradient so far is Q diag(mantissa 2^exponent) R. Q is the columns that are being integrated, and R stays
# well conditioned, so nothing overflows and the small singular values keep their digits.
ctypedef struct Factors:
    vec* mantissa
    vec* exponent
    # A fixed vector through R, and through its inverse: their lengths multiply to about R's condition number.
    vec* probe
    vec* inverse_probe
    vec* R


@cython.final
cdef class Workspace:
    cdef const Kernel* kernel
    cdef const Shape* shape
    cdef RightHandSide rhs
    cdef bint along, adaptive
    cdef int form
    cdef int width  # trajectories in a vec
    cdef Py_ssize_t n, rows, k, k_rows  # k columns of n numbers in `rows` vectors; a row of R takes k_rows
    cdef Py_ssize_t size, tile
    cdef double rtol, atol, t0, direction, max_step, max_steps
    cdef object run
    cdef int64_t* cancelled
    cdef double* progress
    cdef double done  # copied to `progress` only now and then: other threads may share its cache line
    cdef Py_ssize_t work  # since the clock was last read
    cdef double polled_at

    cdef Py_ssize_t count, varied
    cdef const double* points
    cdef const double* columns  # (count, k, n), or NULL for the identity
    cdef const int64_t* varied_slots
    cdef const double* varied_values

    cdef vec* p
    cdef vec* t  # an instant for each stage
    cdef vec* y  # the state, the columns and perhaps Phi
    cdef vec* trial
    cdef vec* stage
    cdef vec* slope[STAGES]
    cdef vec* forward_slope[STAGES]  # the last two reuse the room of two that DOP853 no longer needs
    cdef vec* L
    cdef vec* kink_scratch
    cdef Py_ssize_t L_stride  # between stages; 0 if each may overwrite the last
    cdef Factors factors
    cdef vec* scratch  # k vectors
    cdef (vec*) interval, waited  # in steps: between orthonormalisations, and since the last

    # Finished trajectories wait here until they fill a vec, so that the SVD is vector code too.
    cdef vec* waiting_Q
    cdef Factors waiting_factors
    cdef int waiting
    cdef Py_ssize_t waiting_slot[LANES]
    cdef Py_ssize_t* order

    cdef Py_ssize_t outputs  # per point
    cdef signed char* status
    cdef double* logs
    cdef double* right
    cdef double* left

    cdef vec* blocks[MOST_BLOCKS]
    cdef int block_count

    def __init__(self, run, batch, columns, Py_ssize_t k):
        cdef Py_ssize_t i
        cdef const double* scalars = <const double*> address(run.scalars)
        self.kernel, self.shape = <const Kernel*> <size_t> run.kernel, <const Shape*> address(run.layout.shape)
        self.along, self.adaptive, self.form = self.kernel.along, run.adaptive, run.form
        self.width = 1 if self.along else LANES
        self.rhs = self.kernel.otd if self.form == MODES else self.kernel.variational
        if self.form == MODES_AND_PHI:
            self.rhs = self.kernel.reduced
        self.n, self.rows, self.k, self.k_rows = self.shape.n, self.shape.rows, k, column_size(k, self.along)
        self.rtol, self.atol, self.t0, self.direction = run.rtol, run.atol, run.t0, run.direction
        self.max_step, self.max_steps = run.max_step, run.max_steps
        self.cancelled, self.progress = <int64_t*> address(run.cancelled), <double*> address(run.progress)
        self.run, self.polled_at = run, 0
        self.count, self.points = len(batch.points), <const double*> address(batch.points)
        self.columns = <const double*> address(columns)
        self.varied, self.varied_slots = len(batch.varied_slots), <const int64_t*> address(batch.varied_slots)
        self.varied_values = <const double*> address(batch.varied_values)
        self.p, self.t = self.take(self.kernel.slots), self.take(STAGES * self.kernel.time_slots)
        for i in range(self.kernel.parameters):
            self.p[i] = splat(scalars[i])
        self.kernel.prepare(self.p)

    def __dealloc__(self):
        cdef int i
        for i in range(self.block_count):
            release(self.blocks[i])

    cdef vec* take(self, Py_ssize_t vectors) except NULL:
        assert self.block_count < MOST_BLOCKS
        self.blocks[self.block_count] = allocate(vectors)
        self.block_count += 1
        return self.blocks[self.block_count - 1]

    cdef Factors take_factors(self) except *:
        cdef vec* block = self.take(self.k * (4 + self.k_rows))
        return Factors(block, block + self.k, block + 2 * self.k, block + 3 * self.k, block + 4 * self.k)

    cdef int prepare_to_step(self, outcome, bint adjoint) except -1:
        cdef Py_ssize_t k = self.k, rows = self.rows, square = k * k if self.form == MODES_AND_PHI else 0
        cdef Py_ssize_t i, line = 8 // LANES, stride
        # Columns beyond one tile reuse the Jacobians of the first, unless keeping those would take more room.
        self.tile = max(1, TILE // rows - 1)
        if self.tile >= k or self.form != TANGENTS or (k - self.tile) * rows <= self.shape.entries:
            self.tile = k
        self.L_stride = self.shape.entries if self.tile < k or adjoint or self.kernel.kinks else 0
        self.L = self.take(self.shape.entries + (STAGES - 1) * self.L_stride + OVERRUN)
        self.kink_scratch = self.take(3 * (self.shape.entries + OVERRUN) if self.kernel.kinks else 0)
        self.size = (1 + k) * rows + square
        self.y, self.trial = self.take(self.size + OVERRUN), self.take(self.size + OVERRUN)
        # An odd number of cache lines, or the stages would fight for the same sets.
        stride = line * (((1 + self.tile) * rows + square + k + OVERRUN) // line + 1 | 1)
        self.stage = self.take((1 + STAGES) * stride)
        for i in range(STAGES):
            self.slope[i] = self.stage + (1 + i) * stride
            self.forward_slope[i] = self.slope[i if i < 10 else i - 9]
        self.factors, self.waiting_factors = self.take_factors(), self.take_factors()
        self.waiting_Q, self.scratch = self.take(k * rows), self.take(k)
        self.interval, self.waited = self.take(1), self.take(1)
        self.order = <Py_ssize_t*> self.take(k)
        self.outputs, self.status = outcome.logs.shape[1], <signed char*> address(outcome.status)
        self.logs = <double*> address(outcome.logs)
        self.right, self.left = <double*> address(outcome.right), <double*> address(outcome.left)
        return 0


cdef inline double get(const vec* number, int lane) noexcept nogil:
    return (<const double*> number)[lane]


cdef inline bint is_true(mask m, int lane) noexcept nogil:
    return lane_bits(m) >> lane & 1


cdef inline mask every_lane() noexcept nogil:
    return equal(splat(0), splat(0))


cdef void evaluate(Workspace w, vec time, const vec* y, vec* dy, Py_ssize_t columns) noexcept nogil:
    w.t[0] = time
    w.kernel.clock(w.p, w.t, 1)
    w.kernel.variational(w.shape, w.p, w.t, y, dy, w.L, columns)


cdef inline void load_column(Workspace w, vec* column, const double* source, int lane) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* target = <double*> column + lane
    if w.along:
        column[w.rows - 1] = splat(0)  # the padding
        memcpy(column, source, w.n * sizeof(double))
    else:
        for i in range(w.n):
            target[i * LANES] = source[i]


cdef inline bint store_column(Workspace w, double* target, const vec* column, Py_ssize_t n, int lane) noexcept nogil:
    """Returns whether every number is finite."""
    cdef Py_ssize_t i
    cdef bint all_finite = True
    for i in range(n):
        target[i] = entry(column, i, lane, w.along)[0]
        all_finite &= isfinite(target[i]) != 0
    return all_finite


cdef inline void copy_lane(Workspace w, vec* target, int to_lane, const vec* source, int lane,
                           Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    if w.along:
        memcpy(target, source, size * sizeof(vec))
    else:
        for i in range(size):
            (<double*> (target + i))[to_lane] = get(source + i, lane)


cdef inline void load_identity(Workspace w, vec* columns, Py_ssize_t count, Py_ssize_t size, int lane) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint along = w.along
    for i in range(count * size):
        set_lane(columns + i, lane, along, 0)
    for i in range(count):
        entry(columns + i * size, i, lane, along)[0] = 1


cdef inline void load_parameters(Workspace w, Py_ssize_t point, int lane) noexcept nogil:
    cdef Py_ssize_t i
    if w.varied:
        for i in range(w.varied):
            set_lane(w.p + w.varied_slots[i], lane, w.along, w.varied_values[point * w.varied + i])
        w.kernel.prepare(w.p)


cdef inline double first_probe(Py_ssize_t i) noexcept nogil:
    """Irregular, so that no pattern in R is likely to cancel it."""
    return (i * i * 40503 + i * 9973) % 1021 / 510.0 - 1


cdef void load_point(Workspace w, Py_ssize_t point, int lane) noexcept nogil:
    """Start a lane on a point: its parameters, its state and its columns."""
    cdef Py_ssize_t i, k = w.k
    load_parameters(w, point, lane)
    load_column(w, w.y, w.points + point * w.n, lane)
    if w.columns == NULL:
        load_identity(w, w.y + w.rows, k, w.rows, lane)
    else:
        for i in range(k):
            load_column(w, w.y + (1 + i) * w.rows, w.columns + (point * k + i) * w.n, lane)
    if w.form == MODES_AND_PHI:
        for i in range(k * k):
            set_lane(w.y + (1 + k) * w.rows + i, lane, w.along, i % (k + 1) == 0)
    load_identity(w, w.factors.R, k, w.k_rows, lane)
    for i in range(k):
        set_lane(w.factors.mantissa + i, lane, w.along, 1)
        set_lane(w.factors.exponent + i, lane, w.along, 0)
        set_lane(w.factors.probe + i, lane, w.along, first_probe(i))
        set_lane(w.factors.inverse_probe + i, lane, w.along, first_probe(i))
    set_lane(w.interval, lane, w.along, 4 if w.form == TANGENTS else 1)
    set_lane(w.waited, lane, w.along, 0)

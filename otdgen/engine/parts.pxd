# cython: cdivision=True
# What the engine's core and its steppers share. They are compiled apart, and meet through these records alone.
from lanes cimport *

cdef extern from "math.h" nogil:
    bint isfinite(double)
    double fabs(double)

cdef extern from *:
    """
    #define otd_is_set(flag) (*(volatile const int64_t *)(flag) != 0)
    /* What a landmark may do in one step: move by this much wherever it is, and leave zero by this factor. A step
       that leaves faster may have met zero before its second stage. */
    #define FREE_MOVE 1.5
    #define LEAVING 12.0
    """
    const double FREE_MOVE, LEAVING
    bint is_set "otd_is_set"(const int64_t*) nogil

cdef extern from "team.h" nogil:
    enum: MOST_MEMBERS
    ctypedef void (*Chore)(void* context, int member, Py_ssize_t item) noexcept nogil
    ctypedef struct Team:
        int threads  # that one trajectory may use
    void share_out "otd_share_out"(Team*, Chore, void* context, Py_ssize_t items, int members)
    void dismiss "otd_dismiss"(Team*)

cdef enum:
    # Loops that are unrolled may run this many vectors past the end of a y.
    OVERRUN = 5
    POWER_ITERATIONS = 20  # the second half is averaged

# Notices Ctrl-C, and another thread's request to stop, in the middle of a long call.
ctypedef struct Watch:
    int64_t* cancelled
    Py_ssize_t work  # since the clock was last read
    Py_ssize_t column_work
    double done  # points so far
    void (*poll)(void* call) noexcept nogil
    void* call

# Consecutive vectors of a column, by where they start in the whole lattice and in one patch of it.
ctypedef struct Span:
    int64_t whole, local, length, owned

# The landmarks of the sites that a patch owns in one loop: how many, and where in L they end.
ctypedef struct Marks:
    int64_t end, count

# Part of a large lattice with its halo, as a small lattice of its own. patches.py makes them.
ctypedef struct Patch:
    const Shape* shape
    const Span* spans
    int64_t span_count
    const Marks* marks

ctypedef struct Patches:
    int64_t count, loops
    const Shape* largest  # for its sizes alone
    const Patch* each

# The equations that one call integrates. Its y is the state, then k columns, and then perhaps Phi.
ctypedef struct Problem:
    const Kernel* kernel
    const Shape* shape
    RightHandSide rhs  # of a whole y
    vec (*own_step)(const SmallStep*) noexcept nogil  # the module's, if it serves this call
    vec* p  # the parameters of each lane
    int form
    bint along
    int width  # trajectories in a vec
    Py_ssize_t n, rows, k  # a column is n numbers in `rows` vectors
    Py_ssize_t wanted  # the leading columns, whose exponents matter
    Py_ssize_t size  # vectors in a y
    double rtol, atol, direction
    vec* t0  # the starting time of each lane
    double shortest  # a step no longer than this may pass over anything
    bint unrecorded  # no sweep will repeat these steps, so what they do to the state may depend on the columns
    Team* team
    const Patches* patches  # or NULL
    bint is_patch
    Watch* watch
    vec* instant  # these two hold what evaluate() last worked with
    vec* L

# The stages take their times from start + c * span. That is the step itself, drawn in by a rounding error at both
# ends when the system has switching times, so that no stage falls on the wrong side of one.
ctypedef struct Step:
    vec start, span, h

# The gradient, apart from its columns: see factors.pxi. The lists and R lie one after another, in `size` vectors.
ctypedef struct Factors:
    const Problem* problem
    Py_ssize_t k_rows  # vectors in a row of R
    Py_ssize_t size
    vec* mantissa
    vec* exponent
    # A fixed vector through R, and through its inverse: their lengths multiply to about R's condition number.
    vec* probe
    vec* inverse_probe
    vec* doubt  # about each logarithm, beyond the tolerance
    # The widest gaps between exponents that errors could cross, and in one number the most that any has closed: see checks.pxi.
    vec* behind_first
    vec* behind_neighbour  # it stays in its place when columns are exchanged
    vec* most_gained
    vec* R
    vec* scratch  # k vectors

# A method of integration. Each function is given `self`, which points to the method's own memory.
ctypedef struct Stepper:
    void* self
    bint adaptive
    bint iterates  # a map, whose steps are whole and need no first_step
    bint follows_trend  # in the lengths of its steps: it pays where many attempts would fail
    bint collapses  # whether one step can bring the columns close to each other
    const vec* first_L  # if the method keeps it: what `flow` left at the start of the last attempt
    # A first step from y at the time t. NaN where the equations are not finite there.
    vec (*first_step)(void* self, vec t, const vec* y, vec horizon) noexcept nogil
    # Step the state and its first `columns`. Returns the squared error in units of the tolerance: 1 at most passes.
    vec (*attempt)(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil
    # What to multiply the step by after that error.
    vec (*step_factor)(void* self, vec error) noexcept nogil
    # If the steps do not follow rtol: the relative error of one, from the most that `attempt` has returned.
    vec (*relative_error)(void* self, vec worst) noexcept nogil
    # Apply the transpose of the step that was last attempted to the k columns, in the lanes that are moving.
    void (*step_back)(void* self, const Step* step, mask moving, vec* columns) noexcept nogil
    # Only for a method whose new columns lack part of their change: put that of the last attempt into the `factors`, which
    # the core sets. Such a method is given orthonormal columns at every step.
    void (*carry)(void* self, mask accepted) noexcept nogil
    const Factors* factors
    # For a PDE: the share of the highest wavenumbers in the state and in the columns, at the end of the last attempt.
    # Above 1 they are not resolved.
    void (*roughness)(void* self, double* of_state, double* of_columns) noexcept nogil


cdef inline bint must_stop(Watch* watch) noexcept nogil:
    """Asked in every long loop, each time after work in proportion to a column or more."""
    watch.work += watch.column_work
    if watch.work > 2000:
        watch.work = 0
        watch.poll(watch.call)
    return is_set(watch.cancelled)


cdef inline double get(const vec* number, int lane) noexcept nogil:
    return (<const double*> number)[lane]


cdef inline bint is_true(mask m, int lane) noexcept nogil:
    return lane_bits(m) >> lane & 1


cdef inline mask every_lane() noexcept nogil:
    return equal(splat(0), splat(0))


cdef inline void scale(vec* column, vec factor, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        column[i] *= factor


cdef inline void add_row(const Factors* factors, Py_ssize_t i, Py_ssize_t j, vec share) noexcept nogil:
    """Add a share of row j of R to row i."""
    subtract(factors.R + i * factors.k_rows, -share, factors.R + j * factors.k_rows, factors.k_rows)
    factors.probe[i] += share * factors.probe[j]
    factors.inverse_probe[j] -= share * factors.inverse_probe[i]


cdef inline vec relative_scale(const Factors* factors, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """Of column j, over that of column i. Beyond 2^200 the smaller no longer matters to the larger."""
    cdef vec gap = at_most(at_least(factors.exponent[j] - factors.exponent[i], splat(-200)), splat(200))
    return factors.mantissa[j] / factors.mantissa[i] * power_of_two(gap)


cdef inline void evaluate(const Problem* problem, vec t, const vec* y, vec* dy, Py_ssize_t columns) noexcept nogil:
    """f and L V, outside any step."""
    problem.instant[0] = t
    problem.kernel.clock(problem.p, problem.instant, 1)
    problem.kernel.variational(problem.shape, problem.p, problem.instant, y, dy, problem.L, columns)


cdef inline vec squared_rate(const Problem* problem, const vec* y, const vec* dy, Py_ssize_t columns) noexcept nogil:
    """How fast the state, or the fastest of the unit columns, changes. NaN where dy is not finite."""
    cdef Py_ssize_t i, rows = problem.rows
    cdef double typical = max(problem.atol / problem.rtol, 1e-300)
    cdef vec rate = splat(0), change
    for i in range(rows):
        change = dy[i] / (absolute(y[i]) + typical)
        rate += at_most(change * change, splat(1e200)) + 0.0 * dy[i]
    rate = total(rate, problem.along) / splat(problem.n)
    for i in range(1, 1 + columns):
        rate = maximum(rate, at_most(dot(dy + i * rows, dy + i * rows, rows, problem.along), splat(1e300)))
    return rate


cdef inline vec largest_entry(const Problem* problem, const vec* column) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec size = splat(0)
    cdef double most = 0
    for i in range(problem.rows):
        size = at_least(size, absolute(column[i]))
    if not problem.along:
        return size
    for i in range(LANES):
        most = max(most, get(&size, i))
    return splat(most)


cdef inline vec fastest_rate(const Problem* problem, const vec* L, vec shift, vec* mode, vec* image) noexcept nogil:
    """About the spectral radius of L + shift, by power iteration. It leaves the fastest modes in `mode`.

    The norm is the largest entry, which shows one fast site among a million at once.
    """
    cdef Py_ssize_t i, iteration, rows = problem.rows
    cdef vec size, per_size, logarithm = splat(0)
    mode[rows - 1] = splat(0)  # the padding
    for i in range(problem.n):
        # Irregular, so that it holds some of every mode.
        pack(mode, i, problem.along, splat(((i + 1) * (i + 7) * 2654435761LL >> 9 & 1023) / 512.0 - 0.999))
    for iteration in range(POWER_ITERATIONS):
        problem.kernel.jvp(problem.shape, problem.p, L, mode, image, 1)
        subtract(image, -shift, mode, rows)
        size = at_least(largest_entry(problem, image), splat(1e-300))
        per_size = splat(1) / size
        for i in range(rows):
            mode[i] = image[i] * per_size
        if 2 * iteration >= POWER_ITERATIONS:
            logarithm += log(size)
    return exp(logarithm * (2.0 / POWER_ITERATIONS))


cdef inline mask misses_root(const vec* value, Py_ssize_t stride, int stages, bint along, mask* crossed) noexcept nogil:
    """Where a landmark that has no scale of its own may have been to zero and back between two stages."""
    cdef vec sign = copysign(splat(1), value[0]), start = absolute(value[0]), end = sign * value[(stages - 1) * stride]
    cdef vec low = start, high = start
    cdef mask clear, returned
    cdef int stage
    for stage in range(1, stages):
        low = at_most(low, sign * value[stage * stride])
        high = at_least(high, sign * value[stage * stride])
    crossed[0] = less(splat(0), start) & less(end, splat(0))
    clear = less(splat(0), low) & finite(high)
    # A stage on the other side is not enough: it may have no weight in the error estimate.
    returned = less(low, splat(0)) & less(splat(0), at_most(start, end))
    if along:
        # Of many sites, one is always close to a crossing. So only one that has turned back counts.
        return returned | (clear & less(low, 0.5 * high) & less(low, 0.9 * at_most(start, end)))
    return returned | (clear & (less(low, 0.5 * start) | less(LEAVING * start, high)))


cdef inline mask misses_level(const vec* value, Py_ssize_t stride, int stages, bint is_phase) noexcept nogil:
    cdef vec sign = copysign(splat(1), value[0]), start = absolute(value[0]), low = start, high = start
    cdef int stage
    for stage in range(1, stages):
        low = at_most(low, sign * value[stage * stride])
        high = at_least(high, sign * value[stage * stride])
    if is_phase:
        return less(splat(FREE_MOVE), high - low) & finite(high)
    return (less(low, 0.5 * start - FREE_MOVE) | less(LEAVING * (start + FREE_MOVE), high)) & finite(start)


cdef inline vec travel(const vec* value, Py_ssize_t stride, int stages) noexcept nogil:
    """How far apart a landmark's values at the stages lie."""
    cdef vec low = value[0], high = value[0]
    cdef int stage
    for stage in range(1, stages):
        low = at_most(low, value[stage * stride])
        high = at_least(high, value[stage * stride])
    return high - low


cdef inline vec oversteps(const Problem* problem, const vec* L, Py_ssize_t stride, int stages, vec h) noexcept nogil:
    """A large error where a step may have passed over something local, and else zero.

    L holds what `flow` left at each stage, from the start of the step to its end, `stride` vectors apart.
    """
    cdef const vec* value = L + problem.shape.entries
    cdef mask missed = ~every_lane(), crossed = missed, crossed_before = missed
    cdef vec cells = splat(0)
    cdef int kind
    for _ in range(problem.shape.landmarks):
        value -= 2
        kind = <int> get(value + 1, 0)
        if kind == CELL:
            cells = at_least(cells, travel(value, stride, stages))
        if kind == CELL or kind == ENDING:
            continue
        if kind == LEVEL or kind == PHASE:
            missed |= misses_level(value, stride, stages, kind == PHASE)
            continue
        missed |= misses_root(value, stride, stages, problem.along, &crossed)
        if kind == SWITCH:
            crossed_before = crossed
        elif kind == FURTHER_SWITCH:
            missed |= crossed & crossed_before
            crossed_before |= crossed
    # Two cells may be crossed: no two stages are over half a step apart, so one falls in each. This limit holds back
    # step after step. With its 16th power as the error, the step settles just below it.
    cells = at_most(0.5 * cells, splat(4))
    for _ in range(4):
        cells *= cells
    return total(keep(less(splat(problem.shortest), absolute(h)), select(missed, splat(1e8), cells)), problem.along)


cdef inline vec ending_in(const Problem* problem, const vec* L) noexcept nogil:
    """The Status that the landmarks give each trajectory: 0 where it may go on, and -1 if none is an ENDING."""
    cdef const vec* value = L + problem.shape.entries
    cdef vec ending = splat(-1)
    cdef int lane
    for _ in range(problem.shape.landmarks):
        value -= 2
        if get(value + 1, 0) == ENDING:
            ending = at_least(ending, value[0])
    for lane in range(LANES if problem.along else 0):
        ending = at_least(ending, splat(get(&ending, lane)))
    return ending

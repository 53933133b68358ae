# cython: cdivision=True
# What the engine's core and its steppers share. They are compiled apart, and meet through these records alone.
from lanes cimport *

cdef extern from "math.h" nogil:
    bint isfinite(double)
    double fabs(double)

cdef extern from *:
    """
    #define otd_is_set(flag) (*(volatile const int64_t *)(flag) != 0)
    """
    bint is_set "otd_is_set"(const int64_t*) nogil

cdef enum:
    # Loops that are unrolled may run this many vectors past the end of a y.
    OVERRUN = 5

# Notices Ctrl-C, and another thread's request to stop, in the middle of a long call.
ctypedef struct Watch:
    int64_t* cancelled
    Py_ssize_t work  # since the clock was last read
    Py_ssize_t column_work
    double done  # points so far
    void (*poll)(void* call) noexcept nogil
    void* call

# The equations that one call integrates. Its y is the state, then k columns, and then perhaps Phi.
ctypedef struct Problem:
    const Kernel* kernel
    const Shape* shape
    RightHandSide rhs  # of a whole y
    vec* p  # the parameters of each lane
    int form
    bint along
    int width  # trajectories in a vec
    Py_ssize_t n, rows, k  # a column is n numbers in `rows` vectors
    Py_ssize_t size  # vectors in a y
    double rtol, atol, direction
    vec* t0  # the starting time of each lane
    Watch* watch
    vec* instant  # these two hold what evaluate() last worked with
    vec* L

# The stages take their times from start + c * span. That is the step itself, drawn in by a rounding error at both
# ends when the system has switching times, so that no stage falls on the wrong side of one.
ctypedef struct Step:
    vec start, span, h

# A method of integration. Each function is given `self`, which points to the method's own memory.
ctypedef struct Stepper:
    void* self
    bint adaptive
    # A first step from y at the time t. NaN where the equations are not finite there.
    vec (*first_step)(void* self, vec t, const vec* y, vec horizon) noexcept nogil
    # Step the state and its first `columns`. Returns the squared error in units of the tolerance: 1 at most passes.
    vec (*attempt)(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil
    # What to multiply the step by after that error.
    vec (*step_factor)(void* self, vec error) noexcept nogil
    # Apply the transpose of the step that was last attempted to the k columns, in the lanes that are moving.
    void (*step_back)(void* self, const Step* step, mask moving, vec* columns) noexcept nogil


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

"""A map. A step is a whole number of iterations, and its error is what rounding may have cost the columns in it."""
cimport cython

from lanes cimport *
from parts cimport *

include "arena.pxi"

cdef double ROUNDING = 2.2e-16
# Of the columns at the end of a step. Beyond this, Gram-Schmidt would leave its own R ill conditioned.
cdef double MOST_CONDITION = 1e6
# A squared length between this and its inverse is safe to multiply by another.
cdef double LONGEST = 1e140

ctypedef struct Iteration:
    const Problem* problem
    vec* spare[2]
    double allowed  # the squared condition number


@cython.final
cdef class Method(Arena):
    cdef Iteration iteration
    cdef Stepper stepper
    cdef readonly size_t address

    def __init__(self, size_t problem, bint adjoint):
        cdef Iteration* method = &self.iteration
        method.problem = <const Problem*> problem
        method.spare[0] = self.take(method.problem.size + OVERRUN)
        method.spare[1] = self.take(method.problem.size + OVERRUN)
        condition = min(max(method.problem.rtol / ROUNDING / 32, 2), MOST_CONDITION)
        method.allowed = condition * condition
        self.stepper.self = method
        self.stepper.iterates = True
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.relative_error = relative_error
        self.stepper.step_back = step_back
        self.address = <size_t> &self.stepper


cdef vec step_factor(void* self, vec error) noexcept nogil:
    """The logarithm of the condition number grows in proportion to the iterations."""
    cdef vec allowed = exponent(splat((<const Iteration*> self).allowed))
    return 0.9 * allowed / at_least(allowed + exponent(error), splat(1))


cdef vec relative_error(void* self, vec worst) noexcept nogil:
    return splat(ROUNDING)


cdef inline vec squared_condition(const Problem* problem, const vec* columns, vec* Q, Py_ssize_t k) noexcept nogil:
    """The longest column over the least that Gram-Schmidt leaves of any. Q is scratch."""
    cdef Py_ssize_t i, j, rows = problem.rows
    cdef vec longest = splat(0), least = splat(LONGEST), square, inverse
    cdef bint along = problem.along
    for i in range(k * rows):
        Q[i] = columns[i]
    for i in range(k):
        longest = at_least(longest, dot(Q + i * rows, Q + i * rows, rows, along))
    for i in range(k):
        square = dot(Q + i * rows, Q + i * rows, rows, along)
        least = at_most(least, square)
        inverse = splat(1) / square
        for j in range(i + 1, k):
            subtract(Q + j * rows, inverse * dot(Q + i * rows, Q + j * rows, rows, along), Q + i * rows, rows)
    return select(less(splat(1 / LONGEST), least) & less(longest, splat(LONGEST)), longest / least, splat(1e300))


cdef vec attempt(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    """The error is NaN where a number is not finite, or where a table has no data."""
    cdef const Iteration* method = <const Iteration*> self
    cdef const Problem* problem = method.problem
    cdef const Kernel* kernel = problem.kernel
    cdef Py_ssize_t i, size = (1 + columns) * problem.rows
    cdef vec done = splat(0), flaw = splat(0)
    cdef mask going = less(done, step.h)
    cdef vec* image
    cdef int turn = 0
    while lane_bits(going):
        image = new if problem.along and get(&step.h, 0) == get(&done, 0) + 1 else method.spare[turn]
        problem.instant[0] = step.start + done
        if kernel.time_slots > 1:
            kernel.clock(problem.p, problem.instant, 1)
        kernel.variational(problem.shape, problem.p, problem.instant, y, image, problem.L, columns)
        if problem.shape.landmarks:
            flaw += keep(going & less(splat(0), ending_in(problem, problem.L)), splat(NAN))
        # A lane that has had its iterations runs on, unheeded.
        for i in range(0 if problem.along else size):
            new[i] = select(going, image[i], new[i])
        y = image
        turn = 1 - turn
        done += 1.0
        going = less(done, step.h)
    for i in range(size):
        flaw += 0.0 * new[i]
    flaw = total(flaw, problem.along)
    return squared_condition(problem, new + problem.rows, method.spare[0], columns) / splat(method.allowed) + flaw


cdef void step_back(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    """A recorded step is one iteration."""
    cdef const Iteration* method = <const Iteration*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i
    problem.kernel.vjp(problem.shape, problem.p, problem.L, columns, method.spare[0], problem.k)
    for i in range(problem.k * problem.rows):
        columns[i] = select(moving, method.spare[0][i], columns[i])

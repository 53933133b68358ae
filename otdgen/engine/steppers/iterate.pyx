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
    const Stepper* stepper
    vec* spare[2]
    vec* shares  # the triangle that the module's own step leaves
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
        method.stepper = &self.stepper
        condition = min(max(method.problem.rtol / ROUNDING / 32, 2), MOST_CONDITION)
        method.allowed = condition * condition
        self.stepper.self = method
        self.stepper.iterates = True
        self.stepper.attempt = attempt
        self.stepper.step_factor = step_factor
        self.stepper.relative_error = relative_error
        self.stepper.step_back = step_back
        if method.problem.own_step != NULL:
            method.shares = self.take(method.problem.k * method.problem.k)
            self.stepper.attempt = attempt_in_module
            self.stepper.carry = carry
        self.address = <size_t> &self.stepper


cdef vec step_factor(void* self, vec error) noexcept nogil:
    """The logarithm of the condition number grows in proportion to the iterations."""
    cdef vec allowed = exponent(splat((<const Iteration*> self).allowed))
    return 0.9 * allowed / at_least(allowed + exponent(error), splat(1))


cdef vec relative_error(void* self, vec worst) noexcept nogil:
    """With a margin for what the checks do not see between the ends of a step."""
    return splat(1000 * ROUNDING)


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


cdef inline vec flaw_in(const Problem* problem, const vec* y, Py_ssize_t columns) noexcept nogil:
    """NaN where a number is not finite, and else zero."""
    cdef Py_ssize_t i
    cdef vec flaw = splat(0)
    for i in range((1 + columns) * problem.rows):
        flaw += 0.0 * y[i]
    return total(flaw, problem.along)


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
    flaw += flaw_in(problem, new, columns)
    return squared_condition(problem, new + problem.rows, method.spare[0], columns) / splat(method.allowed) + flaw


cdef inline vec overrun_of_lengths(const Iteration* method, const vec* columns, Py_ssize_t k) noexcept nogil:
    """An error that is 1 where a squared length is LONGEST or its inverse, and grows as a condition number does."""
    cdef Py_ssize_t j, rows = method.problem.rows
    cdef vec twos = splat(0)
    for j in range(k):
        twos = at_least(twos, absolute(exponent(dot(columns + j * rows, columns + j * rows, rows, False))))
    return power_of_two(ceiling((twos / exponent(splat(LONGEST)) - 1.0) * exponent(splat(method.allowed))))


cdef vec attempt_in_module(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    """As `attempt`, by small_map.h. After several iterations, the new columns lack a triangle that waits for carry()."""
    cdef const Iteration* method = <const Iteration*> self
    cdef const Problem* problem = method.problem
    cdef SmallStep small = SmallStep(step.h, problem.shape, problem.p, y, problem.instant, new, method.shares,
                                     problem.L, columns, 0, 0)
    cdef mask single = equal(step.h, splat(1))
    cdef vec condition, error
    problem.instant[0] = step.start
    condition = problem.own_step(&small)
    error = keep(~single, overrun_of_lengths(method, new + problem.rows, columns))
    if lane_bits(single):
        condition = select(single, squared_condition(problem, new + problem.rows, method.spare[0], columns), condition)
    return maximum(error, condition * (1 / method.allowed)) + flaw_in(problem, new, columns)


cdef void carry(void* self, mask accepted) noexcept nogil:
    cdef const Iteration* method = <const Iteration*> self
    cdef const Factors* factors = method.stepper.factors
    cdef Py_ssize_t i, j, k = method.problem.k
    for i in range(k):
        for j in range(i + 1, k):
            add_row(factors, i, j, keep(accepted, method.shares[i * k + j] * relative_scale(factors, i, j)))


cdef void step_back(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    """A recorded step is one iteration."""
    cdef const Iteration* method = <const Iteration*> self
    cdef const Problem* problem = method.problem
    cdef Py_ssize_t i
    problem.kernel.vjp(problem.shape, problem.p, problem.L, columns, method.spare[0], problem.k)
    for i in range(problem.k * problem.rows):
        columns[i] = select(moving, method.spare[0][i], columns[i])

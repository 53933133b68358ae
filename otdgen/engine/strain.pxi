# The product in a Lanczos step, patch by patch: no thread then adds to another's part of the transposed product.

cdef enum:
    STRAIN_PASSES = 4  # its work, roughly, in passes over a column

ctypedef struct Strain:
    const Problem* problem
    int members
    vec** L  # of each patch
    vec** rooms  # three columns of a patch, for each member
    double* sums  # one for each patch
    # Of the product in hand: new = ±(L + L^T) last - beta before.
    vec* new
    const vec* last
    const vec* before
    vec beta


cdef Strain* take_strain(Call call) except NULL:
    cdef Strain* strain = <Strain*> call.take(sizeof(Strain) // sizeof(vec) + 1)
    cdef const Patches* patches = call.problem.patches
    cdef Py_ssize_t i, entries = patches.largest.entries
    cdef vec* L = call.take(patches.count * entries)
    strain.problem = &call.problem
    strain.members = team_size(strain.problem, patches.count, STRAIN_PASSES)
    strain.L = <vec**> call.take(patches.count)
    strain.rooms = <vec**> call.take(strain.members)
    strain.sums = <double*> call.take(patches.count)
    for i in range(patches.count):
        strain.L[i] = L + i * entries
    for i in range(strain.members):
        strain.rooms[i] = call.take(3 * patches.largest.rows)
    return strain


cdef void linearise_patch(void* context, int member, Py_ssize_t index) noexcept nogil:
    cdef const Strain* strain = <const Strain*> context
    cdef const Problem* problem = strain.problem
    cdef const Patch* patch = problem.patches.each + index
    cdef vec* state = strain.rooms[member]
    gather(patch, state, strain.last, problem.rows, 1)
    problem.kernel.variational(patch.shape, problem.p, problem.instant, state, state + patch.shape.rows,
                               strain.L[index], 0)


cdef void linearise(Strain* strain, const vec* state) noexcept nogil:
    """At the instant of the last evaluate()."""
    strain.last = state
    share_out(strain.problem.team, linearise_patch, strain, strain.problem.patches.count, strain.members)


cdef void strain_patch(void* context, int member, Py_ssize_t index) noexcept nogil:
    cdef const Strain* strain = <const Strain*> context
    cdef const Problem* problem = strain.problem
    cdef const Patch* patch = problem.patches.each + index
    cdef Py_ssize_t i, part, rows = patch.shape.rows
    cdef (vec*) last = strain.rooms[member], image = last + rows, transposed = image + rows, new
    cdef const vec* before
    cdef vec sign = splat(problem.direction), beta = strain.beta, sum = splat(0)
    cdef Span span
    gather(patch, last, strain.last, problem.rows, 1)
    image[rows - 1] = splat(0)  # the padding
    problem.kernel.jvp(patch.shape, problem.p, strain.L[index], last, image, 1)
    problem.kernel.vjp(patch.shape, problem.p, strain.L[index], last, transposed, 1)
    for part in range(patch.span_count):
        span = patch.spans[part]
        if span.owned:
            new = strain.new + span.whole
            before = strain.before + span.whole
            for i in range(span.length):
                new[i] = sign * (image[span.local + i] + transposed[span.local + i]) - beta * before[i]
            sum += dot(new, last + span.local, span.length, True)
    strain.sums[index] = get(&sum, 0)


cdef vec apply_strain(Strain* strain, vec* new, const vec* last, vec beta, const vec* before) noexcept nogil:
    """Returns the dot product of `new` and `last`."""
    cdef Py_ssize_t count = strain.problem.patches.count
    strain.new = new
    strain.last = last
    strain.beta = beta
    strain.before = before
    share_out(strain.problem.team, strain_patch, strain, count, strain.members)
    return in_order(strain.sums, count, 1)

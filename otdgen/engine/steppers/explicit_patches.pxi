# A large lattice takes its step patch by patch. Each goes through all the stages while it is in the cache, and needs
# nothing from the others. What lies in its halo is spoiled stage by stage from the outside, and is thrown away.

cdef enum:
    STEP_PASSES = 50  # the work of a step, roughly, in passes over a column

# Of one column, in one patch. The state's are weighted by the tolerance, and its `size` is 0 if it is finite.
ctypedef struct Squares:
    double fine, coarse, size

# One thread's own stepper, whose problem is the patch in hand.
ctypedef struct Member:
    Problem problem
    Watch watch
    const Explicit* method
    const Patch* patch
    Squares* squares
    vec* y
    vec* new

ctypedef struct Patched:
    const Explicit* whole
    int size
    Member** members
    Squares* squares  # 1 + k for each patch
    double* overstepped  # by each patch
    vec* transposed  # k columns
    # Of the step in hand.
    const Step* step
    const vec* y
    vec* new
    Py_ssize_t columns


@cython.final
cdef class ByPatches(Arena):
    """Puts the steps by patches in place of a Stepper's own."""
    cdef Patched patched
    cdef list methods

    cdef int take_over(self, Stepper* stepper, bint adjoint) except -1:
        cdef Patched* patched = &self.patched
        cdef const Problem* problem = (<const Explicit*> stepper.self).problem
        cdef Py_ssize_t i, count = problem.patches.count
        self.methods = []
        patched.whole = <const Explicit*> stepper.self
        patched.size = team_size(problem, count, STEP_PASSES)
        patched.members = <Member**> self.take(patched.size)
        patched.squares = <Squares*> self.take(count * (1 + problem.k) * sizeof(Squares) // sizeof(vec) + 1)
        patched.overstepped = <double*> self.take(count)
        patched.transposed = self.take(problem.k * problem.rows if adjoint else 0)
        for i in range(patched.size):
            patched.members[i] = self.new_member(problem, adjoint)
        patched.members[0].problem.watch = problem.watch  # the calling thread
        stepper.self = patched
        stepper.first_L = NULL
        stepper.first_step = first_step_of_whole
        stepper.attempt = attempt_by_patches
        stepper.step_back = step_back_by_patches
        return 0

    cdef Member* new_member(self, const Problem* whole, bint adjoint) except NULL:
        cdef Member* member = <Member*> self.take(sizeof(Member) // sizeof(vec) + 1)
        cdef Method method
        # It does no work by the count, so it never polls.
        member.watch.cancelled = whole.watch.cancelled
        member.problem = whole[0]
        member.problem.watch = &member.watch
        member.problem.patches = NULL
        member.problem.is_patch = True
        set_shape(&member.problem, whole.patches.largest)
        member.y = self.take(member.problem.size + OVERRUN)
        member.new = self.take(member.problem.size + OVERRUN)
        method = Method(<size_t> &member.problem, adjoint)
        self.methods.append(method)
        member.method = &method.explicit
        return member


cdef inline void set_shape(Problem* problem, const Shape* shape) noexcept nogil:
    problem.shape = shape
    problem.n = shape.n
    problem.rows = shape.rows
    problem.size = (1 + problem.k) * shape.rows


cdef vec first_step_of_whole(void* self, vec t, const vec* y, vec horizon) noexcept nogil:
    return first_step(<void*> (<const Patched*> self).whole, t, y, horizon)


cdef void add_squares(const Explicit* method, const Tile* tile, vec h) noexcept nogil:
    """In place of error_of and instability: their sums, over what the patch owns."""
    cdef const Member* member = <const Member*> method.problem  # its first field
    cdef Py_ssize_t i, part, column, first, rows = member.problem.rows
    cdef Squares* squares = member.squares + (tile.y - member.y) // rows
    cdef (const vec*) y = tile.y, new = tile.new, fine_gap = method.fine_gap, coarse_gap = method.coarse_gap
    cdef vec rtol = splat(member.problem.rtol), atol = splat(member.problem.atol + 1e-300)
    cdef vec fine, coarse, size, weight
    cdef Span span
    for column in range(tile.has_state + tile.columns):
        fine = coarse = size = splat(0)
        for part in range(member.patch.span_count):
            span = member.patch.spans[part]
            first = column * rows + span.local
            if not span.owned:
                continue
            if tile.has_state and column == 0:
                for i in range(first, first + span.length):
                    weight = h / (atol + rtol * at_least(absolute(new[i]), absolute(y[i])))
                    fine += (weight * fine_gap[i]) * (weight * fine_gap[i])
                    if TABLEAU.has_coarse:
                        coarse += (weight * coarse_gap[i]) * (weight * coarse_gap[i])
                    size += 0.0 * new[i]
                continue
            for i in range(first, first + span.length):
                fine += fine_gap[i] * fine_gap[i]
                if TABLEAU.has_coarse:
                    coarse += coarse_gap[i] * coarse_gap[i]
                size += y[i] * y[i] + 0.0 * new[i] if TABLEAU.fixed else new[i] * new[i]
        squares[column] = Squares(lanes_added(fine), lanes_added(coarse), lanes_added(size))


cdef inline double lanes_added(vec partial) noexcept nogil:
    partial = lane_sum(partial)
    return get(&partial, 0)


cdef vec error_of_patches(const Patched* patched, vec h) noexcept nogil:
    cdef const Problem* problem = patched.whole.problem
    cdef Py_ssize_t i, count = problem.patches.count, stride = (1 + problem.k) * sizeof(Squares) // sizeof(double)
    cdef vec fine, coarse, size, worst = splat(0)
    for i in range(1 + patched.columns):
        fine = in_order(&patched.squares[i].fine, count, stride)
        coarse = in_order(&patched.squares[i].coarse, count, stride)
        size = in_order(&patched.squares[i].size, count, stride)
        if i == 0:
            worst = size if TABLEAU.fixed else blend(fine, coarse, splat(problem.n))
        elif TABLEAU.fixed:
            worst = maximum(worst, h * h * fine / size)
        else:
            worst = maximum(worst, blend(h * h * fine, h * h * coarse, problem.rtol * problem.rtol * size))
    for i in range(count):
        worst = maximum(worst, splat(patched.overstepped[i]))
    return worst


cdef double oversteps_in_patch(const Member* member, Py_ssize_t loops, vec h) noexcept nogil:
    """By the landmarks of the sites that it owns."""
    cdef Problem part = member.problem
    cdef Shape shape
    cdef Py_ssize_t loop
    cdef vec worst = splat(0)
    part.shape = &shape
    for loop in range(loops):
        shape.entries = member.patch.marks[loop].end
        shape.landmarks = member.patch.marks[loop].count
        worst = maximum(worst, oversteps(&part, member.method.L, member.method.L_stride, TABLEAU.stages, h))
    return get(&worst, 0)


cdef void still_halo(const Member* member, Py_ssize_t columns) noexcept nogil:
    """No equation writes the slopes of the halo's rim, or of the padding, and the last patch has left its own there."""
    cdef const Patch* patch = member.patch
    cdef Py_ssize_t stage, column, part, rows = patch.shape.rows
    cdef vec* slope
    for stage in range(TABLEAU.stages):
        for column in range(1 + min(columns, member.method.tile)):
            slope = member.method.slope[stage] + column * rows
            slope[rows - 1] = splat(0)
            for part in range(patch.span_count):
                if not patch.spans[part].owned:
                    memset(slope + patch.spans[part].local, 0, patch.spans[part].length * sizeof(vec))


cdef Member* step_patch(const Patched* patched, int who, Py_ssize_t index, Py_ssize_t columns) noexcept nogil:
    """Returns the member, with the end of the step in its `new`, or NULL if the run is to stop."""
    cdef const Problem* problem = patched.whole.problem
    cdef Member* member = patched.members[who]
    if must_stop(member.problem.watch):
        return NULL
    member.patch = problem.patches.each + index
    member.squares = patched.squares + index * (1 + problem.k)
    set_shape(&member.problem, member.patch.shape)
    member.problem.shortest = problem.shortest
    gather(member.patch, member.y, patched.y, problem.rows, 1 + columns)
    still_halo(member, columns)
    attempt(<void*> member.method, patched.step, member.y, member.new, columns)
    return member


cdef void attempt_patch(void* context, int who, Py_ssize_t index) noexcept nogil:
    cdef const Patched* patched = <const Patched*> context
    cdef const Problem* problem = patched.whole.problem
    cdef const Member* member = step_patch(patched, who, index, patched.columns)
    if member == NULL:
        return
    scatter(member.patch, patched.new, member.new, problem.rows, 1 + patched.columns)
    if problem.shape.landmarks and not TABLEAU.fixed:
        patched.overstepped[index] = oversteps_in_patch(member, problem.patches.loops, patched.step.h)


cdef vec attempt_by_patches(void* self, const Step* step, const vec* y, vec* new, Py_ssize_t columns) noexcept nogil:
    cdef Patched* patched = <Patched*> self
    cdef const Problem* problem = patched.whole.problem
    patched.step = step
    patched.y = y
    patched.new = new
    patched.columns = columns
    share_out(problem.team, attempt_patch, patched, problem.patches.count, patched.size)
    return error_of_patches(patched, step.h)


cdef void step_patch_back(void* context, int who, Py_ssize_t index) noexcept nogil:
    """The Jacobians of the stages are found again. They must hold in one halo, so these patches have two."""
    cdef const Patched* patched = <const Patched*> context
    cdef const Problem* problem = patched.whole.problem
    cdef const Member* member = step_patch(patched, who, index, 0)
    if member == NULL:
        return
    gather(member.patch, member.y, patched.new, problem.rows, problem.k)
    step_back(<void*> member.method, patched.step, every_lane(), member.y)
    scatter(member.patch, patched.transposed, member.y, problem.rows, problem.k)


cdef void step_back_by_patches(void* self, const Step* step, mask moving, vec* columns) noexcept nogil:
    cdef Patched* patched = <Patched*> self
    cdef const Problem* problem = patched.whole.problem
    if not lane_bits(moving):
        return
    patched.step = step
    patched.new = columns
    share_out(problem.team, step_patch_back, patched, problem.patches.count, patched.size)
    memcpy(columns, patched.transposed, problem.k * problem.rows * sizeof(vec))

# Sweeps over recorded steps. Every sweep sees the same trajectory, however chaotic, and the backward one applies
# the exact transpose of what the forward one applies.

cdef enum:
    CHECKPOINT_VECTORS = (32 << 20) // (8 * LANES)  # 32 MB

ctypedef struct Replay:
    const double* schedule
    const int64_t* taken
    const int64_t* owners  # the row of the schedule that each point follows
    Py_ssize_t capacity, first
    int lanes


cdef mask read_step(Workspace w, const Replay* replay, Py_ssize_t index, Step* step) noexcept nogil:
    """Returns the lanes that have such a step."""
    cdef const double* row
    cdef Py_ssize_t owner
    cdef int lane
    step.start, step.span, step.h = splat(w.t0), splat(0), splat(0)
    for lane in range(replay.lanes):
        owner = replay.owners[replay.first + lane]
        if index < replay.taken[owner]:
            row = replay.schedule + 3 * (owner * replay.capacity + index)
            set_lane(&step.start, lane, w.along, row[0])
            set_lane(&step.span, lane, w.along, row[1])
            set_lane(&step.h, lane, w.along, row[2])
    return ~equal(step.h, splat(0))


cdef vec sweep_forward(Workspace w, const Replay* replay, Py_ssize_t steps) noexcept nogil:
    """Returns the worst squared error of a step, in units of the tolerance."""
    cdef Py_ssize_t index
    cdef Step step
    cdef mask moving
    cdef vec worst = splat(0)
    for index in range(steps):
        if must_stop(w):
            break
        moving = read_step(w, replay, index, &step)
        worst = maximum(worst, keep(moving, attempt(w, &step, w.y, w.trial, w.k)))
        commit(w, moving)
        after_step(w, moving)
    return worst


cdef void step_back(Workspace w, const Step* step, mask moving, vec* columns, Py_ssize_t count) noexcept nogil:
    """Apply the transpose of one step, whose Jacobians are in w.L."""
    cdef int stage, later, terms, stages = STAGES if w.adaptive else 4
    cdef Py_ssize_t i, size = count * w.rows
    cdef double weight
    cdef double weights[STAGES]
    cdef const vec* sources[STAGES]
    cdef vec sum
    for stage in range(stages - 1, -1, -1):
        terms = 0
        for later in range(stage + 1, stages):
            weights[terms], sources[terms] = A[later][stage] if w.adaptive else RK4_A[later][stage], w.slope[later]
            terms += weights[terms] != 0
        weight = B[stage] if w.adaptive else RK4_B[stage]
        for i in range(size):
            sum = weight * columns[i]
            for later in range(terms):
                sum += weights[later] * sources[later][i]
            w.stage[i] = step.h * sum
        w.kernel.vjp(w.shape, w.p, w.L + stage * w.L_stride, w.stage, w.slope[stage], count)
    for i in range(size):
        sum = w.slope[0][i]
        for stage in range(1, stages):
            sum += w.slope[stage][i]
        columns[i] += keep(moving, sum)


cdef void sweep_backward(Workspace w, const Replay* replay, Py_ssize_t end, vec* states, Py_ssize_t* indices,
                         Py_ssize_t slots) noexcept nogil:
    """A dissipative state cannot be integrated backward. It is recomputed from a stack of checkpoints, which are
    a step apart where the stack has room for that, and halve the distance where it has not."""
    cdef Py_ssize_t i, index, target, top = 0, rows = w.rows
    cdef vec* state
    cdef Step step
    cdef mask moving
    memcpy(states, w.y, rows * sizeof(vec))
    indices[0] = 0
    while end > 0 and not must_stop(w):
        index, state = indices[top], states + top * rows
        if index == end - 1:
            moving = read_step(w, replay, index, &step)
            attempt(w, &step, state, w.trial, 0)
            i = 0
            while i < w.k and not must_stop(w):
                step_back(w, &step, moving, w.y + (1 + i) * rows, min(w.tile, w.k - i))
                i += w.tile
            after_step(w, moving)
            top, end = top - 1, end - 1
            continue
        target = index + 1 if end - index <= slots - top else (index + end) // 2
        top += 1
        indices[top] = target
        memcpy(state + rows, state, rows * sizeof(vec))
        while index < target and not must_stop(w):
            moving = read_step(w, replay, index, &step)
            attempt(w, &step, state + rows, w.trial, 0)
            for i in range(rows):
                state[rows + i] = select(moving, w.trial[i], state[rows + i])
            index += 1


def sweep(run, batch, columns, recording, owners, bint adjoint, outcome, errors):
    cdef Workspace w = Workspace(run, batch, columns, outcome.logs.shape[2])
    cdef Replay replay
    cdef double* ends = <double*> address(outcome.states)
    cdef double* worst_errors = <double*> address(errors)
    cdef Py_ssize_t point, steps, slots = 0
    cdef Py_ssize_t* indices = NULL
    cdef vec* states = NULL
    cdef vec worst = splat(0)
    cdef int lane
    w.prepare_to_step(outcome, adjoint)
    replay.schedule = <const double*> address(recording.schedule)
    replay.taken = <const int64_t*> address(recording.taken)
    replay.owners, replay.capacity, replay.first = <const int64_t*> address(owners), recording.schedule.shape[1], 0
    if adjoint:
        slots = max(min(CHECKPOINT_VECTORS // w.rows, replay.capacity), recording.schedule.shape[1].bit_length() + 2)
        states, indices = w.take(slots * w.rows + OVERRUN), <Py_ssize_t*> w.take(slots)
    with nogil:
        while replay.first < w.count and not must_stop(w):
            replay.lanes, steps = min(w.width, w.count - replay.first), 0
            for lane in range(replay.lanes):
                load_point(w, replay.first + lane, lane)
                steps = max(steps, replay.taken[replay.owners[replay.first + lane]])
            if adjoint:
                sweep_backward(w, &replay, steps, states, indices, slots)
            else:
                worst = sweep_forward(w, &replay, steps)
            for lane in range(replay.lanes):
                point = replay.first + lane
                worst_errors[point] = get(&worst, lane)
                if not store_column(w, ends + point * w.n, w.y, w.n, lane):
                    w.status[point] = NOT_FINITE
                elif w.k:
                    report(w, lane, point)
            replay.first += replay.lanes
        decompose_waiting(w)

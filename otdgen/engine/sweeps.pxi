# Sweeps over recorded steps. Every sweep sees the same trajectory, however chaotic, and the backward one applies
# the exact transpose of what the forward one applies.

cdef enum:
    CHECKPOINT_VECTORS = (32 << 20) // (8 * LANES)  # 32 MB

ctypedef struct Replay:
    const Problem* problem
    Saltation* salt
    const double* schedule
    const int64_t* taken
    const int64_t* owners  # the row of the schedule that each point follows
    Py_ssize_t capacity
    Py_ssize_t first  # the point in lane 0
    int lanes

ctypedef struct Checkpoints:
    Py_ssize_t slots
    vec* states  # each with the cells of any surfaces after it
    Py_ssize_t* indices  # the step that each comes before


cdef mask read_step(const Replay* replay, Py_ssize_t index, Step* step) noexcept nogil:
    """Returns the lanes that have such a step."""
    cdef bint along = replay.problem.along
    cdef const double* row
    cdef Py_ssize_t owner
    cdef int lane
    step.start = replay.problem.t0[0]
    step.span = step.h = splat(0)
    for lane in range(replay.lanes):
        owner = replay.owners[replay.first + lane]
        if index < replay.taken[owner]:
            row = replay.schedule + 3 * (owner * replay.capacity + index)
            set_lane(&step.start, lane, along, row[0])
            set_lane(&step.span, lane, along, row[1])
            set_lane(&step.h, lane, along, row[2])
    return ~equal(step.h, splat(0))


cdef inline void after_repeated_step(Motion* motion, mask moving) noexcept nogil:
    if motion.stepper.iterates:
        restore_columns(motion, moving, moving)
    else:
        after_step(motion, moving)


cdef vec sweep_forward(Motion* motion, const Replay* replay, Py_ssize_t steps) noexcept nogil:
    """Returns the worst squared error of a step, in units of the tolerance."""
    cdef Py_ssize_t index
    cdef Step step
    cdef mask moving
    cdef vec worst = splat(0)
    for index in range(steps):
        if must_stop(motion.problem.watch):
            break
        moving = read_step(replay, index, &step)
        worst = maximum(worst, keep(moving, attempt(motion, &step)))
        commit(motion, moving)
        after_repeated_step(motion, moving)
        repeat_crossings(replay.salt, &step, motion.y, motion, False)
    return splat(0) if motion.stepper.iterates else worst


cdef void sweep_backward(Motion* motion, const Replay* replay, Py_ssize_t end, const Checkpoints* stack) noexcept nogil:
    """A dissipative state cannot be integrated backward. It is recomputed from a stack of checkpoints, which are
    a step apart where the stack has room for that, and halve the distance where it has not."""
    cdef const Stepper* stepper = motion.stepper
    cdef Watch* watch = motion.problem.watch
    cdef Py_ssize_t i, index, target, top = 0, rows = motion.problem.rows
    cdef Py_ssize_t stride = rows + replay.salt.count
    cdef vec* state
    cdef Step step
    cdef mask moving
    memcpy(stack.states, motion.y, rows * sizeof(vec))
    copy_cells(replay.salt, stack.states + rows, replay.salt.cells)
    stack.indices[0] = 0
    while end > 0 and not must_stop(watch):
        index = stack.indices[top]
        state = stack.states + top * stride
        copy_cells(replay.salt, replay.salt.cells, state + rows)
        if index == end - 1:
            moving = read_step(replay, index, &step)
            stepper.attempt(stepper.self, &step, state, motion.trial, 0)
            stepper.step_back(stepper.self, &step, moving, motion.y + rows)
            after_repeated_step(motion, moving)
            repeat_crossings(replay.salt, &step, state, motion, True)
            top -= 1
            end -= 1
            continue
        target = index + 1 if end - index <= stack.slots - top else (index + end) // 2
        top += 1
        stack.indices[top] = target
        memcpy(state + stride, state, rows * sizeof(vec))
        state += stride
        while index < target and not must_stop(watch):
            moving = read_step(replay, index, &step)
            stepper.attempt(stepper.self, &step, state, motion.trial, 0)
            for i in range(rows):
                state[i] = select(moving, motion.trial[i], state[i])
            repeat_crossings(replay.salt, &step, state, NULL, False)
            index += 1
        copy_cells(replay.salt, state + rows, replay.salt.cells)


def sweep(run, batch, columns, recording, owners, bint adjoint, outcome, errors):
    cdef Call call = Call(run, batch, columns, outcome.logs.shape[2])
    cdef const Problem* problem = &call.problem
    cdef Motion motion
    cdef Reports reports
    cdef Replay replay
    cdef Saltation salt
    cdef Checkpoints stack = Checkpoints(0, NULL, NULL)
    cdef double* ends = <double*> address(outcome.states)
    cdef double* worst_errors = <double*> address(errors)
    cdef Py_ssize_t point, steps
    cdef vec worst = splat(0)
    cdef int lane
    take_motion(&motion, call, adjoint)
    take_reports(&reports, call, outcome)
    take_saltation(&salt, call)
    replay.problem = problem
    replay.salt = &salt
    replay.schedule = <const double*> address(recording.schedule)
    replay.taken = <const int64_t*> address(recording.taken)
    replay.owners = <const int64_t*> address(owners)
    replay.capacity = recording.schedule.shape[1]
    replay.first = 0
    if adjoint:
        fewest = recording.schedule.shape[1].bit_length() + 2
        stack.slots = max(min(CHECKPOINT_VECTORS // (problem.rows + salt.count), replay.capacity), fewest)
        stack.states = call.take(stack.slots * (problem.rows + salt.count) + OVERRUN)
        stack.indices = <Py_ssize_t*> call.take(stack.slots)
    with nogil:
        while replay.first < call.points.count and not must_stop(problem.watch):
            replay.lanes = min(problem.width, call.points.count - replay.first)
            steps = 0
            for lane in range(replay.lanes):
                load_point(&motion, &call.points, replay.first + lane, lane)
                steps = max(steps, replay.taken[replay.owners[replay.first + lane]])
            if salt.count:
                find_cells(&salt, starting_time(problem, splat(1e-290)), motion.y, every_lane())
            if adjoint:
                sweep_backward(&motion, &replay, steps, &stack)
            else:
                worst = sweep_forward(&motion, &replay, steps)
            for lane in range(replay.lanes):
                point = replay.first + lane
                worst_errors[point] = get(&worst, lane)
                if store_column(ends + point * problem.n, motion.y, problem.n, lane, problem.along):
                    report(&reports, &motion, lane, point)
                else:
                    reports.status[point] = NOT_FINITE
            replay.first += replay.lanes
        write_waiting(&reports)

# The main loop: each lane has its own time and step, and takes a new point as soon as it is free.

cdef enum:
    # A point is given up early if its pace over this many steps is hopeless.
    PACE_STEPS = 20000
    HOPELESS = 4
    MOST_GROWTH = 5

ctypedef struct Lanes:
    vec elapsed, goal, h, steps, check_at
    vec most_growth  # of the next step: none straight after a rejection
    vec busy  # 1 or 0
    Py_ssize_t point[LANES]
    Py_ssize_t output[LANES]

ctypedef struct Course:
    const double* horizons
    double* first_steps
    Py_ssize_t next_point, finished
    double* states
    bint every_state  # or the last alone
    int64_t* attempts
    int64_t* taken
    double* schedule  # (count, capacity, 3) for the accepted Steps, or NULL
    Py_ssize_t capacity


cdef void choose_first_steps(Workspace w, Course* course) noexcept nogil:
    cdef Py_ssize_t i, first = 0
    cdef int lane, lanes
    cdef vec h
    while first < w.count and not must_stop(w):
        lanes = min(w.width, w.count - first)
        for lane in range(lanes):
            load_point(w, first + lane, lane)
        h = first_step(w, splat(course.horizons[w.outputs - 1]))
        for lane in range(lanes):
            course.first_steps[first + lane] = get(&h, lane) if w.adaptive else w.max_step
            if not isfinite(get(&h, lane)):
                w.status[first + lane] = NOT_FINITE
        first += lanes
    for i in range(w.count * w.n):
        if not isfinite(w.points[i]):
            w.status[i // w.n] = BAD_START


cdef void refill(Workspace w, Course* course, Lanes* lanes, int lane) noexcept nogil:
    cdef bint along = w.along
    while course.next_point < w.count and w.status[course.next_point] != OK:
        course.next_point += 1
    set_lane(&lanes.busy, lane, along, course.next_point < w.count)
    if course.next_point == w.count:
        return
    load_point(w, course.next_point, lane)
    lanes.point[lane], lanes.output[lane] = course.next_point, 0
    set_lane(&lanes.elapsed, lane, along, 0)
    set_lane(&lanes.goal, lane, along, course.horizons[0])
    set_lane(&lanes.h, lane, along, course.first_steps[course.next_point])
    set_lane(&lanes.steps, lane, along, 0)
    set_lane(&lanes.check_at, lane, along, min(w.max_steps, PACE_STEPS))
    set_lane(&lanes.most_growth, lane, along, MOST_GROWTH)
    course.next_point += 1


cdef Status check_pace(Workspace w, const Lanes* lanes, int lane, double horizon) noexcept nogil:
    cdef double elapsed = get(&lanes.elapsed, lane), steps = get(&lanes.steps, lane), h = get(&lanes.h, lane)
    cdef bint hopeless = steps >= w.max_steps or steps * horizon >= HOPELESS * w.max_steps * elapsed
    cdef bint slowing = h < 0.5 * elapsed / steps and horizon - elapsed > w.max_steps * h
    # A trajectory on its way to infinity can take ever shorter steps long before any number overflows.
    if slowing and has_escaped(w, lanes.point[lane], lane):
        return BLOW_UP
    if not hopeless:
        return OK
    return STIFF if looks_stiff(w, lane, elapsed, horizon - elapsed, h) else MAX_STEPS


cdef void attend(Workspace w, Course* course, Lanes* lanes, int lane, bint arrived, bint stuck,
                 double error) noexcept nogil:
    """For a lane that has reached a horizon, cannot step, or is due a check of its pace."""
    cdef Py_ssize_t point = lanes.point[lane], slot = point * w.outputs + lanes.output[lane]
    cdef double elapsed = get(&lanes.elapsed, lane), steps = get(&lanes.steps, lane)
    cdef Status failure = OK
    if arrived:
        if not store_column(w, course.states + (slot if course.every_state else point) * w.n, w.y, w.n, lane):
            failure = BLOW_UP
        elif w.k:
            report(w, lane, slot)
        lanes.output[lane] += 1
    elif stuck:
        failure = why_no_step(w, point, lane, elapsed, error)
    if failure == OK and lanes.output[lane] < w.outputs:
        set_lane(&lanes.goal, lane, w.along, course.horizons[lanes.output[lane]])
        if steps < get(&lanes.check_at, lane):
            return
        failure = check_pace(w, lanes, lane, course.horizons[w.outputs - 1])
        if failure == OK:
            set_lane(&lanes.check_at, lane, w.along, min(w.max_steps, steps + PACE_STEPS))
            return
    if failure != OK:
        w.status[point] = failure
    course.attempts[point] = <int64_t> steps
    course.finished += 1
    refill(w, course, lanes, lane)


cdef void record(Workspace w, Course* course, const Lanes* lanes, const Step* step, int accepted) noexcept nogil:
    cdef Py_ssize_t point
    cdef double* row
    cdef int lane
    for lane in range(w.width):
        if accepted >> lane & 1:
            point = lanes.point[lane]
            if course.taken[point] < course.capacity:
                row = course.schedule + 3 * (point * course.capacity + course.taken[point])
                row[0], row[1], row[2] = get(&step.start, lane), get(&step.span, lane), get(&step.h, lane)
            course.taken[point] += 1


cdef void run_course(Workspace w, Course* course) noexcept nogil:
    cdef Lanes lanes
    cdef Step step
    cdef vec h, stop, remaining, pieces, inset, error, zero = splat(0), max_step = splat(w.max_step)
    cdef mask busy, lands, accepted, arrived, stuck, cut_short
    cdef double per_horizon = 1 / course.horizons[w.outputs - 1]
    cdef int lane, events
    memset(&lanes, 0, sizeof(lanes))
    for lane in range(w.width):
        refill(w, course, &lanes, lane)
    while lane_bits(less(zero, lanes.busy)) and not must_stop(w):
        busy = less(zero, lanes.busy)
        inset = margin(w, lanes.elapsed, lanes.h)
        stop = next_stop(w, lanes.elapsed + 2.0 * inset, lanes.goal) if w.kernel.switches else lanes.goal
        remaining = stop - lanes.elapsed
        if w.adaptive:
            # Equal steps to the stop, rather than full ones and a sliver.
            pieces = ceiling(remaining / at_most(lanes.h, max_step))
            lands = less_equal(pieces, splat(1))
            h = remaining / pieces
        else:
            lands = less_equal(remaining, (1 + 1e-6) * max_step)
            h = max_step
        # A step that the clock can count exactly.
        h = keep(busy, select(lands, remaining, (lanes.elapsed + h) - lanes.elapsed))
        inset = at_most(inset, 0.5 * h)
        step.start = splat(w.t0) + w.direction * (lanes.elapsed + inset)
        step.span, step.h = w.direction * (h - 2.0 * inset), w.direction * h

        error = attempt(w, &step, w.y, w.trial, w.k)
        accepted = busy & less_equal(error, splat(1))
        commit(w, accepted | ~busy)
        after_step(w, accepted)
        if course.schedule != NULL:
            record(w, course, &lanes, &step, lane_bits(accepted))
        lanes.elapsed = select(accepted, select(lands, stop, lanes.elapsed + h), lanes.elapsed)
        lanes.steps += 1.0
        arrived = accepted & less_equal(lanes.goal, lanes.elapsed)
        if w.adaptive:
            cut_short = accepted & lands & less(2.0 * h, lanes.h)
            lanes.h = select(cut_short, lanes.h, h * step_factor(error, lanes.most_growth))
            lanes.most_growth = select(accepted, splat(MOST_GROWTH), splat(1))
            stuck = less(lanes.h, 1e-15 * lanes.elapsed + 1e-280)
        else:
            stuck = ~accepted
        w.done = course.finished + get(&lanes.elapsed, 0) * per_horizon

        events = lane_bits(busy & (arrived | stuck | less_equal(lanes.check_at, lanes.steps)))
        if events:
            for lane in range(w.width):
                if events >> lane & 1:
                    attend(w, course, &lanes, lane, is_true(arrived, lane), is_true(stuck, lane), get(&error, lane))
    decompose_waiting(w)


def integrate(run, batch, columns, horizons, outcome):
    cdef Workspace w = Workspace(run, batch, columns, outcome.logs.shape[2])
    cdef Course course
    w.prepare_to_step(outcome, False)
    course.horizons, course.first_steps = <const double*> address(horizons), <double*> w.take(w.count // LANES + 1)
    course.next_point = course.finished = 0
    course.states, course.every_state = <double*> address(outcome.states), outcome.states.shape[1] == w.outputs
    course.attempts, course.taken = <int64_t*> address(outcome.attempts), <int64_t*> address(outcome.taken)
    course.schedule = <double*> address(outcome.schedule)
    course.capacity = 0 if outcome.schedule is None else outcome.schedule.shape[1]
    with nogil:
        choose_first_steps(w, &course)
        run_course(w, &course)

# The main loop: each lane has its own time and step, and takes a new point as soon as it is free.

cdef enum:
    # A point is given up early if its pace over this many steps is hopeless.
    PACE_STEPS = 20000
    HOPELESS = 4
    MOST_GROWTH = 5

# Times here are elapsed, so never negative.
ctypedef struct Lanes:
    vec elapsed, goal, h, steps, check_at
    vec most_growth  # of the next step: none straight after a rejection
    vec busy  # 1 or 0
    vec fitting  # the step that the last accepted one called for
    vec aim  # with jumps: the next step ends no later than this
    double smoothest[2]  # the least roughness so far of a PDE's state, and of its columns
    double pace_at[LANES]  # `check_at` is this, or an earlier look for stiffness
    int stiff_looks[LANES]  # in a row
    double stiff_steps[LANES]  # in all, that ended in such a look
    Py_ssize_t point[LANES]
    Py_ssize_t output[LANES]  # the horizon that each is bound for

ctypedef struct Course:
    const Problem* problem
    const Points* points
    Motion motion
    Reports reports
    Lanes lanes
    Crossings* crossings  # NULL for a system without jumps
    Switch switch
    const double* horizons
    double last_horizon
    double max_step  # the step itself, for a stepper that is not adaptive
    double max_steps
    double* first_steps
    vec* room  # for has_jumped and at_singularity
    Py_ssize_t next_point, finished
    double* states
    bint every_state  # or the last alone
    double* elapsed
    int64_t* attempts
    int64_t* taken
    double* schedule  # (count, capacity, 3) for the accepted Steps, or NULL
    Py_ssize_t capacity


cdef void choose_first_steps(Course* course) noexcept nogil:
    cdef const Problem* problem = course.problem
    cdef const Stepper* stepper = course.motion.stepper
    cdef Py_ssize_t i, first = 0, count = course.points.count
    cdef vec h, horizon = splat(course.last_horizon)
    cdef int lane, lanes
    while first < count and not must_stop(problem.watch):
        lanes = min(problem.width, count - first)
        for lane in range(lanes):
            load_point(&course.motion, course.points, first + lane, lane)
        h = stepper.first_step(stepper.self, starting_time(problem, horizon), course.motion.y, horizon)
        for lane in range(lanes):
            course.first_steps[first + lane] = get(&h, lane) if stepper.adaptive else course.max_step
            if not isfinite(get(&h, lane)):
                course.reports.status[first + lane] = NOT_FINITE
        first += lanes
    for i in range(count * problem.n):
        if not isfinite(course.points.states[i]):
            course.reports.status[i // problem.n] = BAD_START


cdef inline void plan_check(Course* course, int lane, double steps) noexcept nogil:
    cdef Lanes* lanes = &course.lanes
    cdef double due = lanes.pace_at[lane]
    if course.switch.enabled:
        due = min(due, steps + (LOOK_AGAIN_STEPS if lanes.stiff_looks[lane] else LOOK_STEPS))
    set_lane(&lanes.check_at, lane, course.problem.along, due)


cdef void refill(Course* course, int lane) noexcept nogil:
    cdef Lanes* lanes = &course.lanes
    cdef bint along = course.problem.along
    while course.next_point < course.points.count and course.reports.status[course.next_point] != OK:
        course.next_point += 1
    set_lane(&lanes.busy, lane, along, course.next_point < course.points.count)
    if course.next_point == course.points.count:
        return
    load_point(&course.motion, course.points, course.next_point, lane)
    lanes.point[lane] = course.next_point
    lanes.output[lane] = 0
    lanes.smoothest[0] = lanes.smoothest[1] = INFINITY
    set_lane(&lanes.elapsed, lane, along, 0)
    set_lane(&lanes.goal, lane, along, course.horizons[0])
    set_lane(&lanes.h, lane, along, course.first_steps[course.next_point])
    set_lane(&lanes.steps, lane, along, 0)
    set_lane(&lanes.fitting, lane, along, 0)
    lanes.pace_at[lane] = min(course.max_steps, PACE_STEPS)
    lanes.stiff_looks[lane] = 0
    lanes.stiff_steps[lane] = 0
    plan_check(course, lane, 0)
    set_lane(&lanes.most_growth, lane, along, MOST_GROWTH)
    course.next_point += 1


cdef inline const double* start_of(const Course* course, int lane) noexcept nogil:
    return course.points.states + course.lanes.point[lane] * course.problem.n


cdef Status check_pace(const Course* course, int lane) noexcept nogil:
    cdef const Lanes* lanes = &course.lanes
    cdef double elapsed = get(&lanes.elapsed, lane), steps = get(&lanes.steps, lane), h = get(&lanes.h, lane)
    cdef double horizon = course.last_horizon
    cdef bint hopeless = steps >= course.max_steps or steps * horizon >= HOPELESS * course.max_steps * elapsed
    cdef bint slowing = h < 0.5 * elapsed / steps and horizon - elapsed > course.max_steps * h
    cdef bint held_back = course.motion.stepper.adaptive and h < course.max_step and horizon >= 1e4 * h
    if (slowing or (hopeless and held_back)) and at_singularity(&course.motion, start_of(course, lane), lane, elapsed,
                                                                course.room):
        return STEP_TOO_SMALL if hopeless else OK
    # A trajectory on its way to infinity can take ever shorter steps long before any number overflows.
    if slowing and has_escaped(&course.motion, start_of(course, lane), lane):
        return BLOW_UP
    if course.switch.enabled and horizon - elapsed > course.max_steps * h:
        hopeless |= held_back and looks_stiff(&course.motion, lane, elapsed, h)
    if not hopeless:
        return OK
    return STIFF if held_back and looks_stiff(&course.motion, lane, elapsed, h) else MAX_STEPS


cdef bint turns_out_stiff(Course* course, int lane) noexcept nogil:
    cdef Lanes* lanes = &course.lanes
    cdef double elapsed = get(&lanes.elapsed, lane), h = get(&lanes.h, lane)
    cdef double to_come = (course.last_horizon - elapsed) / h
    cdef bint desperate = get(&lanes.steps, lane) + to_come > course.max_steps
    cdef double longest = min(course.max_step, course.last_horizon / course.reports.horizons)
    cdef bint may_gain = to_come > course.switch.least_steps and h < 10 * course.switch.most_change * longest
    if (desperate or may_gain) and is_stiff_now(&course.motion, &course.switch, lane, elapsed, h, desperate):
        lanes.stiff_steps[lane] += LOOK_AGAIN_STEPS if lanes.stiff_looks[lane] else LOOK_STEPS
        lanes.stiff_looks[lane] += 1
    else:
        lanes.stiff_looks[lane] = 0
    # The point would start again, so a quiet spell in a long and lively run is no reason.
    cdef bint mostly_stiff = 2 * lanes.stiff_steps[lane] >= get(&lanes.steps, lane)
    return lanes.stiff_looks[lane] >= LOOKS_NEEDED and (desperate or mostly_stiff)


cdef Status check_lane(Course* course, int lane) noexcept nogil:
    cdef double steps = get(&course.lanes.steps, lane)
    if course.switch.enabled and turns_out_stiff(course, lane):
        return STIFF
    if steps < course.lanes.pace_at[lane]:
        return OK
    course.lanes.pace_at[lane] = min(course.max_steps, steps + PACE_STEPS)
    return check_pace(course, lane)


cdef Status arrive(Course* course, int lane) noexcept nogil:
    cdef Py_ssize_t point = course.lanes.point[lane], n = course.problem.n
    cdef Py_ssize_t slot = point * course.reports.horizons + course.lanes.output[lane]
    cdef double* state = course.states + (slot if course.every_state else point) * n
    course.lanes.output[lane] += 1
    if not store_column(state, course.motion.y, n, lane, course.problem.along):
        return BLOW_UP
    report(&course.reports, &course.motion, lane, slot)
    return OK


cdef Status stop_point(Course* course, int lane, bint arrived) noexcept nogil:
    """The gradient stays what it is at every later horizon. A state alone, or the OTD modes, are there no more."""
    cdef signed char* status = course.reports.status + course.lanes.point[lane]
    cdef Status failure = OK
    if course.problem.k == 0 or course.problem.form == MODES:
        failure = arrive(course, lane) if arrived else OK
        return STOPPED if failure == OK else failure
    if status[0] == OK:
        status[0] = STOPPED
    while failure == OK and course.lanes.output[lane] < course.reports.horizons:
        failure = arrive(course, lane)
    return failure


cdef void attend(Course* course, int lane, bint arrived, bint stuck, double error, Status ending) noexcept nogil:
    """For a lane that its equations end, or that has reached a horizon, cannot step, or is due a check of its pace."""
    cdef Lanes* lanes = &course.lanes
    cdef double steps = get(&lanes.steps, lane)
    cdef Status failure = OK
    if ending == STOPPED:
        failure = stop_point(course, lane, arrived)
    elif ending != OK:
        failure = ending
    elif arrived:
        failure = arrive(course, lane)
    elif stuck:
        failure = why_no_step(&course.motion, start_of(course, lane), lane, get(&lanes.elapsed, lane), error,
                              course.room)
    if failure == OK and lanes.output[lane] < course.reports.horizons:
        set_lane(&lanes.goal, lane, course.problem.along, course.horizons[lanes.output[lane]])
        if steps < get(&lanes.check_at, lane):
            return
        failure = check_lane(course, lane)
        if failure == OK:
            plan_check(course, lane, steps)
            return
    if failure != OK:
        course.reports.status[lanes.point[lane]] = failure
    course.elapsed[lanes.point[lane]] = get(&lanes.elapsed, lane)
    course.attempts[lanes.point[lane]] = <int64_t> steps
    course.finished += 1
    refill(course, lane)


cdef void record(Course* course, const Step* step, int accepted) noexcept nogil:
    cdef Py_ssize_t point
    cdef double* row
    cdef int lane
    for lane in range(course.problem.width):
        if accepted >> lane & 1:
            point = course.lanes.point[lane]
            if course.taken[point] < course.capacity:
                row = course.schedule + 3 * (point * course.capacity + course.taken[point])
                row[0], row[1], row[2] = get(&step.start, lane), get(&step.span, lane), get(&step.h, lane)
            course.taken[point] += 1


cdef inline mask plan_step(const Course* course, mask busy, Step* step, vec* end) noexcept nogil:
    """Sets the step and the time at its end. Returns where that is a horizon or a switching time."""
    cdef const Problem* problem = course.problem
    cdef const Lanes* lanes = &course.lanes
    cdef vec inset = margin(problem, lanes.elapsed, lanes.h), h = splat(course.max_step), pieces
    cdef vec stop = next_stop(problem, lanes.elapsed + 2.0 * inset, lanes.goal) if problem.kernel.switches else lanes.goal
    cdef mask lands
    if course.crossings != NULL:
        stop = at_most(stop, lanes.aim)
    cdef vec remaining = stop - lanes.elapsed
    if course.motion.stepper.adaptive:
        # Equal steps to the stop, rather than full ones and a sliver.
        pieces = ceiling(remaining / at_most(lanes.h, h))
        lands = less_equal(pieces, splat(1))
        h = remaining / pieces
    else:
        lands = less_equal(remaining, (1 + 1e-6) * h)
    # A step that the clock can count exactly.
    h = keep(busy, select(lands, remaining, (lanes.elapsed + h) - lanes.elapsed))
    inset = at_most(inset, 0.5 * h)
    step.start = problem.t0[0] + problem.direction * (lanes.elapsed + inset)
    step.span = problem.direction * (h - 2.0 * inset)
    step.h = problem.direction * h
    end[0] = select(lands, stop, lanes.elapsed + h)
    return lands


cdef inline vec shrinking(Lanes* lanes, vec h, vec factor, mask telling) noexcept nogil:
    """Steps that have just had to shrink will do so again, and every other one would fail."""
    cdef vec trend = select(telling & less(h * factor, lanes.fitting), h * factor / lanes.fitting, splat(1))
    lanes.fitting = select(telling, h * at_most(factor, splat(1.5)), lanes.fitting)
    return trend


cdef inline mask resize_step(Course* course, vec h, vec error, mask accepted, mask lands) noexcept nogil:
    """Returns the lanes that have no step left to try."""
    cdef const Stepper* stepper = course.motion.stepper
    cdef Lanes* lanes = &course.lanes
    cdef mask cut_short = accepted & lands & less(2.0 * h, lanes.h)
    cdef vec factor
    if not stepper.adaptive:
        return ~accepted
    factor = stepper.step_factor(stepper.self, error)
    if stepper.follows_trend:
        factor *= shrinking(lanes, h, factor, accepted & ~cut_short)
    factor = at_least(at_most(factor, lanes.most_growth), splat(0.2))
    lanes.h = select(cut_short, lanes.h, h * select(finite(error), factor, splat(0.2)))
    lanes.most_growth = select(accepted, splat(MOST_GROWTH), splat(1))
    return less(lanes.h, 1e-15 * lanes.elapsed + 1e-280)


cdef void call_inaccurate(Course* course, mask lanes) noexcept nogil:
    cdef int lane
    for lane in range(course.problem.width):
        if is_true(lanes, lane):
            course.reports.status[course.lanes.point[lane]] = INACCURATE


cdef inline void check_step(Course* course, const Step* step, mask accepted, vec error) noexcept nogil:
    """A jump of f adds a term to the gradient that no Jacobian holds. Step control finds it, and cramps the step."""
    cdef Motion* motion = &course.motion
    cdef vec h = absolute(step.h)
    cdef mask jumped = accepted & less(h, CRAMPED * motion.signs.longest_step)
    note_step(&motion.signs, accepted, h, error)
    if not lane_bits(jumped) or not motion.stepper.adaptive:
        return
    jumped &= has_jumped(course.problem, step.start, motion.y, motion.trial, course.room, course.last_horizon)
    call_inaccurate(course, jumped)


cdef vec ending_at(Course* course, vec t) noexcept nogil:
    """The Status that the equations give the present states, as where a table has no data."""
    evaluate(course.problem, t, course.motion.y, course.room, 0)
    return ending_in(course.problem, course.problem.L)


cdef inline vec ending_before(Course* course, const Step* step) noexcept nogil:
    """At the start of the step just attempted. Its later stages do not count: they lie off the trajectory."""
    cdef const vec* first_L = course.motion.stepper.first_L
    return ending_at(course, step.start) if first_L == NULL else ending_in(course.problem, first_L)


cdef void check_resolution(Course* course, bint arrived) noexcept nogil:
    """A rough start, such as noise, is no fault as long as it fades."""
    cdef const Stepper* stepper = course.motion.stepper
    cdef double* smoothest = course.lanes.smoothest
    cdef double state, columns
    stepper.roughness(stepper.self, &state, &columns)
    if state > max(1, 0 if arrived else 2 * smoothest[0]) or columns > max(1, 2 * smoothest[1]):
        course.reports.status[course.lanes.point[0]] = UNDER_RESOLVED
    smoothest[0] = min(smoothest[0], state)
    smoothest[1] = min(smoothest[1], columns)


cdef void run_course(Course* course) noexcept nogil:
    cdef Watch* watch = course.problem.watch
    cdef Lanes* lanes = &course.lanes
    cdef Step step
    cdef vec end, error, ending = splat(0)
    cdef bint has_endings, has_jumps = course.crossings != NULL
    cdef mask busy, lands, passed, accepted, arrived, stuck
    cdef double per_horizon = 1 / course.last_horizon
    cdef int lane, needy
    for lane in range(course.problem.width):
        refill(course, lane)
    has_endings = course.problem.shape.landmarks and lane_bits(less_equal(splat(0), ending_at(course, splat(0))))
    while lane_bits(less(splat(0), lanes.busy)) and not must_stop(watch):
        busy = less(splat(0), lanes.busy)
        if has_jumps:
            begin_points(course)
            ending = splat(0)
        lands = plan_step(course, busy, &step, &end)
        error = attempt(&course.motion, &step)
        if has_endings:
            ending = ending_before(course, &step)
        passed = busy & less_equal(error, splat(1)) & equal(ending, splat(0))
        accepted = screen_step(course, &step, passed) if has_jumps else passed
        check_step(course, &step, accepted, error)
        commit(&course.motion, accepted | ~busy)
        after_step(&course.motion, accepted)
        if course.schedule != NULL:
            record(course, &step, lane_bits(accepted))
        lanes.elapsed = select(accepted, end, lanes.elapsed)
        lanes.steps += 1.0
        arrived = accepted & less_equal(lanes.goal, lanes.elapsed)
        if has_endings and lane_bits(arrived):
            ending = select(arrived, ending_at(course, step.start + step.span), ending)
        if course.motion.stepper.roughness != NULL and lane_bits(accepted):
            check_resolution(course, lane_bits(arrived) != 0)
        if has_jumps:
            ending = cross_surfaces(course, &step, accepted, ending)
        stuck = resize_step(course, absolute(step.h), error, passed, lands)
        watch.done = course.finished + get(&lanes.elapsed, 0) * per_horizon

        needy = lane_bits(busy & (arrived | stuck | less(splat(0), ending) | less_equal(lanes.check_at, lanes.steps)))
        if needy:
            for lane in range(course.problem.width):
                if needy >> lane & 1:
                    attend(course, lane, is_true(arrived, lane), is_true(stuck, lane), get(&error, lane),
                           <Status> <int> get(&ending, lane))
    write_waiting(&course.reports)


def integrate(run, batch, columns, horizons, outcome):
    cdef Call call = Call(run, batch, columns, outcome.logs.shape[2])
    cdef Course course
    memset(&course, 0, sizeof(course))
    call.problem.unrecorded = outcome.schedule is None
    course.problem = &call.problem
    course.points = &call.points
    take_motion(&course.motion, call, False)
    take_reports(&course.reports, call, outcome)
    take_switch(&course.switch, call, run.switch)
    course.crossings = take_crossings(call)
    course.horizons = <const double*> address(horizons)
    course.last_horizon = course.horizons[course.reports.horizons - 1]
    call.problem.shortest = 1e-13 * course.last_horizon
    course.max_step = run.max_step
    course.max_steps = run.max_steps
    course.first_steps = <double*> call.take(call.points.count // LANES + 1)
    course.room = call.take(5 * call.problem.rows + call.problem.shape.landmarks + OVERRUN)
    course.states = <double*> address(outcome.states)
    course.every_state = outcome.states.shape[1] == course.reports.horizons
    course.elapsed = <double*> address(outcome.elapsed)
    course.attempts = <int64_t*> address(outcome.attempts)
    course.taken = <int64_t*> address(outcome.taken)
    course.schedule = <double*> address(outcome.schedule)
    course.capacity = 0 if outcome.schedule is None else outcome.schedule.shape[1]
    with nogil:
        if course.motion.stepper.iterates:
            iterate_points(&course)
        else:
            choose_first_steps(&course)
            run_course(&course)

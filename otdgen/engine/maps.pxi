# The course of a map: each lane takes as many iterations in a step as its columns bear.

cdef enum:
    MOST_ITERATIONS_AT_ONCE = 64


cdef Status why_no_image(Course* course, int lane) noexcept nogil:
    cdef const Problem* problem = course.problem
    cdef vec ending = ending_at(course, problem.t0[0] + course.lanes.elapsed)
    if get(&ending, lane) > 0:
        return <Status> <int> get(&ending, lane)
    return BLOW_UP if has_escaped(&course.motion, start_of(course, lane), lane) else NOT_FINITE


cdef void run_iterations(Course* course) noexcept nogil:
    cdef const Problem* problem = course.problem
    cdef Motion* motion = &course.motion
    cdef Lanes* lanes = &course.lanes
    # A sweep repeats the steps with other columns, which may bear less.
    cdef vec error, factor, longer, most = splat(MOST_ITERATIONS_AT_ONCE if course.schedule == NULL else 1)
    cdef mask busy, single, passed, accepted, arrived, failed
    cdef Step step
    cdef int lane, needy
    for lane in range(problem.width):
        refill(course, lane)
    while lane_bits(less(splat(0), lanes.busy)) and not must_stop(problem.watch):
        busy = less(splat(0), lanes.busy)
        step.start = problem.t0[0] + lanes.elapsed
        step.span = step.h = keep(busy, at_most(lanes.h, lanes.goal - lanes.elapsed))
        error = attempt(motion, &step)
        single = equal(step.h, splat(1))
        passed = busy & less_equal(error, splat(1))
        accepted = passed | (single & finite(error))
        commit(motion, accepted | ~busy)
        if motion.stepper.carry != NULL:
            motion.stepper.carry(motion.stepper.self, accepted)
        restore_columns(motion, accepted, accepted & ~passed)
        if motion.stepper.carry != NULL:
            pivot(&motion.factors, motion.y + problem.rows, accepted)  # its next triangle must favour the heavier
        if course.schedule != NULL:
            record(course, &step, lane_bits(accepted))
        lanes.elapsed += keep(accepted, step.h)
        motion.signs.steps += keep(accepted, step.h)

        factor = select(finite(error), motion.stepper.step_factor(motion.stepper.self, error), splat(0.5))
        longer = at_least(at_most(floor(step.h * at_most(factor, splat(2))), most), splat(1))
        lanes.h = select(passed & less(step.h, lanes.h), lanes.h, longer)
        problem.watch.done = course.finished + get(&lanes.elapsed, 0) / course.last_horizon
        arrived = accepted & less_equal(lanes.goal, lanes.elapsed)
        failed = single & ~accepted
        needy = lane_bits(arrived | failed)
        for lane in range(problem.width if needy else 0):
            if is_true(failed, lane):
                attend(course, lane, False, False, 0, why_no_image(course, lane))
            elif is_true(arrived, lane):
                attend(course, lane, True, False, 0, OK)
    write_waiting(&course.reports)


cdef void iterate_points(Course* course) noexcept nogil:
    cdef Py_ssize_t i, n = course.problem.n
    for i in range(course.points.count):
        course.first_steps[i] = 1
    for i in range(course.points.count * n):
        if not isfinite(course.points.states[i]):
            course.reports.status[i // n] = BAD_START
    run_iterations(course)

# The course's part in jumps: no step may cross a surface, so one is aimed to end on it, and the jump follows.

# A crossing is located to this share of rtol, times the step that the smooth equations allow.
cdef double LOCATION = 1e-3
# The doubt about a rate of crossing, as a share of it, beyond which the trajectory may not have crossed at all.
cdef double MOST_GRAZING = 0.25
cdef enum:
    # With more crossings in a row than this and two for each surface, all within the tolerance, it is stuck.
    BRIEF_CROSSINGS = 8

ctypedef struct Crossings:
    Saltation salt
    Gauge* start  # of the step
    Gauge* end
    vec* ways  # for each surface: 1 or -1 where the step has landed on it, and twice that where it has skimmed it
    vec* bends  # the rate of change of the rate, over that step
    bint any_way
    vec instant  # the time to which a crossing is located
    vec last_time, brief  # of the last crossing that mattered, and how many in a row were brief


cdef Crossings* take_crossings(Call call) except? NULL:
    cdef Crossings* crossings
    if call.problem.kernel.surfaces == NULL:
        return NULL
    crossings = <Crossings*> call.take(sizeof(Crossings) // sizeof(vec) + 1)
    take_saltation(&crossings.salt, call)
    crossings.start = take_gauges(call, crossings.salt.count)
    crossings.end = take_gauges(call, crossings.salt.count)
    crossings.ways = call.take(crossings.salt.count)
    crossings.bends = call.take(crossings.salt.count)
    return crossings


cdef inline vec tolerance_of(const Problem* problem, const Gauge* gauge) noexcept nogil:
    return problem.atol * gauge.steepness + problem.rtol * gauge.size + blur_of(gauge)


cdef inline void keep_gauges(const Crossings* crossings, const Gauge* gauges, mask lanes) noexcept nogil:
    """As those of the start of the next step."""
    cdef vec* start = <vec*> crossings.start
    cdef size_t i
    for i in range(crossings.salt.count * sizeof(Gauge) // sizeof(vec)):
        start[i] = select(lanes, (<const vec*> gauges)[i], start[i])


cdef void begin_points(Course* course) noexcept nogil:
    cdef Crossings* crossings = course.crossings
    cdef mask new = less(splat(0), course.lanes.busy) & equal(course.lanes.steps, splat(0))
    cdef vec t
    if not lane_bits(new):
        return
    t = starting_time(course.problem, splat(1e-290))
    find_cells(&crossings.salt, t, course.motion.y, new)
    read_gauges(&crossings.salt, t, course.motion.y, crossings.salt.f_after, crossings.end)
    keep_gauges(crossings, crossings.end, new)
    course.lanes.aim = select(new, splat(INFINITY), course.lanes.aim)
    crossings.last_time = keep(~new, crossings.last_time)
    crossings.brief = keep(~new, crossings.brief)


cdef void screen_side(Course* course, int surface, double way, vec h, mask lanes, vec* shortened) noexcept nogil:
    """The boundary of each lane's cell that lies this `way`."""
    cdef Crossings* crossings = course.crossings
    cdef const Gauge* first = crossings.start + surface
    cdef const Gauge* last = crossings.end + surface
    cdef vec cell = crossings.salt.cells[surface], level = cell + 0.5 * way
    cdef vec start = way * (level - first.value), end = way * (level - last.value)
    cdef vec start_slope = -way * h * first.rate, end_slope = -way * h * last.rate
    cdef vec tolerance = tolerance_of(course.problem, last), blur = blur_of(last)
    cdef vec instant = crossings.instant / absolute(h)
    cdef vec least = at_most(at_most(start, start + 0.5 * start_slope), end - (0.5 + instant) * absolute(end_slope))
    cdef double share
    cdef Finding finding
    cdef Gap gap
    cdef int lane
    if crossings.salt.surfaces.each[surface].kind != AT_INTEGERS:
        lanes &= equal(level, splat(0))
    lanes &= ~less(tolerance, least) & ~equal(cell, splat(0)) & finite(start) & finite(end)
    for lane in range(LANES if lane_bits(lanes) else 0):
        if not is_true(lanes, lane):
            continue
        gap = Gap(get(&start, lane), get(&end, lane), get(&start_slope, lane), get(&end_slope, lane), get(&blur, lane),
                  get(&tolerance, lane), get(&instant, lane))
        if not isfinite(gap.start_slope + gap.end_slope + gap.tolerance):
            gap.start_slope = gap.end_slope = gap.end - gap.start
            gap.blur = gap.tolerance = 0
        finding = judge(&gap, &share)
        if finding == TOO_LONG or finding == NEARING:
            set_lane(shortened, lane, False, min(share, get(shortened, lane)))
        elif finding != CLEAR:
            set_lane(crossings.ways + surface, lane, False, way if finding == LANDED else 2 * way)
            crossings.any_way = True


cdef mask screen_step(Course* course, const Step* step, mask passed) noexcept nogil:
    """Returns the lanes whose step may stand, and aims the next."""
    cdef Crossings* crossings = course.crossings
    cdef Lanes* lanes = &course.lanes
    cdef vec h = absolute(step.h), share = splat(INFINITY), usual = at_most(lanes.h, splat(course.last_horizon))
    cdef mask in_vain = passed & finite(lanes.aim)
    cdef int surface
    # The second term is for a step that must shrink toward the surface, because f has no value beyond it.
    crossings.instant = LOCATION * course.problem.rtol * at_least(usual, 0.01 * course.motion.signs.longest_step)
    crossings.instant = at_least(crossings.instant, 2 * BLUR * (lanes.elapsed + usual))
    crossings.any_way = False
    read_gauges(&crossings.salt, step.start + step.span, course.motion.trial, crossings.salt.f_after, crossings.end)
    for surface in range(crossings.salt.count):
        crossings.ways[surface] = splat(0)
        crossings.bends[surface] = absolute(crossings.end[surface].rate - crossings.start[surface].rate) / h
        screen_side(course, surface, 1, step.h, passed, &share)
        screen_side(course, surface, -1, step.h, passed, &share)
        in_vain &= equal(crossings.ways[surface], splat(0))
    if course.motion.stepper.adaptive:
        # A step that was aimed at a surface and found none shows that the usual step is too long to judge by its ends.
        lanes.h = select(in_vain & ~finite(share), 0.25 * usual, lanes.h)
    lanes.aim = select(passed, lanes.elapsed + share * h, lanes.aim)
    passed &= less(splat(1), share)
    keep_gauges(crossings, crossings.end, passed)
    return passed


cdef inline mask differ(vec a, vec b) noexcept nogil:
    return less(1e-6 * (absolute(a) + absolute(b)), absolute(a - b))


cdef mask changes_f(const Course* course) noexcept nogil:
    """Whether the jump that is planned could show in a step. A switch may be hidden behind another."""
    cdef const Saltation* salt = &course.crossings.salt
    cdef const Problem* problem = course.problem
    cdef mask changes = ~every_lane()
    cdef Py_ssize_t i
    for i in range(problem.n):
        changes |= ~less_equal(course.lanes.h * absolute(salt.f_after[i] - salt.f_before[i]),
                               problem.atol + problem.rtol * absolute(course.motion.y[i]))
    return changes


cdef vec weigh_crossing(Course* course, int surface, mask landed, mask skimmed) noexcept nogil:
    """The Status of lanes whose jump matters: near a tangent, the tolerance leaves its size or its being in doubt."""
    cdef Crossings* crossings = course.crossings
    cdef const Gauge* gauge = crossings.salt.before + surface
    cdef vec tolerance = tolerance_of(course.problem, gauge), speed = absolute(gauge.rate)
    cdef vec bend = crossings.bends[surface], since = course.lanes.elapsed - crossings.last_time
    cdef vec doubt = keep(landed, bend * tolerance / (speed * speed + 1e-300))
    cdef mask brief = less_equal(since * speed, tolerance), grazes = skimmed | less(splat(MOST_GRAZING), doubt)
    # A hop that is over this soon has never been far from the surface.
    cdef mask hops = landed & grazes & less_equal(since * bend, 8.0 * speed)
    crossings.brief = select(landed, keep(brief, crossings.brief + 1.0), crossings.brief)
    crossings.last_time = select(landed, course.lanes.elapsed, crossings.last_time)
    if crossings.salt.surfaces.each[surface].kind != STOP:
        course.motion.signs.grazing = at_least(course.motion.signs.grazing, doubt)
    hops |= landed & ((brief & grazes) | less(splat(BRIEF_CROSSINGS + 2 * crossings.salt.count), crossings.brief))
    return select(hops, splat(<int> SLIDING), keep(grazes, splat(<int> GRAZING)))


cdef void doubt_corners(Course* course, int surface, mask lanes) noexcept nogil:
    """Where a jump turns the way across another surface that is as near, their order decides the gradient.

    One surface under two names is no corner: its two rates change alike.
    """
    cdef const Saltation* salt = &course.crossings.salt
    cdef (const Gauge*) before = salt.before, after = salt.after
    cdef vec ours, theirs
    cdef mask corner = ~every_lane()
    cdef int other
    for other in range(salt.count):
        if other != surface and salt.surfaces.each[other].kind != STOP:
            ours, theirs = after[surface].rate * before[other].rate, after[other].rate * before[surface].rate
            corner |= (~equal(course.crossings.ways[other], splat(0)) & differ(ours, theirs)
                       & differ(after[other].rate, before[other].rate))
    corner &= lanes
    # A tighter run may tell the order.
    course.motion.signs.grazing = at_least(course.motion.signs.grazing, keep(corner, splat(1)))
    call_inaccurate(course, corner)


cdef vec cross_surface(Course* course, int surface, vec t, mask lanes, mask at_start) noexcept nogil:
    """Returns the Status of those lanes that end here."""
    cdef Crossings* crossings = course.crossings
    cdef Saltation* salt = &crossings.salt
    cdef Surface what = salt.surfaces.each[surface]
    cdef vec way = copysign(splat(1), crossings.ways[surface]), ending
    cdef mask skimmed = lanes & equal(absolute(crossings.ways[surface]), splat(2)), landed = lanes & ~skimmed
    cdef mask acts = landed & less_equal(splat(0), what.direction * way), matters = every_lane()
    cdef mask passes = plan_jump(salt, surface, way, t, course.motion.y, lanes)
    cdef Step entry
    # What happens at the start has acted already, unless that would let the trajectory through a wall.
    acts &= ~at_start | ~passes if what.kind == RESET and what.direction else ~at_start
    if what.kind == AT_ZERO or what.kind == AT_INTEGERS:
        matters = changes_f(course)
    ending = weigh_crossing(course, surface, acts & matters, skimmed & matters)
    ending = select(acts & equal(ending, splat(0)), splat(<int> STOPPED if what.kind == STOP else 0), ending)
    acts &= equal(ending, splat(0))
    undo_jump(salt, lanes & ~acts)
    if lane_bits(acts):
        doubt_corners(course, surface, acts & ~at_start)
        move_state(salt, course.motion.y, acts)
        move_columns(salt, &course.motion, acts, False)
    landed &= equal(ending, splat(0))
    if lane_bits(landed & ~acts):
        pass_quietly(salt, surface, way, t, course.motion.y, landed & ~acts)
    if course.schedule != NULL:
        entry = Step(t, crossing_code(surface, way, acts), splat(0))
        record(course, &entry, lane_bits(landed))
    return ending


cdef vec cross_surfaces(Course* course, const Step* step, mask accepted, vec ending) noexcept nogil:
    """After the step has been taken. Adds to the `ending` of each lane."""
    cdef Crossings* crossings = course.crossings
    cdef Saltation* salt = &crossings.salt
    cdef vec t = step.start + step.span, value
    cdef mask lanes, at_start = less_equal(course.lanes.elapsed, 2.0 * crossings.instant)
    cdef int surface
    # The stops come first among the surfaces.
    for surface in range(salt.count if crossings.any_way else 0):
        lanes = accepted & ~equal(crossings.ways[surface], splat(0)) & equal(ending, splat(0))
        # An earlier jump at this instant may have carried the state away from it.
        value = crossings.start[surface].value - crossings.end[surface].value
        lanes &= less_equal(absolute(value), tolerance_of(course.problem, crossings.end + surface))
        lanes &= ~less(crossings.start[surface].rate * crossings.end[surface].rate, splat(0))
        if lane_bits(lanes):
            ending = select(lanes, cross_surface(course, surface, t, lanes, at_start), ending)
            read_gauges(salt, t, course.motion.y, salt.f_after, salt.after)
            keep_gauges(crossings, salt.after, lanes)
    for surface in range(salt.count):
        # A surface may have no value for a while, as log(x) has none where x < 0.
        value = crossings.start[surface].value
        lanes = accepted & (equal(salt.cells[surface], splat(0)) | ~equal(value, value))
        salt.cells[surface] = select(lanes, cell_of(salt, surface, value), salt.cells[surface])
    return ending

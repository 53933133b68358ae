# What one crossing does to the state and its columns. The course and the sweeps share it; surfaces.h has the terms.
#
# A neighbouring trajectory crosses a little earlier or later, and meanwhile follows the other side's f. So a column v
# becomes R' v + kick (normal · v), where the kick is (f after - R' f before - dR/dt) over the rate of crossing.
from surfaces cimport *

# The rounding error of a surface's value, as a share of its terms. It covers a step's margin at a switching time.
cdef double BLUR = 4e-15

ctypedef struct Saltation:
    const Problem* problem
    const Surfaces* surfaces  # NULL if the system has none
    int count
    vec* cells
    vec* old_cells
    Gauge* before
    Gauge* after
    Gauge* settled
    vec* f_before
    vec* f_after
    vec* kick
    vec* spare
    Jump jump


cdef Gauge* take_gauges(Call call, int count) except NULL:
    return <Gauge*> call.take(count * sizeof(Gauge) // sizeof(vec))


cdef int take_saltation(Saltation* salt, Call call) except -1:
    cdef Py_ssize_t i, size = call.problem.n + OVERRUN
    memset(salt, 0, sizeof(Saltation))
    salt.problem = &call.problem
    salt.surfaces = <const Surfaces*> call.problem.kernel.surfaces
    if salt.surfaces == NULL:
        return 0
    salt.count = salt.surfaces.count
    salt.cells = call.problem.p + call.problem.kernel.parameters
    salt.old_cells = call.take(salt.count)
    salt.before = take_gauges(call, 3 * salt.count)
    salt.after = salt.before + salt.count
    salt.settled = salt.after + salt.count
    cdef vec** columns[8]
    columns[:] = [&salt.f_before, &salt.f_after, &salt.kick, &salt.spare, &salt.jump.normal, &salt.jump.state,
                  &salt.jump.drift, &salt.jump.kept]
    for i in range(8):
        columns[i][0] = call.take(size)
    salt.jump.slopes = call.take(salt.surfaces.most_slopes)
    salt.jump.rows = <int*> call.take(salt.surfaces.most_slopes)
    salt.jump.columns = <int*> call.take(salt.surfaces.most_slopes)
    return 0


cdef inline vec blur_of(const Gauge* gauge) noexcept nogil:
    return BLUR * (gauge.size + gauge.time_size)


cdef inline void read_gauges(const Saltation* salt, vec t, const vec* z, vec* f, Gauge* gauges) noexcept nogil:
    evaluate(salt.problem, t, z, f, 0)
    salt.surfaces.gauge(salt.problem.p, t, z, f, gauges)


cdef inline void copy_cells(const Saltation* salt, vec* target, const vec* source) noexcept nogil:
    cdef int i
    for i in range(salt.count):
        target[i] = source[i]


cdef inline vec cell_of(const Saltation* salt, int surface, vec value) noexcept nogil:
    """0 where the surface has no value."""
    if salt.surfaces.each[surface].kind == AT_INTEGERS:
        return keep(finite(value), floor(value) + 0.5)
    return keep(equal(value, value), select(less(value, splat(0)), splat(-0.5), splat(0.5)))


cdef void follow_values(const Saltation* salt, vec t, const vec* z, mask lanes, int crossed) noexcept nogil:
    """Give each surface whose value has jumped from that `before` its new cell. One may lie inside another."""
    cdef const Gauge* now = salt.after
    cdef vec cell
    cdef mask moved
    cdef bint changed = True
    cdef int i
    memcpy(salt.settled, salt.before, salt.count * sizeof(Gauge))
    while changed:
        changed = False
        salt.surfaces.gauge(salt.problem.p, t, z, salt.f_before, salt.after)
        for i in range(salt.count):
            moved = lanes & ~less_equal(absolute(now[i].value - salt.settled[i].value), blur_of(now + i))
            cell = select(moved, cell_of(salt, i, now[i].value), salt.cells[i])
            if i != crossed and lane_bits(~equal(cell, salt.cells[i])):
                changed = True
                salt.cells[i] = cell
            salt.settled[i].value = now[i].value


cdef void find_cells(const Saltation* salt, vec t, const vec* z, mask lanes) noexcept nogil:
    """For lanes that start. One on the surface of a reset with a direction has yet to cross it."""
    cdef Surface what
    cdef mask on
    cdef int i
    for i in range(salt.count):
        salt.before[i].value = splat(NAN)
    follow_values(salt, t, z, lanes, -1)
    for i in range(salt.count):
        what = salt.surfaces.each[i]
        if what.kind == RESET and what.direction:
            on = lanes & less_equal(absolute(salt.after[i].value), blur_of(salt.after + i))
            salt.cells[i] = select(on, splat(-0.5 * what.direction), salt.cells[i])


cdef void change_cell(const Saltation* salt, int surface, vec way, vec t, const vec* z, mask lanes) noexcept nogil:
    """`way` is 1 upward and -1 downward. The gauges `before` have been read."""
    cdef bint has_many = salt.surfaces.each[surface].kind == AT_INTEGERS
    cdef vec* cell = salt.cells + surface
    cell[0] = select(lanes, cell[0] + way if has_many else 0.5 * way, cell[0])
    follow_values(salt, t, z, lanes, surface)


cdef void pass_quietly(const Saltation* salt, int surface, vec way, vec t, const vec* z, mask lanes) noexcept nogil:
    read_gauges(salt, t, z, salt.f_before, salt.before)
    change_cell(salt, surface, way, t, z, lanes)


cdef inline void reset_column(const Jump* jump, const vec* v, vec* out, Py_ssize_t n, bint transposed) noexcept nogil:
    """R' v."""
    cdef Py_ssize_t i
    cdef const int* rows = jump.columns if transposed else jump.rows
    cdef const int* columns = jump.rows if transposed else jump.columns
    for i in range(n):
        out[i] = jump.kept[i] * v[i]
    for i in range(jump.count):
        out[rows[i]] += jump.slopes[i] * v[columns[i]]


cdef mask plan_jump(Saltation* salt, int surface, vec way, vec t, const vec* z, mask lanes) noexcept nogil:
    """Change the cells, and work out the new state and the kick. Returns where the trajectory passes on through."""
    cdef const Problem* problem = salt.problem
    cdef const Gauge* before = salt.before + surface
    cdef const Gauge* after = salt.after + surface
    cdef Jump* jump = &salt.jump
    cdef Py_ssize_t i, n = problem.n
    cdef vec beyond, nudge, level
    cdef mask passes = lanes, left, undefined
    read_gauges(salt, t, z, salt.f_before, salt.before)
    copy_cells(salt, salt.old_cells, salt.cells)
    level = salt.cells[surface] + 0.5 * way if salt.surfaces.each[surface].kind == AT_INTEGERS else splat(0)
    beyond = before.value - level
    for i in range(n):
        jump.normal[i] = jump.drift[i] = splat(0)
        jump.kept[i] = splat(1)
        jump.state[i] = z[i]
    jump.count = 0
    salt.surfaces.linearise(surface, problem.p, t, z, jump)
    change_cell(salt, surface, way, t, jump.state, lanes)
    read_gauges(salt, t, jump.state, salt.f_after, salt.after)

    # The other side's f may have no value on this side, however near, as x**1.5 has none below 0.
    undefined = lanes & ~finite(dot(salt.f_after, salt.f_after, n, False))
    if salt.surfaces.each[surface].kind != RESET and lane_bits(undefined):
        nudge = way * (2.0 * absolute(beyond) + blur_of(before)) / before.rate
        for i in range(n):
            jump.state[i] = select(undefined, z[i] + nudge * salt.f_before[i], jump.state[i])
        read_gauges(salt, t, jump.state, salt.f_after, salt.after)
    if salt.surfaces.each[surface].kind == RESET:
        left = less(2.0 * absolute(beyond) + blur_of(before) + blur_of(after), absolute(after.value))
        passes &= ~left & less(splat(0), problem.direction * way * after.rate)
        level = select(left, cell_of(salt, surface, after.value), select(passes, 0.5 * way, -0.5 * way))
        salt.cells[surface] = select(lanes, level, salt.cells[surface])

    reset_column(jump, salt.f_before, salt.kick, n, False)
    for i in range(n):
        salt.kick[i] = salt.f_after[i] - salt.kick[i] - jump.drift[i]
        salt.kick[i] = keep(~equal(salt.kick[i], splat(0)), salt.kick[i] / before.rate)
        # The step ended a little off the surface, and this is what that changes.
        jump.state[i] += keep(~undefined, beyond * salt.kick[i])
    return passes


cdef inline void undo_jump(const Saltation* salt, mask lanes) noexcept nogil:
    cdef int i
    for i in range(salt.count):
        salt.cells[i] = select(lanes, salt.old_cells[i], salt.cells[i])


cdef inline void move_state(const Saltation* salt, vec* z, mask lanes) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(salt.problem.n):
        z[i] = select(lanes, salt.jump.state[i], z[i])


cdef void move_columns(const Saltation* salt, Motion* motion, mask lanes, bint transposed) noexcept nogil:
    cdef Py_ssize_t i, j, n = salt.problem.n
    cdef const vec* seen = salt.kick if transposed else salt.jump.normal
    cdef const vec* added = salt.jump.normal if transposed else salt.kick
    cdef vec* column
    cdef vec share, sum
    for j in range(salt.problem.k):
        column = motion.y + (1 + j) * n
        share = dot(seen, column, n, False)
        reset_column(&salt.jump, column, salt.spare, n, transposed)
        for i in range(n):
            sum = salt.spare[i] + share * added[i]
            sum = keep(~less(absolute(sum), CANCELLED * absolute(salt.spare[i])), sum)
            column[i] = select(lanes, sum, column[i])
    restore_columns(motion, lanes, lanes)


cdef inline vec crossing_code(int surface, vec way, mask acts) noexcept nogil:
    """A schedule holds a crossing as a step of no length, with this for its span."""
    return way * (surface + select(acts, splat(1), splat(1.5)))


cdef void repeat_crossings(Saltation* salt, const Step* step, vec* z, Motion* motion, bint transposed) noexcept nogil:
    """Those of a schedule, to the state z or, transposed, from it. The columns of any `motion` follow."""
    cdef vec code = keep(equal(step.h, splat(0)), absolute(step.span)), way = copysign(splat(1), step.span)
    cdef mask lanes
    cdef int surface
    for surface in range(salt.count if lane_bits(less(splat(0), code)) else 0):
        lanes = equal(code, splat(surface + 1.5))
        if lane_bits(lanes):
            pass_quietly(salt, surface, way, step.start, z, lanes)
        lanes = equal(code, splat(surface + 1))
        if lane_bits(lanes):
            plan_jump(salt, surface, way, step.start, z, lanes)
            if not transposed:
                move_state(salt, z, lanes)
            if motion != NULL:
                move_columns(salt, motion, lanes, transposed)

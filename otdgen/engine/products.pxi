# The singular values of products that Python hands in, kept as Factors so that the small ones keep their digits.

cdef void load_factors(Reports* reports, const double* columns, const double* logs, const double* rows,
                       int lane) noexcept nogil:
    cdef const Factors* factors = &reports.factors
    cdef Py_ssize_t i, n = reports.problem.n, k = reports.problem.k
    cdef bint along = reports.problem.along
    cdef vec power, size
    for i in range(k):
        load_column(reports.Q + i * reports.problem.rows, columns + i * n, n, lane, along)
        load_column(factors.R + i * factors.k_rows, rows + i * k, k, lane, along)
        power = floor(splat(logs[i] / LOG_2))
        size = exp(logs[i] - LOG_2 * power)
        set_lane(factors.exponent + i, lane, along, get(&power, 0))
        set_lane(factors.mantissa + i, lane, along, get(&size, 0))


def decompose_sums(run, batch, columns, logs, rows, outcome):
    """Of the sum over i of columns[i] exp(logs[i]) rows[i], for each point."""
    cdef Call call = Call(run, batch, columns, logs.shape[1])
    cdef const double* all_logs = <const double*> address(logs)
    cdef const double* all_rows = <const double*> address(rows)
    cdef Py_ssize_t point = 0, n = call.problem.n, k = call.problem.k
    cdef Reports reports
    take_reports(&reports, call, outcome)
    with nogil:
        while point < call.points.count and not must_stop(&call.watch):
            load_factors(&reports, call.points.columns + point * k * n, all_logs + point * k, all_rows + point * k * k,
                         reports.waiting)
            reports.slots[reports.waiting] = point
            reports.waiting += 1
            point += 1
            if reports.waiting == call.problem.width or point == call.points.count:
                write_waiting(&reports)


cdef void apply_matrix(const Problem* problem, const vec* images, vec* Q, vec* spare, mask moving) noexcept nogil:
    """To every column of Q. The matrix is given as the images of the unit vectors."""
    cdef Py_ssize_t i, j, rows = problem.rows
    for j in range(problem.k):
        memset(spare, 0, rows * sizeof(vec))
        for i in range(problem.n):
            subtract(spare, -unpack(Q + j * rows, i, problem.along), images + i * rows, rows)
        for i in range(rows):
            Q[j * rows + i] = select(moving, spare[i], Q[j * rows + i])


cdef void multiply_waiting(Reports* reports, const double* matrices, const int64_t* ranges, vec* room) noexcept nogil:
    """Each waiting lane applies the matrices of its range, in order, to the identity."""
    cdef const Problem* problem = reports.problem
    cdef Py_ssize_t i, index, done = 0, n = problem.n, rows = problem.rows
    cdef bint along = problem.along
    cdef vec active
    cdef mask moving
    cdef int lane
    for lane in range(reports.waiting):
        load_identity(reports.Q, n, rows, lane, along)
        reset_factors(&reports.factors, lane)
        reset_signs(&reports.signs, lane, along)
    while not must_stop(problem.watch):
        active = splat(0)
        for lane in range(reports.waiting):
            index = ranges[2 * lane] + done
            if index < ranges[2 * lane + 1]:
                set_lane(&active, lane, along, 1)
                for i in range(n):
                    load_column(room + i * rows, matrices + (index * n + i) * n, n, lane, along)
        moving = less(splat(0), active)
        if not lane_bits(moving):
            return
        apply_matrix(problem, room, reports.Q, room + n * rows, moving)
        pivot(&reports.factors, reports.Q, moving)
        orthonormalise(&reports.factors, reports.Q, moving)
        rebalance(&reports.factors, reports.Q, moving)
        done += 1


def decompose_chains(run, batch, matrices, ranges, outcome):
    """Of the product of the matrices ranges[point, 0] to ranges[point, 1], for each point."""
    cdef Call call = Call(run, batch, None, matrices.shape[1])
    cdef const double* entries = <const double*> address(matrices)
    cdef const int64_t* ends = <const int64_t*> address(ranges)
    cdef vec* room = call.take((call.problem.n + 1) * call.problem.rows)
    cdef Py_ssize_t first = 0
    cdef Reports reports
    cdef int lane
    take_reports(&reports, call, outcome)
    with nogil:
        while first < call.points.count and not must_stop(&call.watch):
            reports.waiting = min(call.problem.width, call.points.count - first)
            for lane in range(reports.waiting):
                reports.slots[lane] = first + lane
            multiply_waiting(&reports, entries, ends + 2 * first, room)
            first += reports.waiting
            write_waiting(&reports)

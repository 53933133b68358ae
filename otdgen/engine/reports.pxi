# Writing the singular values and vectors into an Outcome.

# Finished trajectories wait here until they fill a vec, so that the SVD is vector code too.
ctypedef struct Reports:
    const Problem* problem
    Py_ssize_t horizons  # a point's reports take this many consecutive slots
    signed char* status
    double* logs
    double* right  # both NULL if no vectors are wanted
    double* left
    double* drift
    double* loss
    int waiting
    Py_ssize_t slots[LANES]
    vec* Q
    Factors factors
    Signs signs
    const Stepper* stepper  # that brought them
    Py_ssize_t* order


cdef int take_reports(Reports* reports, Call call, outcome) except -1:
    reports.problem = &call.problem
    reports.horizons = outcome.logs.shape[1]
    reports.status = <signed char*> address(outcome.status)
    reports.logs = <double*> address(outcome.logs)
    reports.right = <double*> address(outcome.right)
    reports.left = <double*> address(outcome.left)
    reports.drift = <double*> address(outcome.drift)
    reports.loss = <double*> address(outcome.loss)
    memset(&reports.signs, 0, sizeof(Signs))
    reports.stepper = NULL
    reports.waiting = 0
    reports.Q = call.take(call.problem.k * call.problem.rows)
    reports.order = <Py_ssize_t*> call.take(call.problem.k)
    return take_factors(&reports.factors, call)


cdef void write_waiting(Reports* reports) noexcept nogil:
    cdef const Problem* problem = reports.problem
    cdef const Factors* factors = &reports.factors
    cdef Py_ssize_t i, slot, place, source, n = problem.n, k = problem.k
    cdef vec error, drift, loss
    cdef mask spoiled
    cdef int lane
    if reports.waiting == 0:
        return
    spoiled = decompose(factors, reports.Q, reports.left != NULL)
    note_scale(&reports.signs, factors)
    if reports.stepper != NULL and reports.stepper.iterates:
        spoiled |= lost_to_rounding(&reports.signs, factors)
    error = step_error(&reports.signs, problem, reports.stepper)
    drift = expected_drift(&reports.signs, error)
    loss = error * magnification(&reports.signs, factors) + reports.signs.grazing
    for lane in range(reports.waiting):
        slot = reports.slots[lane]
        reports.drift[slot] = get(&drift, lane)
        reports.loss[slot] = get(&loss, lane)
        if is_true(spoiled, lane) and reports.status[slot // reports.horizons] in (OK, STOPPED):
            reports.status[slot // reports.horizons] = INACCURATE
        sort_descending(reports.order, factors.scratch, k, lane)
        for i in range(k):
            place = slot * k + i
            source = reports.order[i]
            reports.logs[place] = get(factors.scratch + source, lane)
            if reports.left != NULL:
                store_column(reports.right + place * k, factors.R + source * factors.k_rows, k, lane, problem.along)
                store_column(reports.left + place * n, reports.Q + source * problem.rows, n, lane, problem.along)
    reports.waiting = 0


cdef void report(Reports* reports, const Motion* motion, int lane, Py_ssize_t slot) noexcept nogil:
    """Hand in a lane's columns as they are now."""
    cdef const Problem* problem = reports.problem
    cdef Py_ssize_t i, n = problem.n, k = problem.k, rows = problem.rows
    cdef bint along = problem.along
    if k == 0:
        return
    if problem.form == MODES:
        for i in range(k):
            store_column(reports.left + (slot * k + i) * n, motion.y + (1 + i) * rows, n, lane, along)
        return
    copy_lane(reports.Q, reports.waiting, motion.y + rows, lane, k * rows, along)
    copy_lane(reports.factors.mantissa, reports.waiting, motion.factors.mantissa, lane, motion.factors.size, along)
    copy_lane(<vec*> &reports.signs, reports.waiting, <const vec*> &motion.signs, lane, SIGNS, along)
    reports.stepper = motion.stepper
    reports.slots[reports.waiting] = slot
    reports.waiting += 1
    if reports.waiting == problem.width:
        write_waiting(reports)

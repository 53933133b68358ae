# One call of the engine: its Problem, its points, and its watch for interrupts.
from cpython.exc cimport PyErr_CheckSignals
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef double POLL_SECONDS = 0.05

ctypedef struct Points:
    Py_ssize_t count
    const double* states  # (count, n)
    const double* columns  # (count, k, n), or NULL for the identity
    Py_ssize_t varied  # parameters that differ between the points
    const int64_t* varied_slots
    const double* varied_values  # (count, varied)
    const double* t0  # or NULL where all start at the time of the run


@cython.final
cdef class Call(Arena):
    cdef Problem problem
    cdef Points points
    cdef Watch watch
    cdef Team team
    cdef object run, stepper
    cdef double* progress  # written only now and then: other threads may share its cache line
    cdef double polled_at

    def __init__(self, run, batch, columns, Py_ssize_t k):
        self.run = run
        self.progress = <double*> address(run.progress)
        self.set_problem(run, k)
        self.watch = Watch(<int64_t*> address(run.cancelled), 0, self.problem.rows, 0, poll, <void*> self)
        self.points.count = len(batch.points)
        self.points.states = <const double*> address(batch.points)
        self.points.columns = <const double*> address(columns)
        self.points.varied = len(batch.varied_slots)
        self.points.varied_slots = <const int64_t*> address(batch.varied_slots)
        self.points.varied_values = <const double*> address(batch.varied_values)
        self.points.t0 = <const double*> address(batch.t0)

    def __dealloc__(self):
        dismiss(&self.team)

    cdef int set_problem(self, run, Py_ssize_t k) except -1:
        cdef Problem* problem = &self.problem
        cdef const Kernel* kernel = <const Kernel*> <size_t> run.kernel
        cdef const double* scalars = <const double*> address(run.scalars)
        cdef Py_ssize_t i
        problem.kernel = kernel
        problem.shape = <const Shape*> address(run.layout.shape)
        # A stiff method follows the same OTD modes, turned so that Phi is triangular.
        problem.form = TANGENTS if run.form == MODES_AND_PHI and run.method == "stiff" else run.form
        problem.rhs = kernel.otd if problem.form == MODES else kernel.variational
        problem.own_step = kernel.step if run.has_own_step else NULL
        problem.along = kernel.along
        problem.width = 1 if kernel.along else LANES
        problem.n = problem.shape.n
        problem.rows = problem.shape.rows
        problem.k = k
        problem.wanted = min(run.wanted or k, k)
        problem.size = (1 + k) * problem.rows
        if problem.form == MODES_AND_PHI:
            problem.rhs = kernel.reduced
            problem.size += k * k
        problem.rtol = run.rtol
        problem.atol = run.atol
        problem.t0 = self.take(1)
        problem.t0[0] = splat(run.t0)
        problem.direction = run.direction
        problem.shortest = INFINITY
        problem.team = &self.team
        self.team.threads = min(run.threads, MOST_MEMBERS)
        problem.watch = &self.watch
        problem.instant = self.take(kernel.time_slots)
        problem.L = self.take(problem.shape.entries)
        problem.p = self.take(kernel.slots)
        for i in range(kernel.parameters):
            problem.p[i] = splat(scalars[i])
        kernel.prepare(problem.p)
        return 0

    cdef Stepper* start_stepper(self, bint adjoint) except NULL:
        self.problem.patches = <const Patches*> address(self.run.step_patches(adjoint))
        self.stepper = self.run.stepper(<size_t> &self.problem, adjoint)
        return <Stepper*> <size_t> self.stepper.address


cdef void poll(void* call) noexcept nogil:
    cdef timespec now
    cdef double seconds
    clock_gettime(CLOCK_MONOTONIC, &now)
    seconds = now.tv_sec + 1e-9 * now.tv_nsec
    if (<Call> call).polled_at == 0:
        (<Call> call).polled_at = seconds
    if seconds - (<Call> call).polled_at > POLL_SECONDS:
        (<Call> call).polled_at = seconds
        with gil:
            tell_python(<Call> call)


cdef void tell_python(Call call) noexcept:
    call.progress[0] = call.watch.done
    try:
        PyErr_CheckSignals()
        call.run.on_poll()
    except BaseException as error:
        call.run.raised.append(error)
        call.watch.cancelled[0] = 1


cdef inline void load_parameters(const Problem* problem, const Points* points, Py_ssize_t point,
                                 int lane) noexcept nogil:
    cdef const double* values = points.varied_values + point * points.varied
    cdef Py_ssize_t i
    if points.t0 != NULL:
        set_lane(problem.t0, lane, problem.along, points.t0[point])
    if points.varied:
        for i in range(points.varied):
            set_lane(problem.p + points.varied_slots[i], lane, problem.along, values[i])
        problem.kernel.prepare(problem.p)

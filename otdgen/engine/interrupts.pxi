# Noticing Ctrl-C, and another thread's request to stop, in the middle of a long call.
from cpython.exc cimport PyErr_CheckSignals
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef extern from *:
    """
    #define otd_is_set(flag) (*(volatile const int64_t *)(flag) != 0)
    """
    bint is_set "otd_is_set"(const int64_t*) nogil

cdef double POLL_SECONDS = 0.05


cdef void poll(Workspace w) noexcept nogil:
    cdef timespec now
    cdef double seconds
    clock_gettime(CLOCK_MONOTONIC, &now)
    seconds, w.work = now.tv_sec + 1e-9 * now.tv_nsec, 0
    if w.polled_at == 0:
        w.polled_at = seconds
    if seconds - w.polled_at > POLL_SECONDS:
        w.polled_at, w.progress[0] = seconds, w.done
        with gil:
            try:
                PyErr_CheckSignals()
                w.run.on_poll()
            except BaseException as error:
                w.run.raised.append(error)
                w.cancelled[0] = 1


cdef inline bint must_stop(Workspace w) noexcept nogil:
    """Asked in every long loop, each time after work in proportion to a column or more."""
    w.work += w.rows
    if w.work > 2000:
        poll(w)
    return is_set(w.cancelled)

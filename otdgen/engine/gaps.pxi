# What the ends of one step tell about its way past a surface, in one lane.

cdef enum:
    SAMPLES = 16
    HALVINGS = 48

cdef enum Finding:
    CLEAR
    NEARING  # it may stand, and the surface is not far beyond
    LANDED
    SKIMMED  # it turned back within the tolerance of the surface
    TOO_LONG

# The distance from the surface, positive on the side that is held. Slopes are per step.
ctypedef struct Gap:
    double start, end, start_slope, end_slope
    double blur  # its rounding error
    double tolerance  # the error that step control allows it
    double instant  # the share of the step within which a crossing is to be found


cdef inline double gap_at(const Gap* gap, double s) noexcept nogil:
    """Hermite's cubic."""
    cdef double rise = gap.end - gap.start
    cdef double bend = (1 - s) * (gap.start_slope - rise) - s * (gap.end_slope - rise)
    return gap.start + s * (rise + (1 - s) * bend)


cdef double first_zero(const Gap* gap, double low, double high) noexcept nogil:
    """Of the cubic, between two shares of the step. NaN if it has none."""
    cdef double width = (high - low) / SAMPLES
    for _ in range(SAMPLES):
        if gap_at(gap, low + width) < 0:
            for _ in range(HALVINGS):
                width *= 0.5
                if gap_at(gap, low + width) >= 0:
                    low += width
            return low + width
        low += width
    return NAN


cdef inline bint turns(const Gap* gap) noexcept nogil:
    return gap.start_slope < -gap.blur and gap.end_slope >= 0


cdef bint may_dip(const Gap* gap) noexcept nogil:
    """Between the ends. A convex gap stays above their tangents, and a cubic above its control points."""
    cdef double reach = 0.5 if turns(gap) else 1 / 3.0
    cdef double slack = gap.blur + (gap.tolerance if gap.start_slope >= 0 else 0)
    return gap.start + reach * gap.start_slope < -slack or max(gap.end, 0) - reach * gap.end_slope < -slack


cdef Finding judge(Gap* gap, double* share) noexcept nogil:
    """For NEARING and TOO_LONG, `share` is that of this step at which the next should end."""
    cdef double near = gap.blur + gap.instant * fabs(gap.end_slope), end = gap.end
    cdef bint shortest = gap.instant >= 0.5, approaches = gap.end_slope < 0
    if gap.start <= gap.blur:  # on the surface, or a little beyond it since the last crossing
        gap.end -= min(gap.start, 0)
        gap.start = 0
        approaches &= shortest or gap.end_slope < -gap.blur
    cdef bint has_left = gap.start > 0 or gap.start_slope > gap.blur
    if shortest and (gap.end < -gap.blur or (approaches and end <= near)):
        return LANDED
    if not shortest and may_dip(gap):
        share[0] = first_zero(gap, 0, 1)
        share[0] = max(share[0], gap.instant) if share[0] < 0.9 else 0.5
        return TOO_LONG
    if approaches and fabs(end) <= near and has_left:
        return LANDED
    if gap.end < -gap.blur or (approaches and end <= near):
        share[0] = first_zero(gap, 0, 1) if has_left else 0
        share[0] = min(max(share[0], gap.instant), 1 - 0.5 * gap.instant) if isfinite(share[0]) else 0.5
        return TOO_LONG
    if turns(gap) and gap.start > 0 and min(gap.start, gap.end) <= gap.tolerance:
        return SKIMMED
    share[0] = max(first_zero(gap, 1, 1.5), 1 + gap.instant) if approaches and gap_at(gap, 1.5) < 0 else NAN
    return NEARING if isfinite(share[0]) else CLEAR

"""What became of a point."""

import enum


class Status(enum.IntEnum):
    """0 where all went well. The values are stored in result files, so they never change."""

    OK = 0
    BAD_START = 1
    NOT_FINITE = 2
    BLOW_UP = 3
    STEP_TOO_SMALL = 4
    STEP_TOO_LARGE = 5
    MAX_STEPS = 6
    STIFF = 7
    NOT_CONVERGED = 8
    INACCURATE = 9
    PENDING = 10
    STOPPED = 11
    SLIDING = 12
    LEFT_DATA = 13
    ON_LAND = 14
    UNDER_RESOLVED = 15
    GRAZING = 16


# A stop is no failure.
RELIABLE = (Status.OK, Status.STOPPED)
# These keep their numbers too, as estimates. Every other status comes with NaN.
APPROXIMATE = (Status.NOT_CONVERGED, Status.INACCURATE, Status.UNDER_RESOLVED)

ADVICE = {
    Status.BAD_START: "the start is NaN or infinite, outside the section, or where the metric is not positive",
    Status.NOT_FINITE: "f or its Jacobian is NaN or infinite on the trajectory, or a mass matrix is singular; check "
    "its domain",
    Status.BLOW_UP: "the trajectory blows up, or shoots out faster than a double can time it; shorten T",
    Status.STEP_TOO_SMALL: "the step shrank to nothing, as it does at a collision or another singularity; shorten T",
    Status.STEP_TOO_LARGE: "RK4 is unstable at this dt; lower it, or leave the method to otdgen",
    Status.MAX_STEPS: "max_steps is too few; raise it, or shorten T",
    Status.STIFF: "fast modes hold the steps so short that max_steps is too few; use method='auto', or lower the rank",
    Status.NOT_CONVERGED: "an iteration did not converge, and the values are estimates; raise max_sweeps or give modes",
    Status.INACCURATE: "the values are estimates: f jumped, tighter tolerances did not settle the gradient, "
    "or rounding or differencing spoiled an exponent",
    Status.UNDER_RESOLVED: (
        "a field or its perturbations reach the finest scale of the grid, and the values are estimates; "
        "raise the number of points in space"
    ),
    Status.PENDING: "not computed yet; repeat the run to finish the store",
    Status.SLIDING: "the trajectory sticks to a switching surface, slides along it or bounces on it endlessly; "
    "shorten T, smooth the jump, or lower atol if the states are that small",
    Status.GRAZING: "the trajectory touches the surface of a jump or an event within the tolerance, where it has no "
    "gradient; lower rtol and atol, or move the start",
    Status.LEFT_DATA: "the trajectory starts outside the data, or leaves them; shorten T, or give a wider region",
    Status.ON_LAND: "the trajectory starts or strands where the data are missing",
}

"""The engine's core, compiled once per machine. Its callers in __init__.py have sized every array.

Small systems keep one trajectory in each lane of a vec, and large ones spread one trajectory `along` the lanes.
The same code serves both. No lane's result may depend on its neighbours: where one lane needs extra work, all do
it, and the others with coefficients that change no bit.
"""
cimport cython
from libc.string cimport memcpy, memset

from lanes cimport *
from parts cimport *
from team cimport *

include "arena.pxi"
include "call.pxi"
include "columns.pxi"
include "long_columns.pxi"
include "svd.pxi"
include "factors.pxi"
include "checks.pxi"
include "motion.pxi"
include "singular.pxi"
include "reports.pxi"
include "switches.pxi"
include "causes.pxi"
include "stiffness.pxi"
include "saltation.pxi"
include "gaps.pxi"
include "crossings.pxi"
include "course.pxi"
include "maps.pxi"
include "sweeps.pxi"
include "strain.pxi"
include "modes.pxi"
include "products.pxi"

# cython: language_level=3, cdivision=True, binding=False, auto_pickle=False, emit_code_comments=False
"""The engine, compiled once per machine. Its callers in __init__.py have sized every array.

Small systems keep one trajectory in each lane of a vec, and large ones spread one trajectory `along` the lanes.
The same code serves both. No lane's result may depend on its neighbours: where one lane needs extra work, all do
it, and the others with coefficients that change no bit.
"""
cimport cython
from libc.string cimport memcpy, memset

from lanes cimport *

include "workspace.pxi"
include "interrupts.pxi"
include "stepper.pxi"
include "factors.pxi"
include "svd.pxi"
include "modes.pxi"
include "control.pxi"
include "integrate.pxi"
include "sweeps.pxi"

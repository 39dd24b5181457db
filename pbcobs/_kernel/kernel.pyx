"""Python's way into the kernel. It is compiled once, and leaves the arithmetic to numerics.pyx."""
cimport cython

from .numerics cimport *  # no-cython-lint

include "bindings/arguments.pxi"
include "bindings/tables.pxi"
include "bindings/parts.pxi"
include "bindings/records.pxi"
include "bindings/observer.pxi"
include "bindings/controller.pxi"
include "bindings/callbacks.pxi"
include "bindings/regulator.pxi"
include "bindings/memory.pxi"
include "bindings/plant.pxi"
include "bindings/rig.pxi"
include "bindings/simulation.pxi"
include "bindings/cases.pxi"
include "bindings/analyser.pxi"

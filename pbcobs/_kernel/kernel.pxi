# The whole kernel. It is compiled twice: as baseline.pyx and, on x86-64, as avx2.pyx.
cimport cython

include "dispatch.pxi"
include "arguments.pxi"
include "tables.pxi"
include "design_type.pxi"
include "records.pxi"
include "observer_type.pxi"
include "series.pxi"
include "controller_type.pxi"
include "regulator_type.pxi"
include "memory.pxi"
include "plant_type.pxi"
include "rig.pxi"
include "simulation.pxi"
include "cases.pxi"

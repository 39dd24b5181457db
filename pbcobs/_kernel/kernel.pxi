# The whole kernel. It is compiled twice: as baseline.pyx and, on x86-64, as avx2.pyx.
cimport cython

include "bindings/dispatch.pxi"
include "bindings/arguments.pxi"
include "bindings/tables.pxi"
include "bindings/design.pxi"
include "bindings/records.pxi"
include "bindings/observer.pxi"
include "bindings/series.pxi"
include "bindings/controller.pxi"
include "bindings/stages.pxi"
include "bindings/pipeline.pxi"
include "bindings/regulator.pxi"
include "bindings/memory.pxi"
include "bindings/plant.pxi"
include "bindings/rig.pxi"
include "bindings/simulation.pxi"
include "bindings/cases.pxi"

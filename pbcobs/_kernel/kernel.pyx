"""Python's way into the kernel. It is compiled once, and leaves the arithmetic to numerics.pyx."""
cimport cython
cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, expm1, fabs, isfinite, isnan
from libc.string cimport memcpy

from .algebra.linalg cimport MAX_DUTIES, MAX_STATES, fill, padded
from .law.core cimport (
    Curve, Gains, Law, SharedSteady, Target, can_move, first_duties, is_reachable, reference_of,
    set_references,
)
from .loops.state cimport Calls, Drive, Figures, Loop, Record, Rig, Stages, Sweep, Wiring, take_line
from .numerics cimport *  # no-cython-lint
from .observer.batch cimport Batch
from .observer.concurrent cimport MAX_STACK
from .observer.core cimport (
    ADAPTIVE, CONCURRENT, DESIGNED, DREM, EMULATOR, FILTERED_GRADIENT, KALMAN, OUTPUT_GRADIENT,
    TRACKING, Core, Memory, Tuning, lists_line, measure_line, power_conductance, unknown_count,
)
from .observer.windows cimport LINE, LOAD, Parameters, Unknowns
from .parts.declarations cimport (
    DESIGNED_LAW, DESIGNED_OBSERVER, LEARNER, LEARNING_LAW, NO_PART, SUPERVISOR, Part,
    SupervisorReport, measure_part, report_law, report_learner, report_supervisor,
    supervisor_enable, supervisor_reset,
)
from .plant.core cimport Plant, Sink
from .plant.sensing cimport DRAWN, STREAMS, BrokenSensor, bitgen_t, break_sensor
from .sampling.commutation cimport DeadTime
from .sampling.conduction cimport outlook_width
from .sampling.modes cimport add_diodes, order_of, series_width
from .sampling.period cimport (
    AVERAGED, BATCH, MAX_DEGREE, MAX_MAP, MAX_TERMS, Diodes, Mode, Period, Valves, is_duty,
    is_polynomial, port_at, table_width,
)
from .sampling.sensor cimport Sensor, is_sample, sensor_width

import math

import numpy as np

from pbcobs import _checks, _foreign
from pbcobs._kernel import records, structs, views

cnp.import_array()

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

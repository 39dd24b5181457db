"""What the bindings set up and the loops work on. No layout here depends on the instruction set."""
from libc.math cimport isnan

from ..algebra.linalg cimport MAX_DUTIES, MAX_STATES
from ..law.core cimport Law
from ..observer.core cimport Core, estimates_line, measure_line
from ..observer.windows cimport LINE
from ..plant.core cimport Plant
from ..plant.sensing cimport BrokenSensor, Errors
from ..sampling.period cimport Period


cdef extern from "loops/memory.h":
    ctypedef struct Loop "regulator_memory":
        double estimate[MAX_STATES]
        double duty[MAX_DUTIES]
        bint started, measuring


cdef struct Calls:  # into Python; see callbacks.pxi
    int (*update)(void*, Core*, const double*, bint, double*) except -1 nogil
    int (*predict)(void*, Core*, const Loop*, double*) except -1 nogil
    int (*law)(void*, const double*, int, double, double*, int) except -1 nogil
    int (*follow)(void*, Law*, double) except -1 nogil
    int (*restart)(void*) except -1 nogil


cdef struct Stages:  # borrowed references; NULL for a stage that is compiled
    void* observer
    void* law
    const Calls* calls


cdef struct Wiring:
    Stages stages
    bint reported  # whether the target moves with what an observer in Python reports
    int channel  # which measurement is v_out, for the classical PI
    bint delay
    bint follows[2]  # whether the target moves with the estimate of each parameter


cdef struct Rig:
    Plant plant
    Loop loop
    Wiring wiring
    Errors errors
    double applied[MAX_DUTIES]  # the duty of this step
    double* y
    double* drawn  # the errors of the next samples
    Law* law
    Core* core  # NULL without an observer
    const Period* predictor  # bridges the delay for a controller without one
    int repeats  # switching periods in a step
    bint measuring  # whether the loop is given v_in
    Py_ssize_t done, first_blocked  # steps; the latter is negative for none
    Py_ssize_t every, wait  # steps from one that is kept to the next, and until then
    Py_ssize_t tail  # the first of the last tenth of the rows, in a sweep
    BrokenSensor* sensors  # one for each measurement
    BrokenSensor input_sensor
    bint broken  # whether any of `sensors` is
    bint driven  # whether the gate driver works
    bint gates  # whether the switches are driven in this step


cdef struct Record:  # the next row of each series
    double* state
    double* outputs
    double* mean  # of v_out, and then the flag `discontinuous`
    double* measurement
    double* duty
    double* estimate
    double* tracked  # the two parameters, then the flags `identified` and `reachable`
    double* values  # the logarithms of a learner's
    double* supervision  # `gates`, `power_good` and the number of the fault
    const double* lines  # these two are read: the source, and the references; NULL if they hold
    const double* references


cdef struct Drive:  # the next row of each series; all but the first and the last may be NULL
    const double* u
    const double* h
    const double* v_in
    double* state
    double* mean  # of v_out, and then the flag `discontinuous`
    double* y


cdef struct Sweep:
    Rig** rigs
    Py_ssize_t count
    int estimated_by[MAX_STATES]  # for each state, its entry in the estimate; negative for none
    void* lanes  # as wide as the instruction set has them


cdef struct Figures:  # of a case
    double settled  # the row from which it is; negative for none
    double overshoot, steady_error, estimation_error


cdef inline void take_line(Loop* loop, Core* o, double v_in) noexcept nogil:
    if isnan(v_in):
        return
    if not loop.measuring and estimates_line(o) and not o.own.kind:
        # The first sample takes the estimate's place.
        o.memory.v_in = o.memory.tracker.parameters.value[LINE]
    loop.measuring = True
    measure_line(o, v_in)

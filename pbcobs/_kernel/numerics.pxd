"""What the bindings call, in whichever build the import has chosen. loops/ defines them."""
from .law.core cimport Law
from .loops.state cimport Drive, Figures, Loop, Record, Rig, Sweep, Wiring
from .observer.batch cimport Batch
from .observer.core cimport Core
from .parts.declarations cimport Part
from .plant.core cimport Plant
from .sampling.period cimport Mode, Period, Valves
from .sampling.sensor cimport Sensor

cdef void exact(const Period*, const double*, double, double*) noexcept nogil
cdef void tabulated(const Period*, const double*, int, int, double*, int) noexcept nogil
cdef void make_mode(Mode*, double*, const Period*, const Valves*, const double*) noexcept nogil
cdef void make_outlook(double*, const Period*) noexcept nogil
cdef void sense_series(
    double*, const Sensor*, const Period*, const double*, const double*, Py_ssize_t
) noexcept nogil
cdef double mix_once(double*, const double*, const double*, int, bint) noexcept nogil

cdef void reset_observer(Core*) noexcept nogil
cdef void mend_observer(Core*) noexcept nogil
cdef void update(Core*, const double*) noexcept nogil
cdef void predict(Core*, const double*, double) noexcept nogil
cdef void estimate(const Core*, double*) noexcept nogil
cdef double load_of(const Core*) noexcept nogil
cdef Py_ssize_t run_observer(
    Core*, Batch*, Py_ssize_t, const double*, const double*, const double*, const double*, double*
) noexcept nogil

cdef const double* tables_for(const Part*, const Part*, int, bint) noexcept nogil
cdef void reset_law(Law*) noexcept nogil
cdef void mend_controller(Law*) noexcept nogil
cdef void aim(Law*) noexcept nogil
cdef void move_target(Law*, double, double) noexcept nogil
cdef void settle_target(Law*, double, double) noexcept nogil
cdef void control(Law*, const double*, double, double*) noexcept nogil
cdef double control_output(Law*, double) noexcept nogil
cdef int regulate(Loop*, const Wiring*, Law*, Core*, const double*) except -1 nogil

cdef void run_plant(Plant*, const Drive*, Py_ssize_t) noexcept nogil
cdef int simulate(Record*, Rig*, Py_ssize_t) except -1 nogil
cdef size_t lay_out(Sweep*, char*) noexcept nogil
cdef int run_sweep(const Sweep*, Py_ssize_t) except -1 nogil
cdef Figures figures_of(const Sweep*, Py_ssize_t) noexcept nogil

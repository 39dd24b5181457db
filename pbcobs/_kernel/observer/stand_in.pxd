"""A regulator that estimates the load alone, when no load explains the output.

A wrong v_in is put down to the load, which may then have to supply power, or be so heavy that the
model's dynamics are wrong. So v_in takes the load's place in θ, until a fair load would do again.
Two windows of the first kind are enough for that, and twelve of the second.
"""
from libc.math cimport fabs

from ..law.core cimport Law
from .identification cimport LINE, LOAD, Parameters, Unknowns
from ..algebra.linalg cimport clip, dot, padded
from .core cimport Core
from ..sampling.sensor cimport MAX_ROW, sensor_row
from ..law.target cimport explaining_load
from .tracking cimport Tracker, Windows, reanchor


cdef inline bint is_near(double x, double to, double share) noexcept nogil:
    return fabs(x - to) < share * fabs(to)


cdef inline bint is_astray(const Law* law, const Core* o) noexcept nogil:
    """Whether the load seems heavy, and the output is off a target that it should have reached."""
    cdef const Tracker* t = &o.memory.tracker
    cdef const Windows* w = &o.tuning.windows
    cdef double scratch[MAX_ROW]
    cdef const double* C = sensor_row(scratch, &o.sensor, w.channel, o.memory.switches, law.n)
    cdef double error = dot(C, t.estimate, law.n) - dot(C, law.target.state, law.n)
    cdef bint heavy = t.parameters.value[LOAD] > 2.5 * w.unknowns.unit[LOAD]
    return heavy and law.target.reachable and fabs(error) > 5e-3 * fabs(law.target.reference)


cdef inline void exchange(Core* o, double load) noexcept nogil:
    """Start both windows afresh with the other unknown, from this load and the given v_in."""
    cdef Parameters* p = &o.memory.tracker.parameters
    cdef int i, n = o.period.n
    p.substituted, p.mismatch_count = not p.substituted, 0
    p.value[LOAD], p.value[LINE] = load, o.memory.v_in
    for i in range(2):
        p.prior_mean[i] = p.value[i]
        p.prior_variance[i] = o.tuning.windows.unknowns.initial_variance
        reanchor(o.memory.bank, &o.memory.tracker, i, o.tuning.scale, n, n + 1)


cdef inline void reconsider(const Law* law, Core* o) noexcept nogil:
    """At the end of a window, choose the unknown."""
    cdef Parameters* p = &o.memory.tracker.parameters
    cdef const Unknowns* u = &o.tuning.windows.unknowns
    cdef double load, line = p.value[LINE], given = o.memory.v_in
    if not p.substituted:
        p.hold_off = max(p.hold_off - 1, 0)
        p.mismatch_count = max(p.mismatch_count + (1 if is_astray(law, o) else -2), 0)
        if p.mismatch_count >= 12:
            p.rejected_v_in *= p.hold_off > 0
            exchange(o, u.nominal[LOAD])
    elif p.identified and is_near(line, law.target.v_in, 2e-3):
        load = explaining_load(&law.target, &law.curve, law.table + 3 * padded(law.n), given)
        if is_near(line, given, 1e-4) or (
            0 <= load <= 2.5 * u.unit[LOAD] and not is_near(line, p.rejected_v_in, 1e-2)
        ):
            p.hold_off, p.rejected_v_in = 30, line
            exchange(o, clip(load, 0, 2.5 * u.unit[LOAD]))

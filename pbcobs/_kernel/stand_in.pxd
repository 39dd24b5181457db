"""A regulator that estimates the load alone, when no load explains the output.

A wrong v_in is put down to the load, which may then have to supply power, or be so heavy that the
model's dynamics are wrong. So v_in takes the load's place in θ, until a fair load would do again.
"""
from libc.math cimport fabs

from .control cimport Law
from .identification cimport LINE, LOAD, Parameters, Unknowns
from .linalg cimport clip, padded
from .observer cimport Core
from .target cimport explaining_load
from .tracking cimport reanchor


cdef inline void exchange(Core* o, double load) noexcept nogil:
    """Start both windows afresh with the other unknown, from this load and the given v_in."""
    cdef Parameters* p = &o.memory.tracker.parameters
    cdef int i, n = o.period.n
    p.standing_in, p.strikes = not p.standing_in, 0
    p.value[LOAD], p.value[LINE] = load, o.memory.v_in
    for i in range(2):
        p.prior_mean[i] = p.value[i]
        p.prior_variance[i] = o.tuning.windows.unknowns.initial_variance
        reanchor(o.memory.bank, &o.memory.tracker, i, o.tuning.scale, n, n + 1)


cdef inline void reconsider(const Law* law, Core* o) noexcept nogil:
    """At the end of a window, choose the unknown."""
    cdef const Parameters* p = &o.memory.tracker.parameters
    cdef const Unknowns* u = &o.tuning.windows.unknowns
    cdef double load, given = o.memory.v_in
    if not p.standing_in:
        if p.strikes >= 3:
            exchange(o, u.nominal[LOAD])
    elif p.identified and fabs(p.value[LINE] - law.target.v_in) < 2e-3 * fabs(given):
        load = explaining_load(&law.target, &law.curve, law.table + 3 * padded(law.n), given)
        if 0 <= load <= 2.5 * u.unit[LOAD] or fabs(p.value[LINE] - given) < 1e-4 * fabs(given):
            exchange(o, clip(load, 0, 2.5 * u.unit[LOAD]))

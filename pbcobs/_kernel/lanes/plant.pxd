"""Simulated converters, with a case in each lane, for the periods in which their usual map holds.

Any other period is left to a lane's own `Plant`.
"""
from ..algebra.linalg cimport MAX_DUTIES, MAX_STATES, padded
from ..plant.core cimport Plant
from ..sampling.period cimport AVERAGED, MAX_MAP
from ..sampling.sensor cimport MAX_ROW
from .linalg cimport WIDTH, constant, dot, put, real, take
from .maps cimport (
    Rows, Table, closing_switch, drive, evaluate, mean_output, put_rows, put_table, sensor_row,
)


cdef struct Plants:
    real z[MAX_STATES]
    real step[MAX_MAP]
    real switches[MAX_DUTIES]  # at the sampling instant
    real port
    real mean  # of v_out in the last period; not kept for an averaged plant
    Table table  # of no degree unless some lane is `plain`
    Rows sensor, output
    Plant* own[WIDTH]
    bint always_usual  # whether all are plain, have no diodes, and never stop switching


cdef inline void put_state(Plants* w, int lane, const Plant* p, int n) noexcept nogil:
    put(w.z, lane, p.z, n)
    put(w.switches, lane, p.switches, p.period.m)
    put(&w.port, lane, &p.port, 1)
    put(&w.mean, lane, &p.mean, 1)


cdef inline void take_state(Plant* p, int lane, const Plants* w, int n) noexcept nogil:
    take(p.z, lane, w.z, n)
    take(p.switches, lane, w.switches, p.period.m)
    take(&p.port, lane, &w.port, 1)


cdef inline void put_plants(Plants* w) noexcept nogil:
    """Put each of `own` in its lane."""
    cdef const Plant* p
    cdef int lane, n = w.own[0].period.n
    w.table.degree, w.always_usual = -1, True
    for lane in range(WIDTH):
        p = w.own[lane]
        w.always_usual &= p.plain and not p.period.diodes.count
        w.table.degree = max(w.table.degree, p.period.degree if p.plain else -1)
    for lane in range(WIDTH):
        p = w.own[lane]
        put_state(w, lane, p, n)
        put_rows(&w.sensor, lane, &p.sensor, p.sensor.p, n)
        put_rows(&w.output, lane, &p.outputs, 1, n)
        if p.plain:
            put_table(&w.table, lane, &p.period, p.v_in)


cdef inline real read(const Plants* w, const Rows* rows, int channel, int n) noexcept nogil:
    cdef real scratch[MAX_ROW]
    cdef const real* C = sensor_row(scratch, rows, channel, w.switches, n)
    return dot(C, w.z, n) + C[padded(n)] * w.port


cdef inline void advance_usual(Plants* w, real u, int n) noexcept nogil:
    cdef int pwm = w.own[0].period.pwm
    if pwm != AVERAGED:
        w.mean = mean_output(w.step, &w.table, u, w.z, n)
    evaluate(w.step, &w.table, u, n)
    drive(w.z, w.step, constant(0), n)
    w.switches[0], w.port = closing_switch(u, pwm), constant(0)

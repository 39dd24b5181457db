"""Simulated converters, with a case in each lane, for the periods in which their usual map holds.

Any other period is left to a lane's own `Plant`.
"""
from .linalg cimport MAX_DUTIES, MAX_STATES, padded
from .period cimport AVERAGED, MAX_MAP, mean_at, mean_inputs_at, port_at, spread_at
from .plant cimport Plant
from .sensor cimport MAX_ROW
from .wide_linalg cimport WIDTH, constant, dot, put, real, take
from .wide_period cimport (
    Rows, Table, closing_switch, drive, evaluate, put_rows, put_table, sensor_row,
)


cdef struct Plants:
    real z[MAX_STATES]
    real step[MAX_MAP]
    real switches[MAX_DUTIES]  # at the sampling instant
    real v_in, port
    real mean  # of v_out in the last period; not kept for an averaged plant
    Table table  # of no degree unless some lane is `plain`
    Rows sensor, output
    Plant* own[WIDTH]
    bint carefree  # whether all are plain and have no diodes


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
    w.table.degree, w.carefree = -1, True
    for lane in range(WIDTH):
        p = w.own[lane]
        w.carefree &= p.plain and not p.period.diodes.count
        w.table.degree = max(w.table.degree, p.period.degree if p.plain else -1)
    for lane in range(WIDTH):
        p = w.own[lane]
        put_state(w, lane, p, n)
        put(&w.v_in, lane, &p.v_in, 1)
        put_rows(&w.sensor, lane, &p.sensor, p.sensor.p, n)
        put_rows(&w.output, lane, &p.outputs, 1, n)
        if p.plain:
            put_table(&w.table, lane, &p.period)


cdef inline real read(const Plants* w, const Rows* rows, int channel, int n) noexcept nogil:
    cdef real scratch[MAX_ROW]
    cdef const real* C = sensor_row(scratch, rows, channel, w.switches, n)
    return dot(C, w.z, n) + C[padded(n)] * w.port


cdef inline void advance_usual(Plants* w, real u, int n) noexcept nogil:
    cdef const real* inputs = w.step + mean_inputs_at(n)
    cdef int pwm = w.own[0].period.pwm
    evaluate(w.step, &w.table, u, 0, port_at(n), n)
    if pwm != AVERAGED:
        evaluate(w.step, &w.table, u, mean_at(n), spread_at(n), n)
        w.mean = dot(w.step + mean_at(n), w.z, n) + inputs[0] + inputs[1] * w.v_in
    drive(w.z, w.step, w.v_in, n)
    w.switches[0], w.port = closing_switch(u, pwm), constant(0)

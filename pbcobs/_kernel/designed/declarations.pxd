"""The designed regulator, which is written in C, in designed/, so that it exports as it is."""
from ..protection.declarations cimport pbc_supervisor, protection

cdef extern from "designed/kernel.h" nogil:
    enum:
        PBC_STATES, PBC_MEASUREMENTS, ROW, DEGREE, DIODES, LIMITS, SCHEDULE, PBC_UNREACHABLE

    ctypedef struct pbc_model:
        double z[PBC_STATES]
        double load, v_in

    ctypedef struct pbc_observer:
        pbc_model model
        double mean_duty, last_duty
        int started

    ctypedef struct pbc_compensator:
        pbc_model model
        double offset, mean_offset, reference, ramp, base, damping, last_error, last_v_in, duty
        double volt_seconds, v_in_bound
        unsigned missed, status
        int started, open_wire

    ctypedef struct diode:
        double current[ROW]
        double swing[ROW]
        double kick[PBC_STATES]
        double off[PBC_STATES]
        double on[PBC_STATES]

    ctypedef struct current_limit:
        double current[ROW]
        double swing[ROW]
        double least_swing, most
        double unexplained[2]

    ctypedef struct gains:
        double state[PBC_STATES]
        double change[PBC_STATES]
        double load, offset, error, kp, kd, kv, ripple
        double observer[PBC_MEASUREMENTS][PBC_STATES + 1]

    ctypedef struct soft_start:
        double rate, ease, lead, pull

    ctypedef struct foldback:
        double v_in, ratio, slope, least, blind

    ctypedef struct light_load:
        double kp, ki, volt_seconds, v_in_bound, forget

    ctypedef struct design:
        int measurements, output, degree, diode_count, limit_count, periods
        unsigned patience
        double map[PBC_STATES][ROW][DEGREE + 1]
        double sensor[PBC_MEASUREMENTS][ROW][2]
        double lead, low, high, rising, sign, smoothing, leak, filter, least_v_in, most_v_in
        double v_in, conductance, first_duty
        double idle[PBC_STATES][2]
        double idle_duty[2][2]
        soft_start ramp
        foldback fold
        light_load light
        diode diodes[DIODES]
        current_limit limits[LIMITS]
        gains schedule[SCHEDULE]

    void designed_reset_observer(pbc_observer* o, const design* d, int n)
    void designed_reset_law(pbc_compensator* c, const design* d, int n)
    void designed_update(pbc_observer* o, const design* d, const double* y, int n)
    void designed_predict(pbc_observer* o, const design* d, double u, int n)
    double designed_protect(
        pbc_compensator*, pbc_observer*, const design*, pbc_supervisor*, const protection*,
        const double* y, double v_in, bint delay, double* sampled, int n,
    )
    double designed_load(const pbc_observer* o, const design* d, int n)
    double designed_regulate(
        pbc_compensator* c, pbc_observer* o, const design* d, const double* y, bint delay,
        double* sampled, int n,
    )

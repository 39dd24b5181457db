"""The protection, which is written in C so that it exports as it is. structs.py reads the rest."""

cdef extern from "protection/kernel.h" nogil:
    enum:
        HALT, START, PBC_OFF, PBC_RUNNING

    ctypedef struct pbc_supervisor:
        double v_in, ramp, upper, lower
        int state, fault, gates, enabled

    ctypedef struct protection:
        int measurements, output
        double sign

    void reset_supervisor(pbc_supervisor*, const protection*)
    void enable(pbc_supervisor*, bint on)
    int supervise(
        pbc_supervisor*, const protection*, const double* y, double v_in, double drive,
        double reference, double ramp,
    )
    double drive_of(const protection*, const double* u, int m)
    void resting_duties(double* u, const protection*, double v_out, double v_in, int m)
    void resting_state(double* z, const protection*, double v_out, double v_in, int n)
    bint limit_currents(
        pbc_supervisor*, const protection*, double* u, const double* z, const double* sampled,
        const double* y, double v_in, int n, int m,
    )
    bint limit_gently(
        pbc_supervisor*, const protection*, double* u, const double* z, const double* sampled,
        const double* y, double v_in, int n, int m,
    )
    void follow_ramp(pbc_supervisor*, const protection*, double reference, double v, double drive)
    void release(pbc_supervisor*, const protection*, double* u, double v_out, bint first, int m)

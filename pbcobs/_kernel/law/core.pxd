"""The controllers of one converter, whose equations are in C so that they export as they are.

The classical PI is the same law on the voltage error, with nothing predicted.
"""
from libc.math cimport fabs, isnan

from ..algebra.linalg cimport clip
from ..parts.declarations cimport Part, report_law, set_part_references

cdef extern from "law/kernel.h" nogil:
    ctypedef struct Gains "pi_gains":
        double kp[4]
        double ki[4]
        double low, high, dt

    ctypedef struct Target "pbc_target":
        double state[16]
        double duty[4]
        double held[4]
        double conductance, v_in, reference, output, x, lightest, reachable

    ctypedef struct PI "pbc_pi":
        double integral[4]
        double ahead[256]

    ctypedef struct Curve "steady_curve":
        double centre[4]
        double half, sign, conductance
        int degree, width
        const double* table

    ctypedef struct SharedSteady "shared_steady":
        double conductance

    void aim_at "aim" (PI*, const Gains*, const double*, const double*, const Target*, int, int)
    double implicit_pi(PI*, const Gains*, int i, double centre, double passive, double slope)
    void pi_pbc(double* u, PI*, const Gains*, const double*, const Target*, const double*, int, int)
    void pursue(Target*, const Curve*, double conductance, double v_in, int n, int m)
    double explaining_load(const Target*, const Curve*, double v_in, int n)
    void follow_rule(Target*, const SharedSteady*, double conductance, double v_in, int n, int m)
    void couple(
        double* u, PI*, const Gains*, const double* matrices, const double*, const Target*,
        const double*, int, int,
    )


cdef struct Law:
    PI pi
    Target target
    Curve curve  # its table is NULL unless the target moves on that
    const SharedSteady* shared  # and this, unless it moves by a rule
    Gains gains
    const double* matrices  # K_P and K_I; NULL if they are diagonal
    double duty  # the classical PI's last, which it holds over a missing sample
    double v_in  # of its own converter
    int n, m  # n is zero for the classical PI
    const double* coupling
    const double* Q
    Part own  # a designed law or one that learns, which has none of the above; or NO_PART
    Part guard  # its supervisor, likewise


cdef inline double reference_of(const Law* c) noexcept nogil:
    return report_law(&c.own).reference if c.own.kind else c.target.reference


cdef inline bint is_reachable(const Law* c) noexcept nogil:
    return report_law(&c.own).reachable if c.own.kind else c.target.reachable > 0


cdef inline bint can_move(const Law* c) noexcept nogil:
    return c.curve.table != NULL or c.shared != NULL


cdef inline double own_load(const Law* c) noexcept nogil:
    """The conductance of the model that the target moves in."""
    return c.curve.conductance if c.shared == NULL else c.shared.conductance


cdef inline void set_references(Law* c, const double* row) noexcept nogil:
    """From v_out's, which is followed by those of a rule's other rows."""
    cdef int i
    c.target.reference = row[0]
    for i in range(1, c.m):
        c.target.held[i] = row[i]
    set_part_references(&c.own, row)


cdef inline void first_duties(double* u, const Law* c) noexcept nogil:
    """u*, of which a rule may have parked some beyond their limits."""
    cdef int i
    for i in range(c.m):
        u[i] = clip(c.target.duty[i], c.gains.low, c.gains.high)


cdef inline void retarget(Law* c, double conductance, double v_in, int n, int m) noexcept nogil:
    if c.shared != NULL:
        follow_rule(&c.target, c.shared, conductance, v_in, n, m)
    else:
        pursue(&c.target, &c.curve, conductance, v_in, n, m)
    aim_at(&c.pi, &c.gains, c.coupling, c.Q, &c.target, n, m)


cdef inline void passivity_based(Law* c, const double* z, double* u, int n, int m) noexcept nogil:
    if m > 1 and c.matrices != NULL:
        couple(u, &c.pi, &c.gains, c.matrices, c.coupling, &c.target, z, n, m)
    else:
        pi_pbc(u, &c.pi, &c.gains, c.coupling, &c.target, z, n, m)


cdef inline double classical_pi(Law* c, double v_out) noexcept nogil:
    """More duty for more voltage, whichever its sign; the reference tells the sign."""
    cdef double reference = c.target.reference, excess = fabs(v_out)
    if reference != 0:
        excess = v_out - reference if reference > 0 else reference - v_out
    if not isnan(v_out):
        c.duty = implicit_pi(&c.pi, &c.gains, 0, c.target.duty[0], excess, 0)
    return clip(c.duty, c.gains.low, c.gains.high)

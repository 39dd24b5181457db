"""The load's conductance and v_in, from the entries of θ that follow the states.

Each window gives a least-squares value with a variance. A scalar Kalman update fuses that with
the prior from earlier windows, and a χ² test on the innovation detects a jump.
"""
from .regression cimport Regression
from ..algebra.linalg cimport clip, padded
from .factors cimport Factors


cdef enum:
    LOAD, LINE  # the parameters: the load's conductance and v_in


cdef struct Unknowns:  # variances are in the units of θ
    double nominal[2]
    double unit[2]  # of each parameter in θ
    double per_unit[2]  # the inverse
    double joint_floor  # the floor of the pivots for telling the load from v_in
    double initial_variance  # of the nominal values
    double identified_variance  # below which a parameter counts as identified
    double per_chi2  # 1 / the χ² above which the prior counts as refuted
    double inflation  # of the prior's variance in each window
    int q  # how many are unknown
    int last  # which one is the last entry of θ


cdef struct Parameters:
    double value[2]
    double prior_mean[2]  # from past windows
    double prior_variance[2]
    double noise_variance  # of the samples, in recent windows that the model fitted
    bint identified
    int mismatch_count  # against the load as the one unknown
    bint substituted  # whether v_in is being estimated in its place
    int hold_off  # windows for which a load that has come back is still on trial
    double rejected_v_in  # the estimate of v_in from which one came back in vain


cdef inline void forget(Parameters* p, const Unknowns* u) noexcept nogil:
    cdef int i
    for i in range(2):
        p.value[i] = p.prior_mean[i] = u.nominal[i]
        p.prior_variance[i] = u.initial_variance
    p.noise_variance, p.identified, p.mismatch_count, p.substituted = 1e100, False, 0, False
    p.hold_off, p.rejected_v_in = 0, 0


cdef inline double lack_of_fit(Parameters* p, double variance, bint final) noexcept nogil:
    """The residual variance beyond the usual noise: the mark of a window across a disturbance."""
    cdef double excess = max(variance - 2 * p.noise_variance, 0)
    if final:
        p.noise_variance = p.noise_variance + 0.02 * excess if excess > 0 else variance
    return excess


cdef inline bint fuse(
    Parameters* p, const Unknowns* u, int which, double found, double variance, bint fits,
    bint final,
) noexcept nogil:
    """The Kalman update of a parameter's prior with a window's value, of the given variance.

    If the innovation fails the χ² test, the prior's variance is raised until it passes, so a real
    change is taken at once and in full. An imprecise window changes nothing, unless it `fits`
    and fails that test. Returns whether it was precise, and its value possible: a load that would
    have to supply power means that the model is wrong elsewhere.
    """
    cdef double unit = u.unit[which], innovation = (found - p.prior_mean[which]) * u.per_unit[which]
    cdef double size = max(p.value[which] * u.per_unit[which], 1)
    cdef double jump_variance = innovation * innovation * u.per_chi2 - variance, gain
    cdef bint precise = variance < u.identified_variance * size * size
    if precise or (fits and jump_variance > p.prior_variance[which]):
        gain = 1 - variance / (max(p.prior_variance[which], jump_variance) + variance)
        p.value[which] = clip(found - (1 - gain) * innovation * unit, 0, 1e3 * unit)
        if final:
            p.prior_variance[which] = u.inflation * gain * variance
    if final:
        p.prior_mean[which] = p.value[which]
    return precise and found > -0.2 * unit


cdef inline bint supplies_power(double load, double variance) noexcept nogil:
    """Whether a load, in its unit, is negative by three standard errors and more."""
    return load < -0.02 and (load + 0.02) * (load + 0.02) > 9 * variance


cdef inline void identify(
    Parameters* p, const Unknowns* u, const double* anchored, double* theta, const Regression* r,
    const Factors* f, const double* reduced, double variance, double floor, bint final, int n,
    int size,
) noexcept nogil:
    """Estimate the parameters, and put them in θ as offsets from those that ξ is `anchored` on.

    With the states eliminated, the last pivots are the parameters' information. Of two, the load
    is found first, with v_in free. Then v_in is found for that load, so that the pair explains
    the output even when the load is only being held.
    """
    cdef int last = size - 1, which = LINE if p.substituted else u.last
    cdef double information = f.pivot[last], score = reduced[last], coupling, found, dispersion
    cdef double excess = lack_of_fit(p, variance, final)
    cdef bint load_precise = True
    variance += excess * r.samples / 16  # unlike noise, a lack of fit does not average out
    if last > n:
        coupling = f.L[last][n]
        found = reduced[n] * f.inverse[n] - coupling * score * f.inverse[last]
        dispersion = f.inverse[n] + coupling * coupling * f.inverse[last]  # from Ω⁻¹'s diagonal
        load_precise = dispersion * u.joint_floor * r.Omega[n * padded(size) + n] < 1 and fuse(
            p, u, LOAD, anchored[LOAD] + found * u.unit[LOAD], variance * dispersion, False, final
        )
        theta[n] = (p.value[LOAD] - anchored[LOAD]) * u.per_unit[LOAD]
        information += coupling * coupling * f.pivot[n]
        score += coupling * (reduced[n] - f.pivot[n] * theta[n])
    dispersion = 1 / information
    found = anchored[which] + score * dispersion * u.unit[which]
    if final and which == LOAD and supplies_power(found * u.per_unit[LOAD], variance * dispersion):
        p.mismatch_count = min(p.mismatch_count + 8, 100)
    p.identified = dispersion * floor * r.Omega[last * padded(size) + last] < 1 and fuse(
        p, u, which, found, variance * dispersion, excess == 0, final
    ) and load_precise
    theta[last] = (p.value[which] - anchored[which]) * u.per_unit[which]

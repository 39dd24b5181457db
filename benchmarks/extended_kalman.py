"""An extended Kalman filter with AdaptiveGPEBO's unknowns, written by hand for a buck and a Ćuk.

Its vector is the state, the load's conductance, the duty's offset, 1/L and 1/C of each store, the
resistances and v_in. It steps the averaged model by the midpoint rule, with analytic Jacobians. The
sizes are constants for the compiler, and only the rows of the covariance that move are propagated.
"""

import numba
import numpy as np

from peers import on_stack

inline = numba.njit(inline="always", fastmath=True, error_model="numpy")
VALUES = {
    "buck": ("L", "C", "r_L", "r_C", "v_in"),
    "cuk": ("L1", "C1", "L2", "C2", "r_L1", "r_L2", "r_C2", "v_in"),
}


@inline
def _output(x, H, i, v, load, esr):
    """Return v_out, and put its slopes in H; the other arguments are places in x."""
    share = 1 / (1 + x[esr] * x[load])
    v_out = share * (x[v] + x[esr] * x[i])
    H[i], H[v] = share * x[esr], share
    H[load], H[esr] = -share * x[esr] * v_out, share * (x[i] - x[load] * v_out)
    return v_out


@inline
def _output_stage(x, J, f, H, v_out, drive, i, v, load, a, b, r, esr):
    """The rows of the last inductor and of the output capacitor."""
    volts, amperes = drive - x[r] * x[i] - v_out, x[i] - x[load] * v_out
    f[i], f[v] = x[a] * volts, x[b] * amperes
    J[i, i], J[i, v] = -x[a] * (x[r] + H[i]), -x[a] * H[v]
    J[i, load], J[i, esr], J[i, a], J[i, r] = -x[a] * H[load], -x[a] * H[esr], volts, -x[a] * x[i]
    J[v, i], J[v, v] = x[b] * (1 - x[load] * H[i]), -x[b] * x[load] * H[v]
    J[v, load], J[v, esr] = -x[b] * (v_out + x[load] * H[load]), -x[b] * x[load] * H[esr]
    J[v, b] = amperes


@inline
def _buck(x, u, f, J, H):
    d = u + x[3]
    _output_stage(x, J, f, H, _output(x, H, 0, 1, 2, 7), d * x[8], 0, 1, 2, 4, 5, 6, 7)
    J[0, 3], J[0, 8] = x[4] * x[8], x[4] * d


@inline
def _cuk(x, u, f, J, H):
    d = u + x[5]
    volts, amperes = x[13] - x[10] * x[0] - (1 - d) * x[1], (1 - d) * x[0] + d * x[2]
    f[0], f[1] = x[6] * volts, x[7] * amperes
    J[0, 0], J[0, 1], J[0, 5] = -x[6] * x[10], -x[6] * (1 - d), x[6] * x[1]
    J[0, 6], J[0, 10], J[0, 13] = volts, -x[6] * x[0], x[6]
    J[1, 0], J[1, 2], J[1, 5], J[1, 7] = x[7] * (1 - d), x[7] * d, x[7] * (x[2] - x[0]), amperes
    _output_stage(x, J, f, H, _output(x, H, 2, 3, 4, 12), -d * x[1], 2, 3, 4, 8, 9, 11, 12)
    J[2, 1], J[2, 5] = -x[8] * d, -x[8] * x[1]


def _compiled(law, n, size, esr):
    square, wide = size * size, n * size

    @numba.njit(fastmath=True, error_model="numpy")
    def run(start, prior, drift, noise, dt, u, y, out):
        x, middle, gain, H = on_stack(size), on_stack(size), on_stack(size), on_stack(size)
        f, P = on_stack(n), numba.carray(on_stack(square), (size, size))
        J, F = numba.carray(on_stack(wide), (n, size)), numba.carray(on_stack(wide), (n, size))
        FP = numba.carray(on_stack(wide), (n, size))
        P[:], J[:] = 0, 0
        for i in range(size):
            x[i], H[i], P[i, i] = start[i], 0, prior[i]
        for k in range(len(u)):
            innovation, seen = y[k] - _output(x, H, n - 2, n - 1, n, esr), (n - 2, n - 1, n, esr)
            for j in range(size):
                gain[j] = H[n - 2] * P[n - 2, j] + H[n - 1] * P[n - 1, j]
                gain[j] += H[n] * P[n, j] + H[esr] * P[esr, j]
            variance = noise
            for s in seen:
                variance += H[s] * gain[s]
            for i in range(size):
                weight = gain[i] / variance
                x[i] += weight * innovation
                middle[i] = x[i]
                for j in range(size):
                    P[i, j] -= weight * gain[j]
            law(x, u[k], f, J, H)
            for i in range(n):
                out[k, i] = x[i]
                middle[i] += dt / 2 * f[i]
            law(middle, u[k], f, J, H)
            for i in range(n):
                x[i] += dt * f[i]
                for j in range(size):
                    entry = 0.0
                    for s in range(n):
                        entry += J[i, s] * J[s, j]
                    F[i, j] = dt * (J[i, j] + dt / 2 * entry)
                F[i, i] += 1
                for j in range(size):
                    entry = 0.0
                    for s in range(size):
                        entry += F[i, s] * P[s, j]
                    FP[i, j] = entry
            for i in range(n):
                for j in range(i + 1):
                    entry = 0.0
                    for s in range(size):
                        entry += FP[i, s] * F[j, s]
                    P[i, j] = P[j, i] = entry
                for j in range(n, size):
                    P[i, j] = P[j, i] = FP[i, j]
            for i in range(n + 1):
                P[i, i] += drift[i]
        return np.array([x[i] for i in range(size)])

    return run


_FILTERS = {"buck": _compiled(_buck, 2, 9, 7), "cuk": _compiled(_cuk, 4, 14, 12)}


def filter_of(kind, values, rest, dt, noise, state_drift, load_drift):
    """Return a function of (u, y) that gives the states and the last values.

    It starts at the state `rest`. The drifts are standard deviations a sample, as shares.
    """
    names, load = VALUES[kind], 1 / values["r_load"]
    powers = np.array([-1 if name[0] in "LC" else 1 for name in names])
    own = np.array([values[name] for name in names], float) ** powers
    shares = [0.7 * {"L": 0.15, "C": 0.2, "r": 0.3, "v": 0.02}[name[0]] for name in names]
    start = np.r_[rest, load, 0, own]
    prior = np.r_[0.1 * rest, load / 2, 0.005, own * shares] ** 2
    drift = np.r_[state_drift * rest, load_drift * load] ** 2

    def run(u, y):
        states = np.empty((len(u), len(rest)))
        last = _FILTERS[kind](start, prior, drift, noise**2, dt, u, y, states)
        return states, dict(zip(names, last[-len(names) :] ** powers, strict=True))

    return run

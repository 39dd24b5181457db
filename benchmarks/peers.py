"""What an expert would write in place of pbcobs, for the paper's Ćuk."""

import control
import numba
import numpy as np
from filterpy.kalman import KalmanFilter
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import chebyshev, polynomial
from scipy.linalg import expm

NOISE, PRIOR, DRIFT = 1e-4, np.array([1.0, 400, 1, 400]), 1e-10


def period_maps(converter, duties, dt):
    """Return [A | b] for each duty."""
    model = converter.model()
    generators = np.zeros((len(duties), 5, 5))
    for generator, u in zip(generators, duties, strict=True):
        generator[:4, :4], generator[:4, 4] = model.dynamics(u)
    return expm(generators * dt)[:, :4]


def filterpy_loop(converter, u, y, dt):
    """Return a function that filters the samples, with every matrix computed beforehand."""
    maps = period_maps(converter, u, dt)
    rows = [
        (sample, M[:, :4].copy(), M[:, 4:].copy())
        for sample, M in zip(y.tolist(), maps, strict=True)
    ]
    one = np.ones((1, 1))

    def run():
        kf = KalmanFilter(dim_x=4, dim_z=1, dim_u=1)
        kf.H, kf.R, kf.P, kf.Q = np.eye(4)[3:], NOISE * one, np.diag(PRIOR), DRIFT * np.eye(4)
        for sample, F, B in rows:
            kf.update(sample)
            kf.predict(u=one, B=B, F=F)
        return kf.x_post[:, 0]

    return run


def polynomial_map(converter, dt, degree=5):
    """Return the coefficients of [A | b] in the duty, highest power first."""
    nodes = (chebyshev.chebpts1(degree + 1) + 1) / 2
    maps = period_maps(converter, nodes, dt).reshape(degree + 1, 20)
    return np.ascontiguousarray(polynomial.polyfit(nodes, maps, degree)[::-1])


@intrinsic
def on_stack(_context, size):
    """Reserve doubles on the stack, which LLVM can then keep in registers."""

    def generate(context, builder, _signature, _arguments):
        return cgutils.alloca_once(
            builder, context.get_data_type(numba.float64), size.literal_value
        )

    if isinstance(size, numba.types.IntegerLiteral):
        return numba.types.CPointer(numba.float64)(size), generate


@numba.njit(fastmath=True, error_model="numpy")
def numba_kalman(table, u, y, out):
    """The filter with its work arrays made once, before the loop."""
    x, moved, gain = np.empty(4), np.empty(4), np.empty(4)
    return _kalman(
        table, u, y, out, x, moved, gain, np.empty(20), np.empty((4, 4)), np.empty((4, 4))
    )


@numba.njit(fastmath=True, error_model="numpy")
def numba_kalman_in_registers(table, u, y, out):
    """The same filter with its work arrays on the stack, which takes a compiler intrinsic."""
    x, moved, gain = on_stack(4), on_stack(4), on_stack(4)
    P, AP = numba.carray(on_stack(16), (4, 4)), numba.carray(on_stack(16), (4, 4))
    return _kalman(table, u, y, out, x, moved, gain, on_stack(20), P, AP)


@numba.njit(inline="always")
def _kalman(table, u, y, out, x, moved, gain, M, P, AP):
    """Four states in scalar loops of fixed length, using C = (0, 0, 0, 1) and symmetry."""
    for i in range(4):
        x[i] = 0
        for j in range(4):
            P[i, j] = PRIOR[i] if i == j else 0
    for k in range(len(u)):
        inverse, innovation = 1 / (P[3, 3] + NOISE), y[k] - x[3]
        for i in range(4):
            gain[i] = P[i, 3]
        for i in range(4):
            x[i] += gain[i] * inverse * innovation
            out[k, i] = x[i]
            for j in range(4):
                P[i, j] -= gain[i] * inverse * gain[j]
        for i in range(20):
            value = table[0, i]
            for power in range(1, 6):
                value = value * u[k] + table[power, i]
            M[i] = value
        for i in range(4):
            value = M[5 * i + 4]
            for j in range(4):
                value += M[5 * i + j] * x[j]
                entry = 0.0
                for s in range(4):
                    entry += M[5 * i + s] * P[s, j]
                AP[i, j] = entry
            moved[i] = value
        for i in range(4):
            x[i] = moved[i]
            for j in range(i + 1):
                entry = DRIFT if i == j else 0.0
                for s in range(4):
                    entry += AP[i, s] * M[5 * j + s]
                P[i, j] = P[j, i] = entry
    return out


def control_loop(converter, reference, kp, ki, start, t):
    """Simulate the continuous full-state PI-PBC in python-control; return v_out."""
    p, rest = converter, converter.equilibrium(reference)
    s1, w1, s2, _ = rest.state.tolist()
    L1, L2, C1, C2, r1, r2, r, E = p.L1, p.L2, p.C1, p.C2, p.r_L1, p.r_L2, p.r_load, p.v_in

    def field(_t, x, _inputs, _params):
        i1, v1, i2, v2, integral = x.tolist()
        passive = w1 * (i1 - s1) + (s2 - s1) * (v1 - w1) - w1 * (i2 - s2)
        u = min(max(rest.duty - kp * passive - ki * integral, 0.0), 1.0)
        di1, di2 = (E - r1 * i1 - (1 - u) * v1) / L1, (-r2 * i2 - u * v1 - v2) / L2
        return [di1, ((1 - u) * i1 + u * i2) / C1, di2, (i2 - v2 / r) / C2, passive]

    loop = control.nlsys(field, None, states=5, inputs=0, outputs=5)
    response = control.input_output_response(
        loop, t, 0, [*start, 0], solve_ivp_method="LSODA", solve_ivp_kwargs={"rtol": 1e-6}
    )
    return response.states[3]

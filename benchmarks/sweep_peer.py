"""What an expert would write in place of `sweep`: a Numba loop over the cases of the paper's Ćuk.

Each case builds its plant's map, then runs the plant, a Kalman filter on the nominal model and
the PI-PBC. It knows that there are four states and one duty, and keeps only the figures.
"""

import numba
import numpy as np

from peers import DRIFT, NOISE, PRIOR, on_stack, polynomial_map

FIGURES = ("settling_time", "overshoot", "steady_error", "estimation_error")
STORAGE = ("L1", "C1", "L2", "C2")
DEGREE, TERMS = 5, 12  # of the map in the duty, and of the exponential's series

compiled = numba.njit(fastmath=True, error_model="numpy")
inlined = numba.njit(inline="always")


def numba_sweep(controller, cases, duration, noise, initial=(0, 0, 0, 0)):
    """Return the figures of a PIPBC's loop, for columns of L1, C1, L2, C2 and seed."""
    cuk, dt, reference = controller.converter, controller.dt, controller.reference
    model, rest = cuk.model(), cuk.equilibrium(reference)
    flow = np.zeros((2, 5, 5))
    flow[:, :4, :4], flow[:, :4, 4] = model.J - model.R, model.G @ model.E
    law = reference, rest.duty, float(controller.kp), float(controller.ki)
    figures = _cases(
        flow * dt,
        np.column_stack([cases[name] for name in STORAGE]),
        cases["seed"] % 2**32,
        polynomial_map(cuk, dt, DEGREE),
        (rest.state, model.J[1] @ rest.state, np.array(initial, float)),
        (*law, float(noise), dt),
        round(duration / dt),
    )
    return dict(zip(FIGURES, figures.T, strict=True))


@numba.njit(parallel=True)
def _cases(flow, storage, seeds, nominal, vectors, scalars, steps):
    figures = np.empty((len(storage), len(FIGURES)))
    for case in numba.prange(len(storage)):
        np.random.seed(seeds[case])  # noqa: NPY002  (Numba's own generator, one to a thread)
        _loop(_plant_map(flow, storage[case]), nominal, vectors, scalars, steps, figures[case])
    return figures


@compiled
def _plant_map(flow, storage):
    """Sum the series of exp(F₀ + u F₁) by powers of u; return [A | b], highest power first."""
    term, table = np.zeros((DEGREE + 1, 5, 5)), np.zeros((DEGREE + 1, 20))
    term[0] = np.eye(5)
    for order in range(1, TERMS + 1):
        following = np.zeros_like(term)
        for power in range(DEGREE + 1):
            for i in range(4):
                for j in range(5):
                    table[DEGREE - power, 5 * i + j] += term[power, i, j]
                    entry = 0.0
                    for s in range(5):
                        entry += flow[0, i, s] * term[power, s, j]
                        if power:
                            entry += flow[1, i, s] * term[power - 1, s, j]
                    following[power, i, j] = entry / (storage[i] * order)
        term = following
    return table


@compiled
def _loop(plant, nominal, vectors, scalars, steps, figures):
    target, G, initial = vectors
    reference, duty, kp, ki, noise, dt = scalars
    z, x, peak, miss = on_stack(4), on_stack(4), on_stack(4), on_stack(4)
    M, work, P, AP = on_stack(20), on_stack(4), on_stack(16), on_stack(16)
    for i in range(4):
        z[i], x[i], peak[i], miss[i] = initial[i], 0, 0, 0
        for j in range(4):
            P[4 * i + j] = PRIOR[i] if i == j else 0
    integral, overshoot, steady, settled, tail = 0.0, 0.0, 0.0, 0, steps - steps // 10
    for k in range(steps):
        _correct(x, P, z[3] + noise * np.random.standard_normal(), work)  # noqa: NPY002
        passive = 0.0
        for i in range(4):
            passive += G[i] * (x[i] - target[i])
            peak[i] = max(peak[i], abs(z[i]))
        integral += dt * passive
        u = min(max(duty - kp * passive - ki * integral, 0.0), 1.0)

        excess = z[3] / reference - 1
        overshoot = max(overshoot, excess)
        settled = k + 1 if abs(excess) > 0.01 else settled
        if k >= tail:
            steady = max(steady, abs(excess))
            for i in range(4):
                miss[i] = max(miss[i], abs(x[i] - z[i]))

        _advance(z, plant, u, M, work)
        _advance(x, nominal, u, M, work)
        _spread(P, M, AP)
    figures[0] = settled * dt  # the whole duration for never
    figures[1], figures[2], figures[3] = overshoot, steady, 0
    for i in range(4):
        figures[3] = max(figures[3], miss[i] / peak[i])


@inlined
def _correct(x, P, y, gain):
    """The Kalman filter's update, for C = (0, 0, 0, 1)."""
    inverse, innovation = 1 / (P[15] + NOISE), y - x[3]
    for i in range(4):
        gain[i] = P[4 * i + 3]
    for i in range(4):
        x[i] += gain[i] * inverse * innovation
        for j in range(4):
            P[4 * i + j] -= gain[i] * inverse * gain[j]


@inlined
def _advance(x, table, u, M, moved):
    """Take x through one period, leaving that period's [A | b] in M."""
    for i in range(20):
        value = table[0, i]
        for power in range(1, DEGREE + 1):
            value = value * u + table[power, i]
        M[i] = value
    for i in range(4):
        moved[i] = M[5 * i + 4]
        for j in range(4):
            moved[i] += M[5 * i + j] * x[j]
    for i in range(4):
        x[i] = moved[i]


@inlined
def _spread(P, M, AP):
    """P ← A P Aᵀ + Q, using symmetry."""
    for i in range(4):
        for j in range(4):
            entry = 0.0
            for s in range(4):
                entry += M[5 * i + s] * P[4 * s + j]
            AP[4 * i + j] = entry
    for i in range(4):
        for j in range(i + 1):
            entry = DRIFT if i == j else 0.0
            for s in range(4):
                entry += AP[4 * i + s] * M[5 * j + s]
            P[4 * i + j] = P[4 * j + i] = entry

"""The paper's continuous equations, misprints corrected, for its Ćuk in amperes and volts."""

import numpy as np
from scipy.integrate import solve_ivp

L1, L2, C1, C2, R1, R2, R, E = 10e-3, 10e-3, 22e-6, 22.9e-6, 1.7, 1.7, 20.0, 12.0
START = np.array([0.75, 15, -1.5, -18])
B = np.array([E / L1, 0, 0, 0])


def Lambda(u):
    return np.array(
        [
            [-R1 / L1, -(1 - u) / L1, 0, 0],
            [(1 - u) / C1, 0, u / C1, 0],
            [0, -u / L2, -R2 / L2, -1 / L2],
            [0, 0, 1 / C2, -1 / (R * C2)],
        ]
    )


def duty(t):
    return 0.6 + 0.1 * np.sin(1500 * t)


def adjugate(M):
    minors = [[np.delete(np.delete(M, i, 0), j, 1) for i in range(4)] for j in range(4)]
    return np.linalg.det(np.array(minors)) * (-1.0) ** np.add.outer(range(4), range(4))


def integrate(field, start, end):
    """Solve for a dict of arrays, given a function from such a dict to its derivative."""
    cuts = np.cumsum([np.size(value) for value in start.values()])[:-1]

    def unpack(flat):
        parts = zip(start.items(), np.split(flat, cuts), strict=True)
        return {name: part.reshape(np.shape(like)) for (name, like), part in parts}

    def pack(signals):
        return np.concatenate([np.ravel(signals[name]) for name in start])

    solution = solve_ivp(
        lambda t, flat: pack(field(t, unpack(flat))),
        (0, end),
        pack(start),
        method="DOP853",
        rtol=1e-10,
        atol=1e-14,
    )
    return unpack(solution.y[:, -1])


def gpebo(end, gamma, lam, law="drem", theta0=(0, 0, 0, 0)):
    """Return the plant's and the observer's signals at `end`, under `duty`."""

    def field(t, s):
        A, phi, error = Lambda(duty(t)), s["Phi"][3], s["x"][3] - s["xi"][3]
        Delta = np.linalg.det(s["Omega"])
        correction = {
            "drem": lambda: Delta * (adjugate(s["Omega"]) @ s["Y"] - Delta * s["theta"]),
            "output": lambda: phi * (error - phi @ s["theta"]),
            "filtered": lambda: s["Omega"] @ (s["Y"] - s["Omega"] @ s["theta"]),
        }[law]()
        return {
            "x": A @ s["x"] + B,
            "xi": A @ s["xi"] + B,
            "Phi": A @ s["Phi"],
            "Y": lam * (phi * error - s["Y"]),
            "Omega": lam * (np.outer(phi, phi) - s["Omega"]),
            "omega": -gamma * Delta**2 * s["omega"],
            "theta": gamma * correction,
        }

    zero = np.zeros(4)
    start = {"x": START, "xi": zero, "Phi": np.eye(4), "Y": zero, "Omega": np.zeros((4, 4))}
    return integrate(field, {**start, "omega": 1.0, "theta": np.array(theta0)}, end)

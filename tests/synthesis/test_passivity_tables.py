"""The law's tables, against SciPy's Riccati solver on the reference plant's tangent."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from pbcobs.synthesis.passivity.plan import CAUTIOUS, FAST, nodes_of
from reference.circuits import Plant
from reference.designs import board


def tangent(b, values, ratio):
    """Return the derivative of a period's change and of its mean output, by the state and duty."""
    plant = Plant(b.kind, values, pwm="center")

    def residual(point):
        plant.z = point[:-1]
        plant.step(point[-1], b.dt)
        return np.r_[
            plant.z - point[:-1], plant.mean - np.sign(b.reference) * ratio * values["v_in"]
        ]

    rest = b.converter.equilibrium(b.reference)
    point = np.r_[rest.state, rest.duty]
    for _ in range(8):
        J = (
            np.transpose(
                [residual(point + h) - residual(point - h) for h in 1e-5 * np.eye(len(point))]
            )
            / 2e-5
        )
        point = point - np.linalg.solve(J, residual(point))
    return J


@pytest.mark.parametrize("which", [CAUTIOUS, FAST], ids=["cautious", "fast"])
@pytest.mark.parametrize("name", ["twist_buck", "hv_boost", "fast_cuk"])
def test_the_gains_are_the_optimal_ones(name, which):
    b = board(name)
    plan = b.regulator(method="passivity", protection=False).controller._plan
    nodes, weights = nodes_of(plan.spec), plan.members(2)["sets"][which]
    for node, load in (2, 0), (3, 2):
        r_load = 1 / (1 / b.r_load + nodes.loads[load])
        J = tangent(b, b.values | {"r_load": r_load}, nodes.ratios[node])
        n = len(J) - 1
        A, B, C, D = np.eye(n) + J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:]
        on_output = weights["rule"][0]
        Q = np.diag(weights["state"]) + on_output * C.T @ C
        R, S = weights["effort"] + on_output * D.T @ D, on_output * C.T @ D
        P = solve_discrete_are(A, B, Q, R, s=S)
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)[0]

        newton, gain = plan.tables(which, delay=0)["law"][node, load, 0, :-1].reshape(2, -1)
        assert newton @ J == pytest.approx(np.eye(n + 1)[n], abs=1e-3)
        assert gain @ J == pytest.approx([*K, 1], rel=0.01)

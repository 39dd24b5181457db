"""A converter of any size: a buck into an LC ladder, with further switches that tap it."""

import dataclasses

import numpy as np
from scipy.linalg import expm

import pbcobs


@dataclasses.dataclass(frozen=True)
class Ladder(pbcobs.Topology):
    n: int
    m: int = 1

    def model(self):
        n, m = self.n, self.m
        J, R, G = np.zeros((m + 1, n, n)), np.zeros((m + 1, n, n)), np.zeros((m + 1, n, 1))
        J[0] = np.eye(n, k=-1) - np.eye(n, k=1)
        R[0] = np.diag([0.02] * (n - 1) + [0.5])
        G[1, 0] = 1
        for switch in range(2, m + 1):
            R[switch, switch % n, switch % n] = 0.2
        return pbcobs.PortHamiltonian(
            J=J,
            R=R,
            G=G,
            E=[24],
            Q=np.diag(3e3 * (1 + 0.05 * np.arange(n))),
            states=[f"z{i}" for i in range(n)],
            outputs={"v_out": np.eye(n)[-1]},
        )


def record(ladder, count, dt):
    """Return random duties, and the states that SciPy's expm gives for them."""
    rng, model, n = np.random.default_rng(ladder.n), ladder.model(), ladder.n
    levels = rng.uniform(0.2, 0.8, (16, ladder.m))
    maps = [expm(dt * np.pad(np.column_stack(model.dynamics(u)), ((0, 1), (0, 0)))) for u in levels]
    picks, z, states = rng.integers(0, 16, count), np.append(rng.uniform(-5, 5, n), 1), []
    for pick in picks:
        states.append(z[:n])
        z = maps[pick] @ z
    return levels[picks], np.array(states)

"""Converters with several duties, from Kirchhoff's laws. They share no code with pbcobs."""

import dataclasses
import itertools

import numpy as np
from scipy.linalg import expm

import pbcobs

PHASES = -2 * np.pi / 3 * np.arange(3)


class ThreePhase:
    """A bridge in abc coordinates. Each leg's duty holds for a period, while the grid turns."""

    def __init__(self, **values):
        self.values, self.t = values, 0.0
        self.i, self.v_out = np.zeros(3), np.sqrt(3) * values["v_in"]  # as its diodes leave it

    @property
    def omega(self):
        return 2 * np.pi * self.values["frequency"]

    @property
    def samples(self):
        angle = self.omega * self.t + PHASES
        i_d, i_q = 2 / 3 * self.i @ np.cos(angle), -2 / 3 * self.i @ np.sin(angle)
        return {"v_out": self.v_out, "i_d": i_d, "i_q": i_q}

    @property
    def power(self):
        """What the grid supplies at this instant."""
        return self.values["v_in"] * np.cos(self.omega * self.t + PHASES) @ self.i

    def step(self, u, dt):
        p, angle = self.values, self.omega * (self.t + dt / 2) + PHASES
        wanted = (u[0] * np.cos(angle) - u[1] * np.sin(angle)) / np.sqrt(3)
        legs = np.clip(0.5 + wanted - (wanted.max() + wanted.min()) / 2, 0, 1)

        def slope(t, x):
            grid = p["v_in"] * np.cos(self.omega * t + PHASES)
            across = grid - p["r_L"] * x[:3] - (legs - legs.mean()) * x[3]
            return np.append(across / p["L"], (legs @ x[:3] - x[3] / p["r_load"]) / p["C"])

        x = np.append(self.i, self.v_out)
        x = x + dt * slope(self.t + dt / 2, x + dt / 2 * slope(self.t, x))
        self.i, self.v_out, self.t = x[:3], x[3], self.t + dt
        return self.samples


class Switched:
    """Synchronous switches with centred pulses. A subclass has `laws`, `names` and `shifts`."""

    def __init__(self, **values):
        self.values, self.z, self._maps = values, np.zeros(len(self.names) - 1), {}
        self.samples = dict.fromkeys(self.names, 0.0)

    def _system(self, on):
        """Return the slopes of the state, of 1 and of each signal's integral; and the signals."""
        if (key := (*on, *self.values.values())) not in self._maps:
            n = len(self.z)
            at = np.array([self.laws(z, on, **self.values) for z in np.eye(n + 1)[:, :n]]).T
            rows = np.c_[at[:, :n] - at[:, n:], at[:, n]]  # the slopes, and then v_out
            signals = np.vstack([np.eye(n, n + 1), rows[n]])
            M = np.zeros((2 * n + 2, 2 * n + 2))
            M[:n, : n + 1], M[n + 1 :, : n + 1] = rows[:n], signals
            self._maps = dict(list(self._maps.items())[-8:]) | {key: (M, signals)}
        return self._maps[key]

    def step(self, u, dt):
        """Advance a period, and return the means over it."""
        middles, n = 0.5 + np.array(self.shifts), len(self.z)
        edges = np.unique(np.r_[0, 1, (middles - u / 2) % 1, (middles + u / 2) % 1])
        x = np.r_[self.z, 1, np.zeros(n + 1)]
        for start, end in itertools.pairwise(edges):
            on = np.abs(((start + end) / 2 - middles + 0.5) % 1 - 0.5) < u / 2
            M, signals = self._system(on.tolist())
            x = expm(M * (end - start) * dt) @ x
        self.z, self.samples = x[:n], dict(zip(self.names, signals @ x[: n + 1], strict=True))
        return dict(zip(self.names, x[n + 1 :] / dt, strict=True))


class TwoPhaseBuck(Switched):
    names, shifts = ("i_L1", "i_L2", "v_C", "v_out"), (0, 0.5)

    @staticmethod
    def laws(z, on, L1, L2, C, r_load, v_in, r_L1, r_L2, r_C, **_):
        i1, i2, v = z
        v_out = (v + r_C * (i1 + i2)) / (1 + r_C / r_load)
        first, second = on[0] * v_in - r_L1 * i1 - v_out, on[1] * v_in - r_L2 * i2 - v_out
        return first / L1, second / L2, (i1 + i2 - v_out / r_load) / C, v_out


class BuckBoost(Switched):
    names, shifts = ("i_L", "v_C", "v_out"), (0, 0)

    @staticmethod
    def laws(z, on, L, C, r_load, v_in, r_L, r_C, r_on):
        (i, v), passed = z, 1 - on[1]
        v_out = (v + r_C * passed * i) / (1 + r_C / r_load)
        across = on[0] * v_in - (r_L + 2 * r_on) * i - passed * v_out
        return across / L, (passed * i - v_out / r_load) / C, v_out


def run(plant, step, measure, dt, duration, change=lambda t: {}, noise=0.0):
    """Close the loop a period late, and return each signal's mean in each period.

    `step(samples, v_in)` gives the duties. The gates are off until the first.
    """
    rng, rows, duties = np.random.default_rng(0), [], None
    for k in range(round(duration / dt)):
        plant.values.update(change(k * dt))
        y = [plant.samples[name] for name in measure] + noise * rng.normal(size=len(measure))
        following = step(y, plant.values["v_in"])
        rows.append(dict(plant.samples) if duties is None else plant.step(np.array(duties), dt))
        rows[-1] = rows[-1] | {"t": k * dt, "u_1": following[0], "u_2": following[1]}
        duties = following
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@dataclasses.dataclass(frozen=True)
class TwoPhaseBoost(pbcobs.Topology):
    """Unlike phases, with no rule of their own."""

    L1: float = 100e-6
    L2: float = 120e-6
    C: float = 220e-6
    r_L1: float = 0.06
    r_L2: float = 0.1
    r_load: float = 8
    v_in: float = 12

    def model(self):
        first, second = np.zeros((2, 3, 3))
        first[0, 2], first[2, 0], second[1, 2], second[2, 1] = 1, -1, 1, -1
        return pbcobs.PortHamiltonian(
            J=[-first - second, first, second],
            G=[[1, 1, 0], [0, 0, 0], [0, 0, 0]],
            R=np.diag([self.r_L1, self.r_L2, 1 / self.r_load]),
            Q=np.diag([1 / self.L1, 1 / self.L2, 1 / self.C]),
            E=[self.v_in],
            states=("i_L1", "i_L2", "v_C"),
            outputs={"v_out": [0, 0, 1], "i_difference": [1, -1, 0]},
        )


@dataclasses.dataclass(frozen=True)
class SharingBoost(TwoPhaseBoost):
    """The first phase carries `share` of the input's current."""

    def share(self, power):
        return 0.5

    def equilibrium(self, reference):
        power = reference**2 / self.r_load
        shares, r = np.array([self.share(power), 1 - self.share(power)]), [self.r_L1, self.r_L2]
        total = min(np.roots([shares**2 @ r, -self.v_in, power]).real)
        duties = 1 - (self.v_in - r * shares * total) / reference
        return pbcobs.Equilibrium(np.r_[shares * total, reference], duties)


@dataclasses.dataclass(frozen=True)
class SheddingBoost(SharingBoost):
    """The second phase comes in gradually with the load, so no sum of the states is constant."""

    def share(self, power):
        return 0.5 + 0.5 / (1 + power / 50)

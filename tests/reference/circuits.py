"""The four converters from Kirchhoff's laws, node by node, integrated with SciPy's expm.

Each function gives dz/dt and v_out with the main switch on or off.
"""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm

NAMES = ("buck", "boost", "cuk", "quadratic")
PARASITICS = ("r_L", "r_C", "r_L1", "r_L2", "r_C2", "r_on", "v_diode")

# For averaged runs in whose transients a diode's current goes negative.
dips = pytest.mark.filterwarnings("ignore:the plant's transient")


def _output_node(current, v_C, esr, r_load):
    """Return v_out and the capacitor's current, from KCL at the output."""
    v_out = (v_C + esr * current) / (1 + esr / r_load)
    return v_out, current - v_out / r_load


def buck(p, z, on):
    i, v = z
    v_out, i_C = _output_node(i, v, p.r_C, p.r_load)
    node = p.v_in - p.r_on * i if on else -p.v_diode
    return [(node - p.r_L * i - v_out) / p.L, i_C / p.C], v_out


def boost(p, z, on):
    i, v = z
    v_out, i_C = _output_node(0 if on else i, v, p.r_C, p.r_load)
    node = p.r_on * i if on else v_out + p.v_diode
    return [(p.v_in - p.r_L * i - node) / p.L, i_C / p.C], v_out


def cuk(p, z, on):
    i1, v1, i2, v2 = z
    v_out, i_C2 = _output_node(i2, v2, p.r_C2, p.r_load)
    left = p.r_on * (i1 - i2) if on else p.v_diode + v1
    right = left - v1
    di1 = (p.v_in - p.r_L1 * i1 - left) / p.L1
    di2 = (right - p.r_L2 * i2 - v_out) / p.L2
    return [di1, (i2 if on else i1) / p.C1, di2, i_C2 / p.C2], v_out


def quadratic(p, z, on):
    i1, v1, i2, v2 = z
    v_out, i_C2 = _output_node(0 if on else i2, v2, p.r_C2, p.r_load)
    drain = p.r_on * (i1 + i2) if on else v_out + p.v_diode
    anodes = p.v_diode + (drain if on else v1)
    di1 = (p.v_in - p.r_L1 * i1 - anodes) / p.L1
    di2 = (v1 - p.r_L2 * i2 - drain) / p.L2
    return [di1, ((0 if on else i1) - i2) / p.C1, di2, i_C2 / p.C2], v_out


LAWS = {"buck": buck, "boost": boost, "cuk": cuk, "quadratic": quadratic}


class Plant:
    """A converter that is stepped a period at a time; `law` may be any function like the above."""

    def __init__(self, law, values, state=None, pwm=None, n=None):
        self.law = LAWS.get(law, law)
        self.values = {**dict.fromkeys(PARASITICS, 0.0), **values}
        self.n = n or (2 if "L" in values else 4)
        self.z = np.zeros(self.n) if state is None else np.array(state, float)
        self.pwm, self.switch, self.mean = pwm, 0.0, np.nan
        self.change()

    def change(self, **values):
        self.values.update(values)
        self._off, self._on = (self._affine(on) for on in (False, True))

    def _affine(self, on):
        """Probe the linear law for the matrix that moves (z, ∫v_out, 1)."""
        p, n = SimpleNamespace(**self.values), self.n
        origin = np.append(*self.law(p, np.zeros(n), on))
        size = 2.0**20  # far larger than the sources, so that subtracting them costs no digits
        M = np.zeros((n + 2, n + 2))
        M[:-1, -1] = origin
        for j in range(n):
            M[:-1, j] = (np.append(*self.law(p, size * np.eye(n)[j], on)) - origin) / size
        return M

    def matrix(self, u):
        return u * self._on + (1 - u) * self._off

    def derivative(self, z, u):
        return self.matrix(u)[: self.n] @ np.concatenate([z, (0, 1)])

    @property
    def v_out(self):
        return float(self.matrix(self.switch)[self.n, : self.n] @ self.z)

    def step(self, u, dt):
        intervals = {
            None: [(u, 1)],
            "trailing": [(1, u), (0, 1 - u)],
            "leading": [(0, 1 - u), (1, u)],
            "center": [(0, (1 - u) / 2), (1, u), (0, (1 - u) / 2)],
        }[self.pwm]
        x = np.concatenate([self.z, (0, 1)])
        for switch, share in intervals:
            if share > 0:
                x, self.switch = expm(self.matrix(switch) * share * dt) @ x, switch
        self.z, self.mean = x[: self.n], x[self.n] / dt

    def record(self, duties, dt, v_in=None):
        """Return the states and v_out at each sample, taken before that row's duty."""
        states, samples = [], []
        for k, (u, h) in enumerate(zip(duties, np.broadcast_to(dt, len(duties)), strict=True)):
            states.append(self.z)
            samples.append(self.v_out)
            if v_in is not None:
                self.change(v_in=v_in[k])
            self.step(u, h)
        return np.array(states), np.array(samples)


def varying_duty(count, centre=0.5, seed=0):
    wander = np.random.default_rng(seed).uniform(-0.05, 0.05, count)
    return centre + 0.15 * np.sin(np.arange(count) / 37) + wander


def relative_error(estimates, states):
    """Return the worst error at each sample, each state against its own peak."""
    return (np.abs(estimates - states) / np.abs(states).max(axis=0)).max(axis=1)


def converged_error(run):
    """Return a simulation's worst estimation error from convergence on.

    Its last error would prove nothing: once the converter's transients have died out, a model
    that ignores the samples is right too. So is one that starts in the plant's state.
    """
    return run.estimation_error()[run.t >= run.converged_at].max()


def random_design(name, rng):
    """Size a converter as a designer would, from 10 kHz to 2 MHz and 3 V to 800 V."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    dt, v_in, u = 1 / between(1e4, 2e6), between(3, 800), rng.uniform(0.3, 0.7)
    gain = {"buck": u, "boost": 1 / (1 - u), "cuk": u / (1 - u), "quadratic": (1 - u) ** -2}[name]
    v_out, power = gain * v_in, between(1, 5000)
    r_load, i_in, i_out = v_out**2 / power, power / v_in, power / v_out

    def inductor(volts, amperes):
        return volts * u * dt / (between(0.05, 0.5) * amperes), between(
            2e-3, 3e-2
        ) * power / amperes**2

    def capacitor(volts, amperes):
        return amperes * u * dt / (between(0.002, 0.05) * volts)

    values = {"r_load": r_load, "v_in": v_in, "r_on": between(1e-4, 1e-2) * v_in / (i_in + i_out)}
    esr = between(1e-4, 5e-3) * r_load
    if name in ("buck", "boost"):
        L, r_L = inductor(v_in - v_out, i_out) if name == "buck" else inductor(v_in, i_in)
        values.update(L=L, r_L=r_L, C=capacitor(v_out, i_out), r_C=esr)
    else:
        v_mid, i_mid = v_in / (1 - u), i_out if name == "cuk" else i_out / (1 - u)
        L1, r_L1 = inductor(v_in, i_in)
        L2, r_L2 = inductor(v_in if name == "cuk" else v_mid, i_mid)
        values.update(L1=L1, r_L1=r_L1, L2=L2, r_L2=r_L2, r_C2=esr)
        values.update(C1=capacitor(v_mid, i_mid), C2=capacitor(v_out, i_out))
    return values, dt, u


@functools.cache
def _two_way(cls):
    def model(self):
        model = cls.model(self)
        model.diodes = {}
        return model

    name = f"TwoWay{cls.__name__}"
    globals()[name] = type(name, (cls,), {"model": model, "__module__": __name__})  # for pickle
    return globals()[name]


def two_way(converter):
    """Return a converter whose diodes never block, as those of `Plant` do not."""
    return _two_way(type(converter))(**converter.parameters)

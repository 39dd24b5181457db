"""An unknown constant power, on switched plants that SciPy integrates from Kirchhoff's laws."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pbcobs

DT, ESR = 20e-6, 0.05
BOARDS = {  # the values, the reference and a power
    "buck": (dict(L=220e-6, C=100e-6, r_L=0.1, r_C=ESR, r_load=math.inf, v_in=24), 12, 20),
    "boost": (dict(L=470e-6, C=100e-6, r_L=0.3, r_C=ESR, r_load=100, v_in=12), 24, 25),
}


def kirchhoff(name, state, on, power):
    """Return the state's derivative, and the output behind the capacitor's ESR."""
    p, (i, v_C) = BOARDS[name][0], state
    fed = i if name == "buck" or not on else 0.0
    free, divider = v_C + ESR * fed, 1 + ESR / p["r_load"]
    v = (free + math.sqrt(free**2 - 4 * divider * ESR * power)) / (2 * divider)
    across = p["v_in"] * on - v if name == "buck" else p["v_in"] - v * (not on)
    return [(across - p["r_L"] * i) / p["L"], (fed - v / p["r_load"] - power / v) / p["C"]], v


def closed_loop(name, regulator):
    """Step the power from half to full; return the last state and sample."""
    _, reference, full = BOARDS[name]
    state, duty, noise = np.array([1.0, reference]), regulator.duty, np.random.default_rng(0)
    for k in range(1200):
        power = full if k >= 400 else full / 2
        sampled, v_out = state, kirchhoff(name, state, False, power)[1]
        coming = regulator.step(v_out + noise.normal(0, 0.002))
        for on, share in ((False, (1 - duty) / 2), (True, duty), (False, (1 - duty) / 2)):
            field = lambda _, z, *given: kirchhoff(name, z, *given)[0]  # noqa: E731
            span = dict(t_span=(0, share * DT + 1e-15), first_step=share * DT + 1e-15)
            state = solve_ivp(field, y0=state, args=(on, power), **span).y[:, -1]
        duty = coming
    return sampled, v_out


def regulator_for(name, kind=pbcobs.TrackingGPEBO, **options):
    values, reference, _ = BOARDS[name]
    converter = pbcobs.topology(name, **values)
    observer = kind(converter, DT, unknown="p_load", pwm="center", **options)
    law = pbcobs.PIPBC(converter, DT, reference, limits=(0, 0.9))
    return pbcobs.Regulator(law, observer, delay=1)


class Reporting(pbcobs.TrackingGPEBO):
    @property
    def parameters(self):
        return super().parameters


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize(
    ("kind", "options", "share"),
    [
        (pbcobs.TrackingGPEBO, {}, 0.005),
        (Reporting, {}, 0.005),
        (pbcobs.AdaptiveGPEBO, {"tolerances": {"L": 0.2, "C": 0.2}}, 0.1),
    ],
)
def test_the_power_and_the_current_are_found_and_the_output_held(name, kind, options, share):
    regulator = regulator_for(name, kind, **options)
    state, v_out = closed_loop(name, regulator)
    assert regulator.observer.parameters["p_load"] == pytest.approx(BOARDS[name][2], rel=share)
    assert regulator.estimate[0] == pytest.approx(state[0], rel=share)
    assert v_out == pytest.approx(BOARDS[name][1], rel=0.01)


@pytest.mark.parametrize("unknown", ["p_load", ("v_in", "p_load")])
def test_a_negative_output_from_rest(cuk, unknown):
    converter = cuk.replace(r_load=40)
    observer = pbcobs.TrackingGPEBO(converter, DT, unknown=unknown, measure=("v_out", "i_L1"))
    law = pbcobs.PIPBC(converter, DT, -15, limits=(0, 0.9))
    run = pbcobs.simulate(converter, law, observer, duration=0.1, p_load=4)
    assert run.parameters["p_load"][-1] == pytest.approx(4, rel=1e-3)
    assert run["v_out"][-1] == pytest.approx(-15, rel=1e-3)


@pytest.mark.parametrize("kind", [pbcobs.TrackingGPEBO, pbcobs.AdaptiveGPEBO])
def test_a_pickle_carries_on_alike(kind):
    regulator, samples = regulator_for("boost", kind), 24 + np.sin(np.arange(600) / 9)
    for y in samples[:500]:
        regulator.step(y)
    twin = pickle.loads(pickle.dumps(regulator))
    assert [twin.step(y) for y in samples[500:]] == [regulator.step(y) for y in samples[500:]]


@pytest.mark.parametrize("kind", [pbcobs.TrackingGPEBO, pbcobs.AdaptiveGPEBO])
def test_what_cannot_be_done_says_why(kind, cuk, tmp_path):
    with pytest.raises(ValueError, match="not both"):
        kind(cuk, DT, unknown=("p_load", "r_load"))
    with pytest.raises(ValueError, match="p_load cannot be exported"):
        pbcobs.export_c(kind(cuk, DT, unknown="p_load"), tmp_path)

"""A source and references that vary in time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pbcobs
from pbcobs import Event

BUCK, DT = pbcobs.example("buck", r_C=0, r_on=0, v_diode=0), 10e-6


def line(t):
    return 24 + 6 * np.sin(2000 * t)


def test_the_source_drives_the_plant():
    law = pbcobs.PI(DT, 12, kp=0, ki=0, limits=(0.5, 1))
    found = pbcobs.simulate(BUCK, law, duration=5e-3, v_in=line)

    def slope(t, z):  # the source holds for a period, which is to be late by half of one
        across = 0.5 * line(t - DT / 2) - BUCK.r_L * z[0] - z[1]
        return across / BUCK.L, (z[0] - z[1] / BUCK.r_load) / BUCK.C

    true = solve_ivp(slope, (0, 5e-3), [0, 0], t_eval=found.t, rtol=1e-9, atol=1e-9).y.T
    assert found.state == pytest.approx(true, abs=1e-3)
    as_array = pbcobs.simulate(BUCK, law, duration=5e-3, v_in=line(found.t))
    assert as_array.state == pytest.approx(found.state, abs=1e-12)


@pytest.mark.parametrize("method", [None, "linear", "passivity"])
def test_a_loop_follows_a_reference_that_glides(method):
    def glide(t):
        return np.interp(t, [0.03, 0.13], [12, 8])

    loop = [pbcobs.PIPBC(BUCK, DT, 5)]
    if method:
        regulator = pbcobs.design(BUCK, DT, 12, method=method)
        loop = regulator.controller, regulator.observer
    found = pbcobs.simulate(BUCK, *loop, duration=0.4, reference=glide, every=7)
    assert found.reference == pytest.approx(glide(found.t))
    assert found["v_out"][found.t > 0.03] == pytest.approx(
        found.reference[found.t > 0.03], rel=0.02
    )
    assert loop[0].reference in (5, 12)


def test_references_vary_by_name():
    rectifier = pbcobs.example("rectifier")
    law = pbcobs.PIPBC(rectifier, 50e-6, {"v_out": 800, "i_q": 0})
    found = pbcobs.simulate(rectifier, law, duration=0.5, reference={"i_q": lambda t: 20 * t})
    assert found.state[-1, 1:] == pytest.approx([10, 800], rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"v_in": np.ones(5)}, "each of the run's 100 periods"),
        ({"v_in": lambda t: np.nan}, "v_in at 0 s"),
        ({"reference": lambda t: 12 + 1e5 * t}, "unreachable"),
        ({"reference": {"i_x": 1}}, "i_x"),
        ({"v_in": line, "events": [Event(0, v_in=20)]}, "an event cannot change"),
        ({"reference": 9, "events": [Event(0, reference=8)]}, "an event cannot change"),
    ],
)
def test_a_bad_profile_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.simulate(BUCK, pbcobs.PIPBC(BUCK, DT, 12), duration=1e-3, **options)


def test_a_sweep_takes_none():
    with pytest.raises(TypeError, match="no v_in in time"):
        pbcobs.sweep(BUCK, pbcobs.PIPBC(BUCK, DT, 12), duration=1e-3, v_in=line)

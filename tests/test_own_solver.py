"""A topology's own equilibrium solver is the one that counts, whichever root it picks."""

import math
import re

import numpy as np
import pytest

import pbcobs
from reference.firmware import STRICT, needs_cc, run

DT, V_IN, R_L, R_LOAD, V_OUT = 10e-6, 12.0, 1.0, 25.0, 28.0
VALUES = dict(L=1e-3, C=100e-6, v_in=V_IN, r_L=R_L, r_load=R_LOAD)


def off_time(v_out=V_OUT, r_load=R_LOAD, v_in=V_IN):
    """The smaller root of v_in = w v_out + r_L v_out / (w r_load), which has the more loss."""
    return (v_in - math.sqrt(v_in**2 - 4 * v_out**2 * R_L / r_load)) / (2 * v_out)


class Wasteful(type(pbcobs.example("boost"))):
    def equilibrium(self, reference):
        return self.steady_state(1 - off_time(reference, self.r_load, self.v_in))


BOOST = Wasteful(**VALUES)
CAUSE = rf"Wasteful\.equilibrium\(28\) gives the duty {1 - off_time():.4f}, .* high-loss branch"


@pytest.mark.parametrize(
    ("unknown", "r_load", "options"),
    [
        ((), R_LOAD, {}),
        ("r_load", 27.0, {}),
        ((), R_LOAD, {"reference": lambda t: max(V_OUT, 29 - 100 * t), "measure_v_in": True}),
    ],
)
def test_a_pipbc_holds_the_other_root(unknown, r_load, options):
    pair = pbcobs.PIPBC(BOOST, DT, V_OUT), pbcobs.TrackingGPEBO(BOOST, DT, unknown=unknown)
    loop = pbcobs.simulate(BOOST.replace(r_load=r_load), *pair, duration=0.2, **options)
    w = off_time(r_load=r_load)
    np.testing.assert_allclose(loop.state[-1], [V_OUT / r_load / w, V_OUT], rtol=1e-3)
    assert loop.duty[-1] == pytest.approx(1 - w, rel=1e-3)


@needs_cc
def test_the_export_holds_it_too_and_states_that_branchs_range(tmp_path):
    law = pbcobs.PIPBC(BOOST, DT, V_OUT, limits=(0, 0.95))
    regulator = pbcobs.Regulator(law, pbcobs.GPEBO(BOOST, DT))
    header, source, replay = pbcobs.export_c(regulator, tmp_path, dtype="float64", replay=True)
    run("cc", *STRICT, source, replay, "-o", tmp_path / "replay")
    run(tmp_path / "replay")
    ends = re.findall(r"#define \w+_(?:LOW|HIGH)EST (\S+)", header.read_text())
    expected = V_IN / (0.05 + R_L / R_LOAD / 0.05), V_IN / 2 * math.sqrt(R_LOAD / R_L)
    assert list(map(float, ends)) == pytest.approx(expected)


@pytest.mark.parametrize("limits", [None, (0, 0.85), (0, 0.95)])
@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_a_design_refuses_it_with_the_cause(method, limits):
    with pytest.raises(ValueError, match=CAUSE):
        pbcobs.design(BOOST, DT, V_OUT, method=method, limits=limits)


def test_so_do_the_protection_the_limits_and_check():
    law = pbcobs.PIPBC(BOOST, DT, V_OUT)
    with pytest.raises(ValueError, match=f"{CAUSE}.*The protection"):
        pbcobs.Regulator(law, pbcobs.GPEBO(BOOST, DT), protection=True)
    with pytest.raises(ValueError, match=f"{CAUSE}.*outside the limits"):
        pbcobs.PIPBC(BOOST, DT, V_OUT, limits=(0, 0.8))
    assert re.search(CAUSE, pbcobs.check(BOOST, reference=V_OUT, dt=DT).failures["equilibrium"])


def test_a_solver_that_returns_only_the_duty_is_told_what_to_return():
    class Terse(type(pbcobs.example("boost"))):
        def equilibrium(self, reference):
            return 1 - self.v_in / reference

    cause = r"Terse\.equilibrium must return an Equilibrium, such as self\.steady_state"
    with pytest.raises(TypeError, match=cause):
        pbcobs.PIPBC(Terse(**VALUES), DT, V_OUT)
    assert re.search(cause, str(pbcobs.check(Terse(**VALUES), reference=V_OUT)))

"""Shifted carriers, against an independent plant and against ngspice."""

import shutil
import subprocess

import numpy as np
import pytest

import pbcobs
from pbcobs.netlists.converter import locate, revived, stage_of
from reference.several import TwoPhaseBuck

BUCK, DT = pbcobs.example("interleaved_buck"), 4e-6


class Held(pbcobs.Controller):
    def __init__(self, dt, duties):
        super().__init__(dt, 1.0)
        self.duties = duties

    def step(self, state):
        return self.duties


def test_an_observer_that_is_told_the_scheme_is_exact_and_one_that_averages_is_not():
    plant, duties = TwoPhaseBuck(**BUCK.parameters), np.random.default_rng(0).uniform(size=(60, 2))
    exact, averaged = (pbcobs.Emulator(BUCK, DT, pwm=pwm) for pwm in ("center", None))
    for u in duties:
        plant.step(u, DT)
        assert exact.predict(u) == pytest.approx(plant.z, rel=1e-10)
        averaged.predict(u)
    assert 1e-6 < np.abs(averaged.estimate / plant.z - 1).max() < 1e-3  # centred: near the mean


@pytest.mark.parametrize(("pwm", "duties"), [("trailing", [0.3, 0.7]), ("leading", [0.8, 0.2])])
def test_each_scheme_is_late_by_the_shift(pwm, duties):
    plant = TwoPhaseBuck(**BUCK.parameters)
    plant.shifts = np.array([0, 0.5]) + (1 - np.array(duties)) / 2 * (1 if pwm == "leading" else -1)
    found = pbcobs.simulate(BUCK, Held(DT, duties), duration=21 * DT, pwm=pwm)
    means = [plant.step(np.array(duties), DT)["v_out"] for _ in range(20)]
    assert found.state[20] == pytest.approx(plant.z, rel=1e-10)
    assert found.mean_output[:20] == pytest.approx(means, rel=1e-9)


def test_the_dead_time_of_a_late_phase_shortens_its_pulse():
    late = pbcobs.simulate(
        BUCK, Held(DT, [0.22] * 2), duration=0.01, pwm="center", dead_time=0.01 * DT
    )
    short = pbcobs.simulate(BUCK, Held(DT, [0.21] * 2), duration=0.01, pwm="center")
    assert late.state[-1] == pytest.approx(short.state[-1], rel=5e-3)


def test_a_netlists_shifts_are_read_and_those_of_an_old_pickle_are_even():
    converter = pbcobs.from_netlist("two_phase_buck")
    assert converter.model().shifts == (0, 0.5)
    old = stage_of(converter).to_json().replace("[0.0, 0.5]", "true")
    assert '"staggered": true' in old
    assert revived(old, converter.parameters).model().shifts == (0, 0.5)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(("late", "duty"), [(0.5, 0.23), (0.3, 0.23), (0.5, 0.6)])
def test_the_ripple_is_ngspices(tmp_path, late, duty):
    text = locate("two_phase_buck").read_text().replace("0.5/fsw", f"{late}/fsw")
    (path := tmp_path / "buck.cir").write_text(text := text.replace("duty=0.23", f"duty={duty}"))
    converter, period = pbcobs.from_netlist(path), 5e-6
    control = ".tran 5n 6m 5.99m 20n\n.control\nrun\nwrdata out i(L1)+i(L2)\n.endc\n.end"
    (tmp_path / "run.cir").write_text(text.replace(".end", control))
    subprocess.run(["ngspice", "-b", "run.cir"], cwd=tmp_path, capture_output=True, check=False)
    theirs = np.ptp(np.loadtxt(tmp_path / "out")[:, 1])

    # The phases' sum turns at the edges, where a scheme with an edge at its sample shows it.
    def total(pwm):
        found = pbcobs.simulate(converter, Held(period, [duty] * 2), duration=6e-3, pwm=pwm)
        return found["i_L1"][-1] + found["i_L2"][-1]

    ours = total("leading") - total("trailing")
    if late == 0.5:
        assert ours == pytest.approx(theirs, rel=0.02)
    else:  # the sum then peaks at the second phase's edge, which is the first's seen from there
        mirrored = pbcobs.from_netlist(path, switches=[["S2"], ["S1"]])
        found = pbcobs.simulate(mirrored, Held(period, [duty] * 2), duration=6e-3, pwm="leading")
        peak = found["i_L1"][-1] + found["i_L2"][-1]
        assert peak - total("trailing") == pytest.approx(theirs, rel=0.02)

"""References by name, and a topology's own rule at every load."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference.several import SharingBoost, SheddingBoost, ThreePhase, TwoPhaseBoost, run

DT = 10e-6
RECTIFIER = pbcobs.example("rectifier")
BOTH = "v_out", "i_L1", "i_L2"


@pytest.mark.parametrize("converter", [TwoPhaseBoost(), SharingBoost()])
def test_a_current_is_a_reference_whether_or_not_the_topology_has_a_rule(converter):
    rest = converter.equilibrium({"i_L1": 2, "v_out": 24})
    i1, i2, v = rest.state
    assert (i1, v) == pytest.approx((2, 24))
    assert 12 * (i1 + i2) == pytest.approx(0.06 * i1**2 + 0.1 * i2**2 + v**2 / 8)
    assert i2 < 10  # the other root has 116 A
    assert (1 - rest.duty) * v == pytest.approx([12 - 0.06 * i1, 12 - 0.1 * i2])


def test_one_duty_may_have_a_current_as_its_reference():
    buck = pbcobs.example("buck")
    assert buck.equilibrium({"i_L": 1.5}).state == pytest.approx([1.5, 1.5 * buck.r_load])
    assert buck.equilibrium({"v_out": 9}).duty == buck.equilibrium(9).duty
    observer = pbcobs.TrackingGPEBO(buck, DT, measure=("v_out", "i_L"), unknown="r_load")
    controller, events = pbcobs.PIPBC(buck, DT, {"i_L": 1.5}), [Event(0.02, r_load=10)]
    found = pbcobs.simulate(buck, controller, observer, duration=0.08, events=events)
    assert found.state[-1] == pytest.approx([1.5, 15], rel=1e-3)


def test_the_rectifiers_rule_is_no_reactive_current():
    named, own = RECTIFIER.equilibrium({"v_out": 800, "i_q": 0}), RECTIFIER.equilibrium(800)
    assert named.state == pytest.approx(own.state, abs=1e-8)
    assert named.duty == pytest.approx(own.duty)


def test_lossless_phases_can_be_told_their_shares():
    rest = TwoPhaseBoost(r_L1=0, r_L2=0).equilibrium({"v_out": 24, "i_difference": 1})
    assert rest.state == pytest.approx([3.5, 2.5, 24])


@pytest.mark.parametrize(
    ("reference", "error", "message"),
    [
        ({"i_q": 0}, ValueError, "2 duties, so it takes as many"),
        ({}, ValueError, "got none"),
        ({"v_out": 800, "i_x": 0}, ValueError, "i_x"),
        ({"v_out": 800, "i_q": np.nan}, ValueError, "reference of i_q"),
        ({"v_out": 800, "v_C": 800}, ValueError, "follows from the others"),
        ({"v_out": 300, "i_q": 0}, pbcobs.UnreachableError, "v_out = 300, i_q = 0 is unreachable"),
        (300, pbcobs.UnreachableError, "300 V is unreachable"),
    ],
)
def test_bad_references_are_refused(reference, error, message):
    with pytest.raises(error, match=message) as caught:
        pbcobs.PIPBC(RECTIFIER, DT, reference)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("pwm", [None, "center", "trailing"])
@pytest.mark.parametrize("load", [3, 30])
@pytest.mark.parametrize("converter", [SharingBoost(), SheddingBoost()])
def test_the_rule_holds_at_a_load_that_is_only_estimated(converter, load, pwm):
    observer = pbcobs.TrackingGPEBO(converter, DT, measure=BOTH, unknown="r_load", pwm=pwm)
    controller, events = pbcobs.PIPBC(converter, DT, 24), [Event(0.02, r_load=load)]
    found = pbcobs.simulate(converter, controller, observer, duration=0.15, events=events, pwm=pwm)
    wanted = converter.replace(r_load=load).equilibrium(24)
    ripple = 12 * wanted.duty * DT / [converter.L1, converter.L2] * (pwm == "trailing")
    assert found.state[-1, :2] + ripple / 2 == pytest.approx(
        wanted.state[:2], abs=0.01 * wanted.state[0]
    )
    assert found.mean_output[-1] == pytest.approx(24, rel=1e-3)
    assert found.reachable[-1]


@pytest.mark.parametrize("reference", [800, {"v_out": 800, "i_q": 5}])
def test_a_released_observer_holds_the_reactive_current_of_a_plant_in_abc(reference):
    dt, measure = 50e-6, RECTIFIER.example_measure
    observer = pbcobs.TrackingGPEBO(RECTIFIER, dt, measure=measure, unknown="r_load")
    regulator = pbcobs.Regulator(pbcobs.PIPBC(RECTIFIER, dt, reference), observer, delay=1)

    def change(t):
        return {"r_load": 40, "v_in": 300} if t > 0.05 else {}

    found = run(ThreePhase(**RECTIFIER.parameters), regulator.step, measure, dt, 0.4, change)
    assert found["v_out"][-1] == pytest.approx(800, rel=2e-3)
    assert found["i_q"][-1] == pytest.approx(5 * isinstance(reference, dict), abs=0.1)


def test_the_passive_outputs_are_the_power_that_is_left_over_and_the_reactive_current():
    rest, start = RECTIFIER.equilibrium(800), np.array([10.0, 4, 700])
    controller = pbcobs.PIPBC(RECTIFIER, DT, 800)
    found = pbcobs.simulate(
        RECTIFIER, controller, duration=DT, initial=start, record="passive_output"
    )
    supplied = 1.5 * (RECTIFIER.v_in - RECTIFIER.r_L * rest.state[0]) * start[0]
    drawn = 800 / RECTIFIER.r_load * start[2]
    assert found.signals["passive_output"][0] == pytest.approx(
        [(drawn - supplied) / rest.duty[0], -np.sqrt(3) / 2 * 800 * start[1]]
    )
    plant = ThreePhase(**RECTIFIER.parameters)
    for _ in range(77):
        plant.step(rest.duty, 50e-6)
    assert plant.power == pytest.approx(1.5 * RECTIFIER.v_in * plant.samples["i_d"])


def test_a_command_keeps_the_references_that_it_does_not_name():
    controller = pbcobs.PIPBC(RECTIFIER, 50e-6, {"v_out": 800, "i_q": 0})
    events = [Event(0.01, reference={"i_q": -6}), Event(0.05, reference=750)]
    found = pbcobs.simulate(RECTIFIER, controller, duration=0.4, events=events)
    assert found.state[-1, 1:] == pytest.approx([-6, 750], rel=2e-3)
    assert found.reference[[0, 500, -1]].tolist() == [800, 800, 750]
    controller.reference = {"i_q": 3}
    with pytest.raises(pbcobs.UnreachableError):
        controller.reference = {"v_out": 100}
    for twin in (controller, copy.copy(controller), pickle.loads(pickle.dumps(controller))):
        assert (twin.reference, twin.references) == (800, {"v_out": 800, "i_q": 3})
    with pytest.raises(ValueError, match="takes only v_out"):
        pbcobs.PI(DT, 5, kp=0, ki=1).reference = {"i_L": 1}


def test_gains_as_matrices_are_the_papers_law():
    converter, K_P, K_I = SharingBoost(), 1e-4 * np.array([[3, 1], [1, 2]]), [[4, -1], [-1, 1]]
    rest, dt = converter.equilibrium(24), 1e-10  # so short that the implicit law is the explicit
    controller, z = pbcobs.PIPBC(converter, dt, 24, kp=K_P, ki=np.multiply(K_I, 1e3)), [2, 4, 23]
    y = 24 * (z[:2] - rest.state[:2]) - rest.state[:2] * (z[2] - 24)
    duties = [controller.step(z) for _ in range(1000)]
    assert duties[0] - rest.duty == pytest.approx(-K_P @ y, rel=5e-3)
    assert duties[-1] - duties[0] == pytest.approx(-999 * dt * controller.ki @ y, rel=1e-3)
    assert np.array_equal(pickle.loads(pickle.dumps(controller)).kp, K_P)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_with_matrices_of_any_size_the_storage_function_falls(size):
    converter, K = SharingBoost(), size * np.array([[1, 0.9], [0.9, 1]])
    controller = pbcobs.PIPBC(converter, DT, 24, kp=K, ki=30 * K)
    found = pbcobs.simulate(
        converter, controller, duration=0.2, initial=[9, -3, 5], record="storage"
    )
    assert found.signals["storage"][-1] < 1e-3 * found.signals["storage"][0]
    assert np.ptp(found.duty[-100:], axis=0).max() < 1e-4


@pytest.mark.parametrize("K", [[[1, 0.5], [0, 1]], [[1, 2], [2, 1]]])
def test_a_matrix_that_could_add_energy_is_refused(K):
    with pytest.raises(ValueError, match="symmetric and positive semidefinite"):
        pbcobs.PIPBC(SharingBoost(), DT, 24, kp=K)


@dataclasses.dataclass(frozen=True)
class FullBridge(pbcobs.Topology):
    r_load: float = 5
    v_in: float = 48
    L: float = 100e-6
    C: float = 47e-6

    def model(self):
        return pbcobs.PortHamiltonian(
            J=[[[0, -1], [1, 0]], np.zeros((2, 2))],
            G=[[0, 0], [1, 0]],
            R=np.diag([0.1, 1 / self.r_load]),
            Q=np.diag([1 / self.L, 1 / self.C]),
            E=[self.v_in],
            states=("i_L", "v_C"),
            outputs={"v_out": [0, 1]},
            duty_range=(-1, 1),
        )


def test_a_duty_goes_over_its_declared_range_and_no_further():
    bridge = FullBridge()
    assert bridge.equilibrium(-24).duty == pytest.approx(-24 * 1.02 / 48)
    loop = pbcobs.PIPBC(bridge, DT, 20), pbcobs.TrackingGPEBO(bridge, DT, unknown="r_load")
    found = pbcobs.simulate(bridge, *loop, duration=0.02, events=[Event(0.005, reference=-30)])
    assert found["v_out"][-1] == pytest.approx(-30, rel=1e-6)
    assert loop[1].run(found.duty, found["v_out"])[-1] == pytest.approx(found.state[-1])
    with pytest.raises(ValueError, match=r"must be in \[-1, 1\]"):
        loop[1].predict(-1.1)
    with pytest.raises(ValueError, match="modulation indices"):
        pbcobs.GPEBO(bridge, DT, pwm="center")
    with pytest.raises(ValueError, match='use method="passivity"'):
        pbcobs.design(bridge, DT, -24, method="linear")
    regulator = pbcobs.design(bridge, DT, -24)
    found = pbcobs.simulate(bridge, regulator.controller, regulator.observer, duration=0.01)
    assert found["v_out"][-1] == pytest.approx(-24, rel=1e-3)


def test_a_law_of_ones_own_has_its_limits_checked_against_the_model():
    class Constant(pbcobs.Controller):
        def step(self, state):
            return -0.5

    law = Constant(DT, -24, limits=(-1, 1))
    assert pbcobs.simulate(FullBridge(), law, duration=0.01)["v_out"][-1] == pytest.approx(
        -24 / 1.02, rel=1e-3
    )
    with pytest.raises(ValueError, match="0 ≤ low"):
        pbcobs.simulate(pbcobs.example("buck"), law, duration=0.01)


def test_the_command_line_takes_references_by_name(command):
    status, out, _ = command("simulate", "rectifier", "--reference", "v_out=750,i_q=5")
    assert status == 0
    assert "v_out = 750, i_q = 5" in out
    assert float(out.split("final v_out")[1].split()[0]) == pytest.approx(750, rel=1e-3)

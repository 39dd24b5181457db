"""Converters unlike the built-ins, through the public interface, against Kirchhoff's laws."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pbcobs
from reference.circuits import relative_error

DT = 10e-6


@dataclasses.dataclass(frozen=True)
class Interleaved(pbcobs.Topology):
    """Two boost phases, each with its own duty."""

    L1: float = 400e-6
    L2: float = 500e-6
    C: float = 100e-6
    r_L: float = 0.3
    r_load: float = 12
    v_in: float = 12

    def model(self):
        first, second = np.zeros((2, 3, 3))
        first[0, 2], first[2, 0], second[1, 2], second[2, 1] = 1, -1, 1, -1
        return pbcobs.PortHamiltonian(
            J=[-first - second, first, second],
            G=[[1, 1, 0], [0, 0, 0], [0, 0, 0]],
            R=np.diag([self.r_L, self.r_L, 1 / self.r_load]),
            Q=np.diag([1 / self.L1, 1 / self.L2, 1 / self.C]),
            E=[self.v_in],
            states=("i_L1", "i_L2", "v_C"),
            outputs={"v_out": [0, 0, 1]},
        )

    def equilibrium(self, reference):
        off = np.roots([reference, -self.v_in, self.r_L * reference / self.r_load / 2]).max()
        return self.steady_state([1 - off] * 2)

    def kirchhoff(self, z, u):
        (i1, i2, v), (w1, w2) = z, 1 - u
        drops = np.array([self.v_in - self.r_L * i1 - w1 * v, self.v_in - self.r_L * i2 - w2 * v])
        return [*drops / [self.L1, self.L2], (w1 * i1 + w2 * i2 - v / self.r_load) / self.C]


@dataclasses.dataclass(frozen=True)
class FilteredCuk(pbcobs.Topology):
    """A Ćuk behind an LC filter, whose own inductors share a core."""

    Lf: float = 2e-3
    Cf: float = 47e-6
    L1: float = 10e-3
    L2: float = 8e-3
    M: float = 0.0
    C1: float = 22e-6
    C2: float = 33e-6
    r_L: float = 0.8
    r_load: float = 25
    v_in: float = 12

    def model(self):
        storage = np.diag([self.Lf, self.Cf, self.L1, self.C1, self.L2, self.C2])
        storage[2, 4] = storage[4, 2] = self.M
        origin = [np.array(self.kirchhoff(np.zeros(6), [u])) for u in (0, 1)]
        A = [np.transpose([self.kirchhoff(z, [u]) - origin[u] for z in np.eye(6)]) for u in (0, 1)]
        return pbcobs.PortHamiltonian.from_circuits(
            A_off=A[0],
            A_on=A[1],
            B_off=origin[0] / self.v_in,
            B_on=origin[1] / self.v_in,
            storage=storage,
            E=[self.v_in],
            states=("i_Lf", "v_Cf", "i_L1", "v_C1", "i_L2", "v_C2"),
            outputs={"v_out": np.eye(6)[5]},
        )

    def kirchhoff(self, z, u):
        (i_f, v_f, i1, v1, i2, v2), (u,) = z, u
        across = [v_f - self.r_L * i1 - (1 - u) * v1, -self.r_L * i2 - u * v1 - v2]
        di1, di2 = np.linalg.solve([[self.L1, self.M], [self.M, self.L2]], across)
        di_f, dv1 = (self.v_in - self.r_L * i_f - v_f) / self.Lf, ((1 - u) * i1 + u * i2) / self.C1
        return np.array(
            [di_f, (i_f - i1) / self.Cf, di1, dv1, di2, (i2 - v2 / self.r_load) / self.C2]
        )


CASES = {
    "two duties, two measurements": (Interleaved(), ("v_out", "i_L1"), 24),
    "six states": (FilteredCuk(), ("v_out",), -15),
    "coupled inductors": (FilteredCuk(M=-5e-3), ("v_out",), -15),
}


def advance(converter, z, u, dt=DT):
    field = lambda _, z: converter.kirchhoff(z, np.atleast_1d(u))  # noqa: E731
    return solve_ivp(field, (0, dt), z, method="DOP853", rtol=1e-12, atol=1e-13, first_step=dt).y[
        :, -1
    ]


@pytest.mark.parametrize("case", CASES)
def test_observed_exactly_and_regulated(case):
    converter, measure, reference = CASES[case]
    dt, rows = (
        4 * DT,
        np.array(
            [
                converter.model().output(name, converter.equilibrium(reference).duty)
                for name in measure
            ]
        ),
    )
    observer = pbcobs.GPEBO(converter, dt, measure=measure)
    regulator = pbcobs.Regulator(pbcobs.PIPBC(converter, dt, reference), observer)
    states, estimates = (
        [converter.equilibrium(reference).state * np.linspace(0.2, 0.9, rows.shape[1])],
        [],
    )
    for _ in range(1000):
        states.append(advance(converter, states[-1], regulator.step(rows @ states[-1]), dt))
        estimates.append(regulator.estimate)
    error = relative_error(np.array(estimates), np.array(states[:-1]))
    assert error[round(observer.converged_at / dt) :].max() < 1e-8
    assert states[-1][-1] == pytest.approx(reference, rel=1e-3)


@pytest.mark.parametrize("pwm", [None, "center"])
@pytest.mark.parametrize("case", CASES)
def test_the_load_is_tracked_without_a_word_about_its_port(case, pwm):
    converter, measure, reference = CASES[case]
    observer = pbcobs.TrackingGPEBO(converter, DT, measure=measure, unknown="r_load", pwm=pwm)
    events = [pbcobs.Event(0.05, r_load=1.5 * converter.r_load)]
    controller = pbcobs.PIPBC(converter, DT, reference)
    run = pbcobs.simulate(
        converter, controller, observer, duration=0.2, events=events, pwm=pwm, delay=1
    )
    assert run.mean_output[-1] == pytest.approx(reference, rel=1e-4)
    assert run.parameters["r_load"][-1] == pytest.approx(1.5 * converter.r_load, rel=1e-3)
    assert pbcobs.check(converter, reference=reference, measure=measure)


@pytest.mark.parametrize("kp", [1e-4, 1e-2, 100])
def test_two_duties_settle_at_any_gain(kp):
    converter = Interleaved()
    controller = pbcobs.PIPBC(converter, DT, 24, kp=kp, ki=100)
    run = pbcobs.simulate(converter, controller, duration=0.5, initial=[9, -3, 5])
    np.testing.assert_allclose(run.state[-1], converter.equilibrium(24).state, rtol=1e-3)
    assert np.ptp(run.duty[-100:], axis=0).max() < 1e-6
    assert np.ptp(run.duty, axis=0).min() > 0.01  # fixed duties would settle too


def test_two_switches_on_one_carrier():
    converter, z, u = Interleaved(), np.array([1.0, 2, 20]), [0.7, 0.2]
    observer = pbcobs.Emulator(converter, DT, pwm="trailing", initial=z)
    for switches, share in [([1, 1], 0.2), ([1, 0], 0.5), ([0, 0], 0.3)]:
        z = advance(converter, z, switches, share * DT)
    np.testing.assert_allclose(observer.predict(u), z, rtol=1e-12)


def test_twin_phases_hide_their_difference_from_v_out():
    report = pbcobs.check(Interleaved(L2=400e-6), reference=24)
    assert "i_L1, i_L2 would be unobservable" in report.failures["observability"]

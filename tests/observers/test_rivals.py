"""The paper's other observers, against their continuous equations and against filterpy."""

import numpy as np
import pytest
from scipy.linalg import expm

import pbcobs
from reference import paper
from reference.circuits import Plant, varying_duty

END = 4e-3


def gpebo_estimate(gamma, law):
    s = paper.gpebo(END, gamma, 5, law)
    return s["xi"] + s["Phi"] @ s["theta"]


def kalman_estimate(S, H0):
    def field(t, s):
        A, H = paper.Lambda(paper.duty(t)), s["H"]
        return {
            "x": A @ s["x"] + paper.B,
            "z": A @ s["z"] + paper.B + H[3] * (s["x"][3] - s["z"][3]),
            "H": H @ A.T + A @ H - np.outer(H[3], H[3]) + S * np.eye(4),
        }

    return paper.integrate(field, {"x": paper.START, "z": np.zeros(4), "H": H0 * np.eye(4)}, END)[
        "z"
    ]


@pytest.mark.parametrize(
    ("cls", "tuning", "continuous"),
    [
        (pbcobs.Emulator, {}, lambda: gpebo_estimate(0, "output")),
        (pbcobs.AsymptoticGPEBO, {"gamma": 1e17, "lam": 5}, lambda: gpebo_estimate(1e17, "drem")),
        (pbcobs.GradientGPEBO, {"gamma": 30}, lambda: gpebo_estimate(30, "output")),
        (
            pbcobs.GradientGPEBO,
            {"gamma": 1e4, "lam": 5, "regression": "filtered"},
            lambda: gpebo_estimate(1e4, "filtered"),
        ),
        (pbcobs.KalmanBucy, {}, lambda: kalman_estimate(1, 1)),
        (pbcobs.KalmanBucy, {"S": 1e4, "H0": 100}, lambda: kalman_estimate(1e4, 100)),
    ],
)
def test_it_approaches_its_continuous_equations(cuk, cls, tuning, continuous):
    expected = continuous()

    def error(dt):
        u = paper.duty((np.arange(round(END / dt)) + 0.5) * dt)
        plant, observer = Plant("cuk", cuk.parameters, paper.START), cls(cuk, dt, **tuning)
        observer.run(u, plant.record(u, dt)[1])
        return np.abs(observer.update(plant.v_out) / expected - 1).max()

    assert error(1e-6) < min(error(10e-6) / 8, 2e-3)


@pytest.mark.parametrize("steps", [np.full(400, 10e-6), np.linspace(2e-6, 400e-6, 400)])
def test_the_kalman_filter_agrees_with_filterpy(cuk, steps):
    S, H0, noise = np.diag([3.0, 500, 2, 100]), np.diag([1.0, 400, 1, 400]), 0.02
    u = varying_duty(400)
    y = Plant("cuk", cuk.parameters, paper.START).record(u, steps)[1]
    y += np.random.default_rng(0).normal(0, noise, 400)
    ours = pbcobs.KalmanBucy(cuk, 10e-6, S=S, H0=H0.diagonal(), noise=noise)
    theirs = pytest.importorskip("filterpy.kalman").KalmanFilter(dim_x=4, dim_z=1)
    theirs.x, theirs.P = np.zeros(4), H0.copy()
    theirs.H, theirs.R = np.eye(4)[3:], np.array([[noise**2]])
    for duty, sample, h in zip(u, y, steps, strict=True):
        theirs.update(sample)
        np.testing.assert_allclose(ours.update(sample), theirs.x, rtol=1e-7, atol=1e-8)
        A = paper.Lambda(duty)
        van_loan = expm(np.block([[-A, S], [0 * A, A.T]]) * h)
        F = van_loan[4:, 4:].T
        drive = np.linalg.solve(A, (F - np.eye(4)) @ paper.B)
        theirs.predict(u=drive, B=np.eye(4), F=F, Q=F @ van_loan[:4, 4:])
        ours.predict(duty, dt=h)
    np.testing.assert_allclose(ours.covariance, theirs.P, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("S", [0, 1e-9, 1e12])
@pytest.mark.parametrize(("H0", "noise"), [(1e12, 1e-9), (1e-9, 1e3), (1, None)])
def test_the_covariance_stays_symmetric_and_positive(name, lossy, S, H0, noise):
    u = varying_duty(300)
    y = Plant(name, lossy.parameters).record(u, 10e-6)[1]
    observer = pbcobs.KalmanBucy(lossy, 10e-6, S=S, H0=H0, noise=noise)
    for duty, sample in zip(u, y, strict=True):
        observer.step(duty, sample)
        H = observer.covariance
        assert (H == H.T).all()
        assert np.linalg.cholesky(H).diagonal().min() > 0


@pytest.mark.parametrize("gamma", [1e-20, 1e8, 1e30, 1e300])
@pytest.mark.parametrize(
    ("cls", "tuning"),
    [(pbcobs.AsymptoticGPEBO, {}), (pbcobs.GradientGPEBO, {}),
     (pbcobs.GradientGPEBO, {"regression": "filtered"}), (pbcobs.ConcurrentGPEBO, {})],
)  # fmt: skip
def test_any_gain_is_stable(cuk, cls, tuning, gamma):
    observer = cls(cuk, 10e-6, gamma=gamma, **tuning)
    controller = pbcobs.PIPBC(cuk, 10e-6, -15)
    run = pbcobs.simulate(cuk, controller, observer, duration=1, initial=paper.START)
    assert run.estimation_error().max() < 100
    assert run.estimation_error()[-1] < 1e-8
    assert run.converged_at is None
    if gamma >= 1e30:  # it fits the samples while the model alone is still wrong
        np.testing.assert_allclose(run.estimate[500:1000, 3], run["v_out"][500:1000], rtol=1e-8)


@pytest.mark.parametrize(
    "arguments", [{"S": -1}, {"H0": np.ones((4, 4)) - np.eye(4)}, {"S": [1, 2]}]
)
def test_a_bad_covariance_is_refused(cuk, arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        pbcobs.KalmanBucy(cuk, 10e-6, **arguments)


@pytest.mark.parametrize(
    ("cls", "tuning", "law"),
    [
        (pbcobs.GPEBO, {"gamma": 1e12, "lam": 5, "mu": 0.5}, "drem"),
        (pbcobs.AsymptoticGPEBO, {"gamma": 1e17, "lam": 5}, "drem"),
        (pbcobs.GradientGPEBO, {"gamma": 1e4, "lam": 5, "regression": "filtered"}, "filtered"),
    ],
)
def test_a_first_guess_of_theta_is_that_of_proposition_2(cuk, cls, tuning, law):
    theta0, dt = np.array([0.3, 20, -1, -5]), 1e-6
    expected = paper.gpebo(END, tuning["gamma"], 5, law, theta0)
    u = paper.duty((np.arange(round(END / dt)) + 0.5) * dt)
    plant, observer = (
        Plant("cuk", cuk.parameters, paper.START),
        cls(cuk, dt, theta0=theta0, **tuning),
    )
    assert observer.estimate == pytest.approx(theta0)
    observer.run(u, plant.record(u, dt)[1])
    estimate = observer.update(plant.v_out)
    for name in ("xi", "Y", "theta"):
        np.testing.assert_allclose(observer.signals[name], expected[name], rtol=0.01)
    clipped = min(expected["omega"], 1 - tuning.get("mu", 1))
    theta = (expected["theta"] - clipped * theta0) / (1 - clipped)
    np.testing.assert_allclose(estimate, expected["xi"] + expected["Phi"] @ theta, rtol=0.01)

"""Concurrent learning, against a plain reference on the paper's own equations."""

import numpy as np
import pytest
from scipy.linalg import expm

import pbcobs
from reference import paper
from reference.circuits import Plant, relative_error, varying_duty

DT = 10e-6


def plain(duties, samples, gamma, size):
    """Return the estimates and the last stack, by NumPy's SVD and an implicit Euler step."""
    xi, Phi, theta, last = np.zeros(4), np.eye(4), np.zeros(4), np.zeros(4)
    stack, estimates = [], []

    def sigma(rows):
        return np.linalg.svd(np.array(rows)[:, :4], compute_uv=False)[-1]

    for u, y in zip(duties, samples, strict=True):
        sample = np.r_[Phi[3], y - xi[3]]
        phi, errors = np.hsplit(np.array([*stack, sample]), [4])
        curvature = np.eye(4) / (gamma * DT) + phi.T @ phi
        theta = theta + np.linalg.solve(curvature, phi.T @ (errors[:, 0] - phi @ theta))
        estimates.append(xi + Phi @ theta)
        novel = np.linalg.norm(Phi[3] - last) > 0.1 * np.linalg.norm(Phi[3])
        if novel and len(stack) < size:
            stack, last = [*stack, sample], Phi[3]
        elif novel and Phi[3] @ Phi[3] > (1.01**2 - 1) * sigma(stack) ** 2:
            best, last = stack, Phi[3]
            for j in range(size):
                tried = [*stack[:j], sample, *stack[j + 1 :]]
                best = tried if sigma(tried) > 1.01 * sigma(best) else best
            stack = best
        step = expm(np.block([[paper.Lambda(u), paper.B[:, None]], [np.zeros((1, 5))]]) * DT)
        xi, Phi = step[:4, :4] @ xi + step[:4, 4], step[:4, :4] @ Phi
    return np.array(estimates), np.array(stack)[:, :4]


@pytest.mark.parametrize(("gamma", "size"), [(30, 4), (1e4, 8), (1e6, 13)])
def test_it_agrees_with_a_plain_reference(cuk, gamma, size):
    u = varying_duty(700)
    y = Plant("cuk", cuk.parameters, paper.START).record(u, DT)[1]
    y += np.random.default_rng(0).normal(0, 0.02, len(y))
    observer = pbcobs.ConcurrentGPEBO(cuk, DT, gamma=gamma, stack=size)
    estimates, stack = plain(u, y, gamma, size)
    np.testing.assert_allclose(observer.run(u, y), estimates, atol=1e-7)
    np.testing.assert_allclose(observer.signals["stack"], stack, atol=1e-10)


@pytest.mark.parametrize("pwm", [None, "center"])
def test_it_finds_the_state_while_the_gradient_has_stalled(name, lossy, pwm):
    u, start = varying_duty(400), lossy.equilibrium(type(lossy).example_reference).state
    states, y = Plant(name, lossy.parameters, start, pwm).record(u, DT)
    ours, gradient = (
        relative_error(kind(lossy, DT, pwm=pwm).run(u, y), states)[-1]
        for kind in (pbcobs.ConcurrentGPEBO, pbcobs.GradientGPEBO)
    )
    assert ours < 1e-8 < 1e-4 < gradient


def test_the_least_singular_value_never_falls_and_bounds_the_rate(cuk):
    observer = pbcobs.ConcurrentGPEBO(cuk, DT, gamma=300)
    law, record = pbcobs.PIPBC(cuk, DT, -15), ("sigma", "theta")
    run = pbcobs.simulate(cuk, law, observer, duration=0.1, initial=paper.START, record=record)
    sigma, errors = run.signals["sigma"], np.linalg.norm(run.signals["theta"] - paper.START, axis=1)
    assert (np.diff(sigma) >= -1e-12).all()
    assert errors[-1] < errors[0] / np.prod(1 + 300 * DT * sigma[:-1] ** 2) < 0.1 * errors[0]


@pytest.mark.parametrize("stack", [0, 3, 33, 8.0])
def test_a_stack_that_cannot_work_is_refused(cuk, stack):
    with pytest.raises((TypeError, ValueError), match="stack must be"):
        pbcobs.ConcurrentGPEBO(cuk, DT, stack=stack)

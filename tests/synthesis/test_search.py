"""The parts of the search, each against something that it does not use."""

import numpy as np
import pytest
from scipy.optimize import minimize

import pbcobs
from pbcobs._progress import Progress
from pbcobs.sampling.maps import LINE, PORT
from pbcobs.synthesis.criteria import Criteria
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.programme import least_quadratic
from pbcobs.synthesis.responses import Closed, Responses
from pbcobs.synthesis.search import search
from reference.designs import board
from reference.filtered import FilteredBuck


@pytest.mark.parametrize("seed", range(5))
def test_the_programme_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(6, 6)), rng.normal(size=6), rng.normal(size=(40, 6))
    hessian, needed = root @ root.T + np.eye(6), -0.3 * rng.random(40)
    theirs = minimize(
        lambda x: x @ hessian @ x / 2 + gradient @ x,
        np.zeros(6),
        constraints={"type": "ineq", "fun": lambda x: rows @ x - needed},
        tol=1e-12,
    ).x
    assert (rows @ theirs - needed).min() < 1e-6  # a bound holds it back
    np.testing.assert_allclose(least_quadratic(hessian, gradient, rows, needed), theirs, atol=1e-5)


def test_bounds_that_cannot_be_met_are_shared_out():
    rows, needed = np.array([[1.0], [-1.0]]), np.array([1.0, 3.0])
    assert least_quadratic(np.eye(1), np.zeros(1), rows, needed) == pytest.approx(0, abs=1e-6)


@pytest.fixture(
    scope="module",
    params=[
        (board("hv_boost").converter, 25e-6, 400, {"pwm": None, "delay": 0}),
        (board("fast_cuk").converter, 5e-6, -12, {"measure_v_in": False}),
        (FilteredBuck(), 1e-5, 12, {"measure_v_in": "v_Cf"}),
    ],
    ids=["averaged", "blind", "filtered"],
)
def found(request):
    *arguments, options = request.param
    regulator = pbcobs.design(*arguments, tolerances={"v_in": 0.02}, **options)
    problem = Problem(regulator.controller._blueprint.spec)
    return problem.plants, search(problem, Progress(False))


def closed(plants, gains):
    pairs, gains = plants.pairs, gains[plants.pairs.entry]
    responses = Responses.of(pairs, gains, np.empty((len(plants.names), 0)))
    return Closed(responses, gains.law * pairs.scaling)


def test_the_loops_on_the_grid_are_those_in_state_space(found):
    plants, path = found
    loops = closed(plants, path[-1])
    exact = plants.under(path[-1]).sensitivity(loops.responses.angles)
    np.testing.assert_allclose(1 / (1 + loops.loop), exact, rtol=1e-4, atol=1e-6)


def test_every_step_keeps_the_margins_and_the_last_is_much_the_best(found):
    """Between two angles of the grid a peak can be a little higher, until the last steps."""
    plants, path = found
    peaks = np.array([plants.under(gains).peak[1] / plants.sensitivity for gains in path])
    corners = plants.sensitivity == 2
    assert peaks[:, corners].max() < 1.1
    assert peaks[-1, corners].max() <= 1
    first, last = (closed(plants, gains) for gains in (path[0], path[-1]))
    criteria = Criteria(plants, first.responses)
    assert criteria.cost(last) < criteria.cost(first) - 1


def test_the_slopes_are_those_of_differences(found):
    plants, path = found
    loops = closed(plants, path[-1])[np.arange(3)]
    change = 1e-6 * loops.law * np.random.default_rng(0).normal(size=loops.law.shape)
    after, before = (Closed(loops.responses, loops.law + x) for x in (change, -change))
    for value, slope in (
        (lambda x: x.loop, loops.loop_slope),
        (lambda x: x.jitter(), loops.jitter_slope()),
        *((lambda x, k=k: x.error(k), loops.error_slope(k)) for k in (PORT, LINE)),
    ):
        expected = (value(after) - value(before)) / 2
        error = np.abs((slope @ change[..., None])[..., 0] - expected)
        assert error.max() < 1e-3 * np.abs(expected).max()

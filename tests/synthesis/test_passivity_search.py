"""The short cuts of the search for the weights change nothing that it finds."""

import pytest

import pbcobs
from pbcobs.control.base import traits_of
from pbcobs.converter import conduction
from pbcobs.synthesis.passivity import tuning
from pbcobs.synthesis.passivity.load_steps import LoadSteps


@pytest.mark.parametrize(("kind", "dt", "reference"), [("buck", 5e-6, 5), ("cuk", 1e-5, -15)])
def test_floors_choose_what_whole_costs_do(fresh_designs, monkeypatch, kind, dt, reference):
    def weights():
        regulator = pbcobs.design(pbcobs.example(kind), dt, reference, method="passivity")
        plan = traits_of(regulator.controller).plan
        return plan.cautious, plan.fast

    def whole(floors):
        *earlier, last = floors
        gaps.extend(last - floor for floor in earlier)
        return cost(iter([last]))

    early, cost, gaps = weights(), tuning._Cost, []
    monkeypatch.setattr(tuning, "_Cost", whole)
    assert weights() == early
    assert min(gaps) >= 0


@pytest.mark.parametrize(
    ("kind", "reference", "pwm"), [("quadratic", 48, "center"), ("cuk", -15, None)]
)
def test_the_load_steps_are_those_of_a_simulation(kind, reference, pwm):
    """A converter with diodes is switched, and a synchronous one is averaged."""
    converter = pbcobs.example(kind)
    regulator = pbcobs.design(converter, 1e-5, reference, method="passivity", pwm="center")
    plan = traits_of(regulator.controller).plan
    steps = LoadSteps(plan.spec)
    regulator, corner, (full, light) = steps.regulator(plan.fast), steps.corners[0], steps.loads
    errors = steps.errors(regulator, 0)[0]

    board, stage = corner.converter(converter), errors.shape[1] * steps.spec.step
    power = {"r_load": 2 * full, "p_load": reference**2 / full / 4}
    loads = {"r_load": light}, {"r_load": full}, power
    with conduction.recorded():
        run = pbcobs.simulate(
            board,
            regulator.controller,
            regulator.observer,
            duration=4 * stage,
            initial=board.equilibrium(reference).state,
            events=[pbcobs.Event(k * stage, **load) for k, load in enumerate(loads, 1)],
            pwm=pwm,
            noise=steps.spec.noise,
            seed=0,
        )
    assert errors == pytest.approx(run.mean_output.reshape(4, -1)[1:] / reference - 1, abs=1e-9)

import pickle

import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant

# Without python-control, tests/control imports under its name; that has no version.
control = pytest.importorskip("control", minversion="0.10")

DT = 20e-6


def test_the_nonlinear_system_obeys_kirchhoff_and_its_params(name, lossy):
    system, z = pbcobs.as_nlsys(lossy), lossy.steady_state(0.4).state
    plant = Plant(name, {**lossy.parameters, "r_load": 7.0})
    np.testing.assert_allclose(
        system.dynamics(0, z, [0.6], {"r_load": 7.0}), plant.derivative(z, 0.6), atol=1e-6
    )
    assert system.output(0, z, [0.6], {"r_load": 7.0})[0] == pytest.approx(
        plant.matrix(0.6)[-2, :-2] @ z
    )


def test_the_linearisation_agrees_with_python_controls_own(lossy):
    reference = lossy.example_reference
    rest = lossy.equilibrium(reference)
    ours = pbcobs.as_statespace(lossy, reference, inputs=("duty", "v_in"))
    theirs = control.linearize(pbcobs.as_nlsys(lossy), rest.state, rest.duty)
    assert (ours.input_labels, ours.output_labels) == (["duty", "v_in"], ["v_out"])
    for s in (0, 1e3j, 1e6j):
        assert ours(s)[0, 0] == pytest.approx(theirs(s)[0, 0], rel=1e-4)
    higher = lossy.replace(v_in=lossy.v_in + 1)
    gain = (
        higher.model().output("v_out", rest.duty) @ higher.steady_state(rest.duty).state - reference
    )
    assert ours.dcgain()[0, 1] == pytest.approx(gain)


@pytest.mark.parametrize(("pwm", "delay"), [(None, 0), ("leading", 1)])
def test_an_interconnection_gives_what_simulate_gives(pwm, delay):
    boost = pbcobs.example("boost")
    plant = boost.replace(r_load=18)
    parts = pbcobs.PIPBC(boost, DT, 24), pbcobs.TrackingGPEBO(boost, DT, unknown="r_load", pwm=pwm)
    events = [pbcobs.Event(250 * DT, reference=20)]
    run = pbcobs.simulate(plant, *parts, duration=400 * DT, events=events, pwm=pwm, delay=delay)

    regulator = pbcobs.Regulator(*parts, delay=delay)
    before = pickle.dumps(regulator)
    blocks = [pbcobs.as_nlsys(plant, DT, pwm=pwm), pbcobs.as_block(regulator, reference_input=True)]
    outputs = ["v_out", "duty", "i_L_estimate"]
    loop = control.interconnect(blocks, inputs="reference", outputs=outputs, check_unused=False)
    for _ in range(2):  # the block keeps nothing from one simulation to the next
        response = control.input_output_response(loop, run.t, run.reference)
        expected = [run["v_out"], run.duty, run.estimate[:, 0]]
        np.testing.assert_allclose(response.outputs, expected, rtol=1e-6, atol=1e-6)
    assert pickle.dumps(regulator) == before


def test_interconnected_converters_keep_their_own_values():
    bucks = [pbcobs.as_nlsys(pbcobs.example("buck", v_in=v), name=f"b{v}") for v in (24, 48)]
    both = control.interconnect(
        bucks, inplist=["b24.duty", "b48.duty"], outlist=["b24.v_out", "b48.v_out"],
        connections=False, check_unused=False,
    )  # fmt: skip

    def slopes(params=None):
        return both.dynamics(0, np.zeros(4), [1, 1], params)[::2] * pbcobs.example("buck").L

    np.testing.assert_allclose(slopes(), [24, 48])
    np.testing.assert_allclose(slopes({"b24.v_in": 30}), [30, 48])
    np.testing.assert_allclose(slopes({"v_in": 30}), [30, 30])


def test_a_renamed_copy_has_params_of_its_own():
    buck = pbcobs.example("buck", v_in=24)
    first = pbcobs.as_nlsys(buck, name="a")
    second = first.copy(name="b")

    def slopes(params=None):
        both = control.interconnect(
            [first, second], inplist=["a.duty", "b.duty"], outlist=["a.v_out", "b.v_out"],
            connections=False, check_unused=False,
        )  # fmt: skip
        return both.dynamics(0, np.zeros(4), [1, 1], params)[::2] * buck.L

    np.testing.assert_allclose(slopes({"b.v_in": 30}), [24, 30])
    np.testing.assert_allclose(slopes({"a.v_in": 30}), [30, 24])
    with pytest.raises(ValueError, match="vin"):
        slopes({"b.vin": 30})
    first.params["v_in"] = 12
    np.testing.assert_allclose(slopes(), [12, 24])


def test_a_block_bears_an_outer_loop_and_names_a_nan():
    boost = pbcobs.example("boost")
    regulator = pbcobs.Regulator(pbcobs.PIPBC(boost, DT, 24), pbcobs.GPEBO(boost, DT), delay=1)
    # python-control first tries every input at zero, for which this asks for 1 V of a boost.
    outer = control.nlsys(
        None, lambda _t, _x, u, _p: 1 + u, inputs="wanted", outputs="reference", dt=DT
    )
    source = control.nlsys(None, lambda _t, _x, u, _p: u, inputs="r", outputs="wanted", dt=DT)
    blocks = [pbcobs.as_nlsys(boost, DT), pbcobs.as_block(regulator, reference_input=True)]
    loop = control.interconnect(
        [*blocks, outer, source], inputs="r", outputs="v_out", check_unused=False
    )
    t = np.arange(500) * DT
    assert control.input_output_response(loop, t, 19).outputs[-1] == pytest.approx(20, rel=0.02)
    with pytest.raises(pbcobs.UnreachableError):
        control.input_output_response(loop, t, 1)

    samples, lone = np.array([12, np.nan, 13, 14]), pbcobs.as_block(regulator, missing=-1)
    expected = control.input_output_response(lone, t[:4], samples).outputs[1]
    loop = control.interconnect(
        [lone, source], inputs="v_out", outputs="i_L_estimate", check_unused=False
    )
    response = control.input_output_response(loop, t[:4], np.nan_to_num(samples, nan=-1))
    np.testing.assert_allclose(np.ravel(response.outputs)[2:], expected[2:], equal_nan=False)
    with pytest.raises(ValueError, match="cannot pass a NaN"):
        control.input_output_response(loop, t[:4], samples)

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbcobs
from reference.circuits import NAMES, Plant, random_design


def test_the_papers_equilibrium(cuk):
    point = cuk.equilibrium(-15)
    assert point.duty == pytest.approx(0.621657, abs=1e-6)
    np.testing.assert_allclose(point.state, [1.232327, 26.180045, -0.75, -15], atol=1e-6)


def test_the_papers_reference_is_refused_with_the_limit(cuk):
    with pytest.raises(ValueError, match=r"-19\.757") as refusal:
        cuk.equilibrium(-20)
    assert pickle.loads(pickle.dumps(refusal.value)).lowest == pytest.approx(-19.757, abs=5e-4)
    assert cuk.equilibrium(-19.757).duty == pytest.approx(0.781, abs=3e-3)


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_closed_forms_and_the_general_solver_find_the_same_rest(name, seed):
    values, _, u = random_design(name, np.random.default_rng(seed))
    converter = pbcobs.topology(name, **values, v_diode=0.02 * values["v_in"])
    plant = Plant(name, converter.parameters)
    M = plant.matrix(u)
    state = np.linalg.solve(M[:-2, :-2], -M[:-2, -1])
    v_out = M[-2, :-2] @ state
    for point in (converter.equilibrium(v_out), pbcobs.Topology.equilibrium(converter, v_out)):
        assert point.duty == pytest.approx(u, abs=1e-9)
        np.testing.assert_allclose(point.state, state, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "reference"),
    [("buck", 24), ("buck", -1), ("boost", 5), ("boost", 90), ("cuk", 5), ("quadratic", 3),
     ("quadratic", 500), ("quadratic", -48), ("boost", 0)],
)  # fmt: skip
def test_a_reference_off_the_low_loss_branch_is_refused(name, reference):
    with pytest.raises(pbcobs.UnreachableError) as refusal:
        pbcobs.example(name).equilibrium(reference)
    assert not refusal.value.lowest <= reference <= refusal.value.highest


@pytest.mark.parametrize("reference", [math.nan, math.inf, -math.inf])
def test_a_reference_must_be_finite(lossy, reference):
    with pytest.raises(ValueError, match="reference must be finite"):
        lossy.equilibrium(reference)


@pytest.mark.parametrize("r_load", [10, math.inf])
def test_ideal_gains(r_load):
    two = {"L": 1e-4, "C": 1e-4, "r_load": r_load, "v_in": 10}
    four = {"L1": 1e-4, "L2": 1e-4, "C1": 1e-4, "C2": 1e-4, "r_load": r_load, "v_in": 10}
    for name, values, v_out in [
        ("buck", two, 7.5), ("boost", two, 40), ("cuk", four, -30), ("quadratic", four, 160)
    ]:  # fmt: skip
        converter = pbcobs.topology(name, **values)
        assert converter.equilibrium(v_out).duty == pytest.approx(0.75)
        assert pbcobs.Topology.equilibrium(converter, v_out).duty == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ({"L1": 0}, ValueError, "L1 must be positive"),
        ({"C2": -1e-6}, ValueError, "C2 must be positive"),
        ({"r_load": math.nan}, ValueError, "r_load must be positive"),
        ({"v_in": math.inf}, ValueError, "v_in must be positive and finite"),
        ({"r_on": -0.1}, ValueError, "r_on must be finite and not negative"),
        ({"L1": "10m"}, TypeError, "L1 must be a real number"),
        ({"l1": 1e-3}, TypeError, "did you mean 'L1'"),
    ],
)
def test_a_bad_component_is_refused(values, error, message):
    with pytest.raises(error, match=message):
        pbcobs.example("cuk", **values)


def test_a_forgotten_value_is_an_error():
    with pytest.raises(TypeError, match="missing a value for C, v_in"):
        pbcobs.topology("buck", L=1e-4, r_load=5)

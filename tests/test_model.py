import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant

GOOD = {
    "J": [[[0, -1], [1, 0]], [[0, 1], [-1, 0]]],
    "G": [[[1], [0]], [[0], [0]]],
    "R": np.diag([0.1, 0.05]),
    "Q": np.diag([1e3, 1e4]),
    "E": [12],
    "states": ("i_L", "v_C"),
    "outputs": {"v_out": [0, 1]},
}


@pytest.mark.parametrize("u", [0, 0.37, 1])
def test_built_ins_obey_kirchhoff(name, lossy, u):
    model, plant = lossy.model(), Plant(name, lossy.parameters)
    Lambda, b = model.dynamics(u)
    expected = plant.matrix(u)
    np.testing.assert_allclose(Lambda, expected[:-2, :-2], rtol=1e-11, atol=1e-9)
    np.testing.assert_allclose(b, expected[:-2, -1], rtol=1e-12, atol=1e-9)
    np.testing.assert_allclose(model.output("v_out", u), expected[-2, :-2], atol=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"J": [[[0, 1], [1, 0]], np.zeros((2, 2))]}, r"J\[0\] must be skew"),
        ({"J": np.zeros((2, 2))}, "J must be a list"),
        ({"J": np.zeros((6, 2, 2))}, "1 to 4 duties"),
        ({"J": np.zeros((2, 17, 17))}, "1 to 16 states"),
        ({"J": [np.zeros((2, 2)), np.zeros((3, 3))]}, "J must be a regular array"),
        ({"R": np.diag([0.1, -1e-4])}, "R must be positive semidefinite"),
        ({"R": [np.diag([0.1, 1]), np.diag([-0.2, 0])]}, r"at u = \[1.0\]"),
        ({"R": [[1, 0.5], [0, 1]]}, "R must be symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive definite"),
        ({"Q": np.diag([1, 0])}, "Q must be positive definite"),
        ({"Q": np.diag([1, np.nan])}, "Q must be finite"),
        ({"G": np.zeros((2, 2, 2))}, r"G must have shape \(2, 2, 1\)"),
        ({"states": ("i", "i")}, "repeat"),
        ({"states": ("i",)}, "2 names"),
        ({"outputs": {"v": [0, 1]}}, "v_out"),
        ({"outputs": {"v_out": [0, 1, 0]}}, r"outputs\['v_out'\] must have shape"),
        ({"outputs": {"v_out": [0, 1], "i_L": [2, 0]}}, "name of a state"),
    ],
)
def test_a_bad_model_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.PortHamiltonian(**{**GOOD, **change})


def test_a_model_keeps_its_own_read_only_copies():
    R = np.diag([0.1, 0.05])
    model = pbcobs.PortHamiltonian(**{**GOOD, "R": R})
    R[0, 0] = -1
    assert model.R[0, 0, 0] == 0.1
    with pytest.raises(ValueError, match="read-only"):
        model.R[0, 0, 0] = -1

import json

import numpy as np
import pytest

import pbcobs
from pbcobs.cli import stored_fits

BUCK = pbcobs.example("buck", r_L=0.1, v_diode=0)
CORRELATION = np.array([[1, -0.9, -0.2], [-0.9, 1, 0.3], [-0.2, 0.3, 1]])


def stored(path, names, number=3, **layout):
    errors = {name: 0.01 * BUCK.parameters[name] for name in names}
    correlation = CORRELATION[: len(names), : len(names)]
    fit = pbcobs.Fit(BUCK, errors, (), {}, np.zeros(1), {}, {}, correlation=correlation)
    stored_fits.save(path, "buck", fit, None)
    contents = json.loads(path.read_text()) | {"format": number}
    if number < 3:
        del contents["correlation_names"]
    path.write_text(json.dumps(contents, **layout))
    return path


@pytest.mark.parametrize(
    ("names", "number", "sort_keys"),
    [(["r_L", "L", "C"], 3, True), (["r_L", "L", "C"], 1, False), (["C", "L"], 1, True)],
)
def test_correlations_stay_with_their_values(tmp_path, names, number, sort_keys):
    found = stored_fits.calibration(stored(tmp_path / "a.json", names, number, sort_keys=sort_keys))
    assert list(found.standard_errors) == names
    assert found.correlation[0, 1] == -0.9


@pytest.mark.parametrize("number", [1, 2])
def test_an_older_fit_with_sorted_keys_gets_the_default_order(tmp_path, number):
    path = stored(tmp_path / "a.json", ["L", "C", "r_L"], number, sort_keys=True)
    with pytest.warns(UserWarning, match="reordered.*L, C, r_L"):
        assert list(stored_fits.calibration(path).standard_errors) == ["L", "C", "r_L"]


def test_wrong_names_are_damage(tmp_path):
    path = stored(tmp_path / "a.json", ["L", "C"])
    path.write_text(json.dumps(json.loads(path.read_text()) | {"correlation_names": ["L", "L"]}))
    with pytest.raises(ValueError, match="damaged: correlation_names must list"):
        stored_fits.calibration(path)


@pytest.mark.parametrize(("present", "message"), [(0, "'i' is empty"), (1, "no samples after t_c")])
def test_a_reference_without_samples_is_named(command, tmp_path, present, message):
    run = pbcobs.simulate(BUCK, pbcobs.PI(1e-5, 12, kp=0, ki=5), duration=3e-3)
    current = np.where(np.arange(len(run["duty"])) < present, run["i_L"], np.nan)
    channels = {"u": run["duty"], "v": run["v_out"], "i": current}
    pbcobs.Recording(1e-5 * np.arange(len(current)), channels).to_csv("run.csv")
    columns = ["--duty", "u", "--measure", "v_out=v", "--reference", "i_L=i"]
    status, out, errors = command(
        "observe", "run.csv", stored(tmp_path / "a.json", ["L"]), *columns
    )
    assert (status == 0, message in out + errors, "nan" in out) == (bool(present), True, False)

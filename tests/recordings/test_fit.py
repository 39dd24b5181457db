import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant, varying_duty

DT = 20e-6


def recorded(name, truth, noise=0.0, seed=0, pwm=None):
    u = varying_duty(600)
    states, y = Plant(name, truth.parameters, truth.steady_state(0.3).state, pwm).record(u, DT)
    errors = np.random.default_rng(seed).normal(0, noise, (2, 600))
    return pbcobs.Recording(
        np.arange(600) * DT, {"u": u, "v": y + errors[0], "i": states[:, 0] + errors[1]}
    )


def fit(start, recording, free, current=True, **arguments):
    measure = {"v_out": "v", **({start.model().states[0]: "i"} if current else {})}
    return pbcobs.fit(start, recording, free=free, duty="u", measure=measure, **arguments)


@pytest.mark.parametrize("pwm", [None, "trailing"])
def test_it_finds_the_values_of_an_independent_plant(name, lossy, pwm):
    free = [key for key in lossy.parameters if key[0] in "LC" or key in ("r_load", "r_C", "r_C2")]
    wrong = {key: lossy.parameters[key] * (1.3, 0.75)[k % 2] for k, key in enumerate(free[:-1])}
    result = fit(
        lossy.replace(**wrong, **{free[-1]: 0}), recorded(name, lossy, pwm=pwm), free, pwm=pwm
    )
    assert result.converter.parameters == pytest.approx(lossy.parameters, rel=1e-5)
    assert result.undetermined == ()
    assert max(result.residual.values()) < 1e-6


@pytest.mark.slow
def test_standard_errors_match_the_scatter():
    buck = pbcobs.example("buck")
    fits = [fit(buck, recorded("buck", buck, 0.05, seed), ["L", "C", "r_L"]) for seed in range(20)]
    for name in ("L", "C", "r_L"):
        scores = [
            (f.converter.parameters[name] - buck.parameters[name]) / f.standard_errors[name]
            for f in fits
        ]
        assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5
    assert fits[0].residual["v_out"] == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_voltage_alone_cannot_tell_the_scale_of_the_impedances(noise):
    buck, free = pbcobs.example("buck"), ("L", "C", "r_load", "r_L", "r_C", "r_on")
    recording = recorded("buck", buck, noise)
    assert {"L", "C", "r_load"} <= set(fit(buck, recording, free, current=False).undetermined)
    assert not {"L", "C", "r_load"} & set(fit(buck, recording, free).undetermined)


def test_a_steady_state_tells_the_load_but_not_l_or_c():
    buck = pbcobs.example("buck")
    noise, (i, v) = np.random.default_rng(0).normal(0, 0.01, (2, 500)), buck.steady_state(0.5).state
    recording = pbcobs.Recording(
        np.arange(500) * DT, {"u": [0.5] * 500, "v": v + noise[0], "i": i + noise[1]}
    )
    assert fit(buck.replace(r_load=5), recording, ("L", "C", "r_load")).undetermined == ("L", "C")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "l"}, "did you mean 'L'"),
        ({"duty": "v"}, "per cent"),
        ({"duty": "d"}, "known: u, v, i"),
        ({"measure": {"vout": "v"}}, "did you mean 'v_out'"),
        ({"duty": ["u", "u"]}, "1 duties"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    buck = pbcobs.example("buck")
    with pytest.raises(ValueError, match=message):
        pbcobs.fit(
            buck,
            recorded("buck", buck),
            **{"free": "L", "duty": "u", "measure": {"v_out": "v"}, **arguments},
        )


BUCK, LOADS = pbcobs.example("buck"), (3.0, 9.0)


def at_two_loads(noise=(0, 0), seed=0):
    return [
        recorded("buck", BUCK.replace(r_load=load), noise[k], 2 * seed + k)
        for k, load in enumerate(LOADS)
    ]


def test_several_recordings_share_the_parts_and_keep_their_loads(name, lossy):
    free = [key for key in lossy.parameters if key[0] in "LC"]
    boards = [lossy.replace(r_load=lossy.r_load * factor) for factor in (0.7, 1.5)]
    runs = [recorded(name, boards[0]), recorded(name, boards[1])[50:400]]
    start = lossy.replace(**{key: 1.2 * lossy.parameters[key] for key in free})
    result = fit(start, runs, free, each=["r_load"])
    assert result.each == [pytest.approx({"r_load": x.r_load}, rel=1e-5) for x in boards]
    assert result.converter == result.by_recording[0].converter
    assert result.undetermined == ()
    for one, board, run in zip(result.by_recording, boards, runs, strict=True):
        assert one.converter.parameters == pytest.approx(board.parameters, rel=1e-5)
        assert one.modelled["v_out"][1:] == pytest.approx(run["v"][1:], abs=1e-4)
        assert next(iter(one.initial.values())) == pytest.approx(run["i"][0], abs=1e-4)


@pytest.mark.slow
def test_standard_errors_of_several_recordings_match_the_scatter():
    """One is five times as noisy, and must count for less."""
    scores = []
    for seed in range(20):
        result = fit(BUCK, at_two_loads((0.02, 0.1), seed), ["L", "C"], each="r_load")
        scores.append(
            [
                (one.converter.parameters[name] - truth) / one.standard_errors[name]
                for one, load in zip(result.by_recording, LOADS, strict=True)
                for name, truth in {"L": BUCK.L, "C": BUCK.C, "r_load": load}.items()
            ]
        )
    rms = np.sqrt(np.mean(np.square(scores), axis=0))
    assert rms.min() > 0.5
    assert rms.max() < 1.6
    residuals = [one.residual["v_out"] for one in result.by_recording]
    assert residuals == pytest.approx([0.02, 0.1], rel=0.15)


def test_two_recordings_tell_more_than_one():
    runs = [recorded("buck", BUCK, 0.05, seed) for seed in (0, 1)]
    alone, both = fit(BUCK, runs[0], "L"), fit(BUCK, runs, "L")
    assert both.standard_errors["L"] / alone.standard_errors["L"] == pytest.approx(0.71, abs=0.1)
    assert (alone.each, alone.by_recording, both.each) == (None, None, [{}, {}])
    assert fit(BUCK, runs[:1], "L").standard_errors == alone.standard_errors


def test_a_channels_offset_may_be_common_and_its_gain_differ():
    runs = [
        pbcobs.Recording(run.t, {"u": run["u"], "v": run["v"] + 0.2, "i": gain * run["i"]})
        for run, gain in zip(at_two_loads(), (0.9, 1.1), strict=True)
    ]
    result = fit(BUCK, runs, ["r_load", "v_out.offset"], each=["r_load", "i_L.gain"])
    assert result.each[0] == pytest.approx({"r_load": 3, "i_L.gain": 0.9}, rel=1e-5)
    assert result.each[1] == pytest.approx({"r_load": 9, "i_L.gain": 1.1}, rel=1e-5)
    offsets = {one.corrections["v_out.offset"] for one in result.by_recording}
    assert list(offsets) == pytest.approx([0.2], rel=1e-4)


def test_a_value_that_one_recording_cannot_tell_is_undetermined():
    noise, (i, v) = np.random.default_rng(0).normal(0, 0.01, (2, 500)), BUCK.steady_state(0.5).state
    steady = pbcobs.Recording(
        np.arange(500) * DT, {"u": [0.5] * 500, "v": v + noise[0], "i": i + noise[1]}
    )
    result = fit(BUCK, [recorded("buck", BUCK, 0.01), steady], [], each="L")
    assert [one.undetermined for one in result.by_recording] == [(), ("L",)]
    assert result.undetermined == ("L",)


def test_each_recording_has_its_own_known_state_and_its_fit_observes():
    runs = at_two_loads()
    initial = [{}, {"i_L": float(runs[1]["i"][0])}]
    result = pickle.loads(pickle.dumps(fit(BUCK, runs, "L", each="r_load", initial=initial)))
    assert result.by_recording[1].initial["i_L"] == runs[1]["i"][0]
    found = pbcobs.observe(result.by_recording[1], runs[1], duty="u", measure={"v_out": "v"})
    assert found.estimates["i_L"][100:] == pytest.approx(runs[1]["i"][100:], abs=1e-3)


def test_bad_lists_of_recordings_are_refused():
    run = recorded("buck", BUCK)
    bare = pbcobs.Recording(run.t, {"u": run["u"], "v": run["v"]})
    for runs, arguments, message in [
        ([], {}, "empty list"),
        ([run, bare], {}, "recording 2 of 2: .*'i'"),
        ([run, run[:3]], {"each": "r_load"}, "recording 2 of 2: 4 samples are too few"),
        ([run, run], {"each": "rload"}, "did you mean 'r_load'"),
        ([run, run], {"initial": [{"v_C": 0}]}, "each of the 2 recordings"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(BUCK, runs, "L", **arguments)
    with pytest.raises(TypeError, match="must be a Recording"):
        fit(BUCK, [run, "run.csv"], "L")


@pytest.fixture
def fit_files(command):
    for file, run in zip(("heavy.csv", "light.csv"), at_two_loads((0.01, 0.01)), strict=True):
        run.to_csv(file)
    values = [f"{name}={x}" for name, x in BUCK.replace(L=1.3 * BUCK.L).parameters.items()]
    columns = ["--duty", "u", "--measure", "v_out=v", "--measure", "i_L=i"]
    return lambda files, flags: command(
        "fit", *files.split(), "buck", *values, *columns, *flags.split()
    )


def test_the_command_takes_a_capture_a_file(command, fit_files):
    flags = "--free L,C --each r_load --out both.json --plot both.png"
    status, output, errors = fit_files("heavy.csv light.csv", flags)
    assert (status, errors) == (0, "")
    assert "r_load in light.csv" in output
    assert Path("both.png").stat().st_size > 0
    stored = json.loads(Path("both.json").read_text())
    assert stored["format"] == 3
    assert stored["parameters"]["L"] == pytest.approx(BUCK.L, rel=0.01)
    assert stored["parameters"]["r_load"] == stored["each"][0]["values"]["r_load"]
    for one, load in zip(stored["each"], LOADS, strict=True):
        assert abs(one["values"]["r_load"] - load) < 4 * one["standard_errors"]["r_load"] < 0.05
    again = command("observe", "heavy.csv", "both.json", "--duty", "u", "--measure", "v_out=v")
    assert (again[0], again[2]) == (0, "")


def test_the_command_fits_only_common_values_or_only_those_that_differ(fit_files):
    for flags, first in [
        ("--free L --each none", "L "),
        ("--free none --each r_load", "r_load in"),
    ]:
        status, output, _ = fit_files("heavy.csv light.csv", flags)
        assert status == 0
        assert output.splitlines()[1].startswith(first)
        assert "residual of v_out in light.csv" in output


@pytest.mark.parametrize(
    ("files", "flags", "message"),
    [
        ("heavy.csv heavy.csv", "", "heavy.csv is given twice"),
        ("heavy.csv bare.csv", "", "in bare.csv, which --each takes as a whole capture"),
        ("heavy.csv light.csv", "--out light.csv", "light.csv"),
    ],
)
def test_the_command_refuses_bad_lists_of_captures(fit_files, files, flags, message):
    pbcobs.Recording([0, DT], {"v": [1, 2]}).to_csv("bare.csv")
    status, _, errors = fit_files(files, f"--each r_load {flags}")
    assert status != 0
    assert message in errors

"""Error bands, and captures as they come."""

import json

import numpy as np
import pytest

import pbcobs
from pbcobs.cli.options import describe
from pbcobs.converter.tolerances import usual_tolerances
from reference.circuits import Plant, two_way, varying_duty

DT, COLUMNS = 1e-5, {"duty": "u", "measure": {"v_out": "v"}}
BUCK = pbcobs.example("buck", v_diode=0)


def recorded(name, values, rng, count=1200, noise=0.005):
    u = np.r_[varying_duty(count // 2), np.full(count // 2, 0.5)]
    start = pbcobs.topology(name, **values).steady_state(0.45).state
    states, y = Plant(name, values, start).record(u, DT)
    channels = {"u": u, "v": y + rng.normal(0, noise, count), "i": states[:, 0]}
    return pbcobs.Recording(np.arange(count) * DT, channels)


def shares_of_the_band(found, recording, state):
    """Return the error at each settled row, over the band on that side."""
    error, estimate = recording["i"] - found.estimates[state], found.estimates[state]
    room = np.where(error > 0, found.high[state] - estimate, estimate - found.low[state])
    return (np.abs(error) / room)[np.isfinite(room)]


@pytest.mark.slow
@pytest.mark.parametrize("unknown", [(), "r_load"])
def test_the_band_holds_the_current_and_is_not_too_wide(name, unknown):
    converter, rng, shares = two_way(pbcobs.example(name)), np.random.default_rng(0), []
    for _ in range(15):
        drawn = {k: 1 + x * rng.uniform(-1, 1) for k, x in usual_tolerances(converter).items()}
        values = {k: x * drawn.get(k, 1) for k, x in converter.parameters.items()}
        recording = recorded(name, values, rng)
        found = pbcobs.observe(converter, recording, unknown=unknown, **COLUMNS)
        shares.append(shares_of_the_band(found, recording, converter.model().states[0]))
    assert 1 / 3 < np.quantile(np.concatenate(shares), 0.95) < 1


@pytest.mark.slow
def test_so_does_the_band_of_a_fit():
    rng, shares = np.random.default_rng(0), []
    for _ in range(20):
        first, second = (recorded("buck", BUCK.parameters, rng, noise=0.05) for _ in range(2))
        channels = {"u": first["u"], "v": first["v"], "i": first["i"] + rng.normal(0, 0.1, 1200)}
        fit = pbcobs.fit(
            BUCK, pbcobs.Recording(first.t, channels), free=["L", "C", "r_L", "r_load"],
            duty="u", measure={"v_out": "v", "i_L": "i"},
        )  # fmt: skip
        shares.append(shares_of_the_band(pbcobs.observe(fit, second, **COLUMNS), second, "i_L"))
    assert 1 / 3 < np.quantile(np.concatenate(shares), 0.95) < 1.2


def test_a_wrong_current_does_not_look_right():
    buck = pbcobs.topology("buck", L=33e-6, C=61e-6, r_load=4.8, v_in=48, r_L=0.04, r_C=0.02)
    recording = recorded("buck", buck.parameters, np.random.default_rng(0))
    told = buck.replace(v_in=48 * 1.02)
    found = pbcobs.observe(told, recording, unknown="r_load", **COLUMNS)
    assert found.estimates["i_L"][-1] > 2 * recording["i"][-1]
    assert found.low["i_L"][-1] < recording["i"][-1]
    assert found.cause["i_L"] == "v_in ±2 %"


def switched(converter, duties, samples=40, dead=0.0):
    """A scope's view: the gate, v_out and the current, evenly sampled, with edges on the grid."""
    name = type(converter).__name__.lower()
    gate = (np.arange(samples) < np.rint(samples * duties)[:, None]).ravel() * 1.0
    switch = np.minimum(gate, np.roll(gate, round(dead * samples / DT)))
    start = converter.steady_state(duties[0] - dead / DT).state
    states, y = Plant(name, converter.parameters, start).record(switch, DT / samples)
    # The gate is read half way up at an edge.
    channels = {"g": (gate + np.roll(gate, 1)) / 2, "v": y, "i": states[:, 0]}
    return pbcobs.Recording(np.arange(len(y)) * DT / samples, channels)


def test_the_ripple_of_a_few_periods_tells_the_inductance(command):
    boost = pbcobs.example("boost")
    scope = switched(boost, np.full(6, 0.5))
    noise = np.random.default_rng(0).normal(0, 1e-3, (2, len(scope)))
    noisy = {"g": scope["g"], "v": scope["v"] + noise[0], "i": scope["i"] + noise[1]}
    pbcobs.Recording(scope.t, noisy).to_csv("scope.csv")
    words = ["--gate", "g", "--measure", "v_out=v", "--measure", "i_L=i", "--free", "L,C"]
    start = describe(boost.replace(L=1.5 * boost.L, C=0.7 * boost.C)).split()
    assert command("fit", "scope.csv", "boost", *start, *words, "--out", "fit.json")[0] == 0
    with open("fit.json") as file:
        stored = json.load(file)
    assert stored["format"] == 3
    assert stored["parameters"] == pytest.approx(boost.parameters, rel=0.02)


def test_dead_time_and_a_channels_errors_are_fitted_stored_and_undone(command):
    buck = BUCK.replace(r_load=1)  # so that its current stays positive
    scope = switched(buck, varying_duty(400), dead=DT / 20)
    wrong = {"g": scope["g"], "v": scope["v"] + 0.2, "i": 1.1 * scope["i"]}
    pbcobs.Recording(scope.t, wrong).to_csv("scope.csv")
    words = ["--gate", "g", "--measure", "v_out=v", "--reference", "i_L=i"]
    free = ["--free", "dead_time,v_out.offset,i_L.gain", "--out", "fit.json"]
    status, out, _ = command("fit", "scope.csv", "buck", *describe(buck).split(), *words, *free)
    assert (status, "initial state: i_L=" in out) == (0, True)
    with open("fit.json") as file:
        stored = json.load(file)
    truth = {"dead_time": DT / 20, "v_out.offset": 0.2, "i_L.gain": 1.1}
    assert (stored["format"], stored["corrections"]) == (3, pytest.approx(truth, rel=0.01))

    for more in ([], ["--ripple"]):
        out = command(
            "observe", "scope.csv", "fit.json", *words, *more, "--bands", "--out", "i.csv"
        )[1]
        assert float(out.partition("error of i_L")[2].split()[0]) < 0.03  # of 12 A
        assert "band of i_L" in out
    assert "i_L_high" in pbcobs.read_recording("i.csv").names


def test_a_fit_is_told_the_initial_state_and_gets_past_idle_rows():
    u = np.r_[np.zeros(2000), np.full(600, 0.5)]
    states, y = Plant("buck", BUCK.parameters).record(u, DT)
    recording = pbcobs.Recording(np.arange(2600) * DT, {"u": u, "v": y, "i": states[:, 0]})
    start, columns = BUCK.replace(L=1.3 * BUCK.L, C=0.8 * BUCK.C), {"v_out": "v", "i_L": "i"}
    for initial in (None, {"v_C": 0}, [0, 0]):
        fit = pbcobs.fit(
            start, recording, free=["L", "C"], duty="u", measure=columns, initial=initial
        )
        assert fit.converter.parameters == pytest.approx(BUCK.parameters, rel=1e-5)
        assert fit.initial == pytest.approx({"i_L": 0, "v_C": 0}, abs=1e-4)
    told = pbcobs.fit(start, recording, free="L", duty="u", measure=columns, initial={"v_C": 3})
    assert told.initial["v_C"] == 3


def test_several_files_a_constant_duty_and_offsets(command, tmp_path):
    gate = np.r_[np.zeros(500), np.tile([1, 1, 0, 0, 0], 500)]
    states, y = Plant("buck", BUCK.parameters).record(gate, DT / 5)
    t = (np.arange(3000) - 500) * DT / 5
    np.savetxt("v.dat", np.c_[t, y + 0.3])
    np.savetxt("i.dat", np.c_[t + 3e-9, (states[:, 0] - 0.1) / 2][::2])
    assert pbcobs.read_recording(["v.dat", "i.dat"]).names == ("v", "i")
    words = ["observe", "v.dat", "i.dat", "buck", *describe(BUCK).split(), "--duty", "0.4"]
    assert "give --period" in command(*words, "--measure", "v_out=v")[2]
    words += ["--period", "10u", "--start", "0"]
    for columns in (
        ["--measure", "v_out=v-0.3", "--reference", "i_L=i*2+100m"],
        ["--measure", "v_out=v", "--reference", "i_L=i*2", "--zero", "v_out,i_L"],
    ):
        status, out, errors = command(*words, *columns)
        assert (status, errors) == (0, "")
        assert float(out.partition("error of i_L")[2].split()[0]) < 0.01

    np.savetxt("late.dat", np.c_[t + 1, y])
    with pytest.raises(pbcobs.RecordingError, match="not one capture"):
        pbcobs.read_recording(["v.dat", "late.dat"])


def test_a_gate_logged_at_its_edges():
    t = np.r_[0, np.ravel([[10 * k, 10 * k + 2] for k in range(1, 7)])] * 1e-6
    periods = pbcobs.Recording(t, {"g": np.arange(13) % 2}).per_period("g")
    np.testing.assert_allclose(periods["duty"], 0.2)
    np.testing.assert_allclose(periods.t, np.arange(1, 6) * 10e-6)


def test_what_is_wrong_with_an_observation_is_named(command):
    switched(BUCK, np.full(300, 0.3)).to_csv("scope.csv")
    words = ["observe", "scope.csv", "buck", "--gate", "g", "--measure", "v_out=v"]
    values = describe(BUCK).split()
    assert "try without --inverted" in command(*words, *values, "--inverted")[2]
    status, out, errors = command(*words, *values, "--reference", "i_L=i", "--rows", ":90")
    assert (status, out, "never converged" in errors) == (1, "", True)

    recorded("buck", BUCK.parameters, np.random.default_rng(0)).to_csv("run.csv")
    wrong = describe(BUCK.replace(v_in=26)).split()
    words = ["observe", "run.csv", "buck", *wrong, "--duty", "u", "--measure", "v_out=v"]
    assert "does not fit" in command(*words, "--window", "80u")[2]


@pytest.mark.parametrize("fitted", [False, True])
def test_a_band_does_not_depend_on_the_stretches_that_it_is_found_in(monkeypatch, fitted):
    """A boost's v_out depends on the duty before each row, the first of a stretch too."""
    boost = two_way(pbcobs.example("boost", r_C=0.2))
    recording = recorded("boost", boost.parameters, np.random.default_rng(0))
    source = pbcobs.fit(boost, recording, free=["L", "r_L"], **COLUMNS) if fitted else boost
    whole = pbcobs.observe(source, recording, **COLUMNS)
    for module in ("signals", "band", "observation"):
        monkeypatch.setattr(f"pbcobs.recordings.{module}.STRETCH", 50)
    pieces = pbcobs.observe(source, recording, **COLUMNS)
    assert pieces.cause == whole.cause
    for part in ("estimates", "low", "high"):
        for name, series in getattr(whole, part).items():
            np.testing.assert_allclose(getattr(pieces, part)[name], series, rtol=1e-7, atol=1e-7)


def test_a_light_spell_at_the_end_of_a_stretch_is_not_the_end_of_the_run(monkeypatch):
    for module in ("signals", "band", "observation"):
        monkeypatch.setattr(f"pbcobs.recordings.{module}.STRETCH", 2000)
    buck, u = pbcobs.example("buck", r_load=60), np.repeat([0.05, 0.9, 0.9], 2000)
    v_out = Plant("buck", two_way(buck).parameters, [0, 1]).record(u, 2e-5)[1]
    recording = pbcobs.Recording(np.arange(len(u)) * 2e-5, {"u": u, "v": v_out})
    assert pbcobs.observe(buck, recording, tolerances={}, **COLUMNS).observer.converged
    with pytest.warns(pbcobs.DiscontinuousConductionWarning):
        pbcobs.observe(buck, recording[:2010], tolerances={}, **COLUMNS)

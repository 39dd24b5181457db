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

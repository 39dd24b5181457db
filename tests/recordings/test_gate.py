import numpy as np
import pytest

import pbcobs

PERIOD = 1e-5
DUTIES = 0.5 + 0.3 * np.sin(np.arange(40))


def capture(low, high, ringing=0.0):
    t = np.arange(-0.3 * PERIOD, 40.2 * PERIOD, PERIOD / 237)
    rises = np.arange(41) * PERIOD
    falls = rises + np.r_[DUTIES, 0.5] * PERIOD
    edge = lambda at: np.clip((t[:, None] - at) / (PERIOD / 100) + 0.5, 0, 1).sum(axis=1)  # noqa: E731
    level = edge(rises) - edge(falls) + ringing * np.sin(t * 9e7)
    jumps_at_turn_on = 3 + t / PERIOD + 5 * (edge(rises + PERIOD / 200) - edge(falls))
    return pbcobs.Recording(t, {"g": low + (high - low) * level, "v": jumps_at_turn_on})


@pytest.mark.parametrize(
    ("low", "high", "inverted"), [(0, 1, False), (-5, 15, False), (3.3, 0, True)]
)
def test_duty_and_samples_just_before_turn_on(low, high, inverted):
    periods = capture(low, high).per_period("g", inverted=inverted)
    assert periods.names == ("v", "duty")
    np.testing.assert_allclose(periods.t, np.arange(40) * PERIOD, atol=1e-12)
    np.testing.assert_allclose(periods["duty"], DUTIES, atol=1e-7)
    np.testing.assert_allclose(periods["v"], 3 + np.arange(40), atol=1e-7)


def test_ringing_makes_no_edges():
    np.testing.assert_allclose(capture(0, 12, 0.2).per_period("g")["duty"], DUTIES, atol=0.01)


def test_what_is_no_gate_is_refused():
    recording = capture(0, 1)
    with pytest.raises(ValueError, match="two clear levels"):
        pbcobs.Recording(recording.t, {"g": recording.t}).per_period("g")
    with pytest.raises(ValueError, match="no whole period"):
        recording[:250].per_period("g")


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [(slice(2000, 4000), np.nan, r"missing from t = 8\.1"), (1180, 1, r"glitch near t = 4e-05")],
)
def test_a_gap_or_a_glitch_invents_no_duty(rows, value, message):
    recording = capture(0, 1)
    gate = recording["g"].copy()
    gate[rows] = value
    with pytest.raises(ValueError, match=message):
        pbcobs.Recording(recording.t, {"g": gate}).per_period("g")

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


def pulses(widths, flipped=()):
    """Return a gate that is on and off in turn for so many samples, which are 1 µs apart."""
    gate = np.r_[np.zeros(9), np.repeat(np.arange(1, len(widths) + 1) % 2, widths), np.ones(9)]
    gate[list(flipped)] = 1 - gate[list(flipped)]
    return pbcobs.Recording(np.arange(len(gate)) * 1e-6, {"g": gate})


VARYING = [30, 45, 36, 45, 50, 45, 24, 45] * 3
STEADY = [30, 45] * 10


@pytest.mark.parametrize(
    "widths", [[*VARYING, 6, 6, *VARYING], [*STEADY, 5, 4, *STEADY], STEADY + [15, 22] * 6]
)
def test_short_pulses_of_a_variable_frequency_are_real(widths):
    on, off = np.reshape(widths, (-1, 2)).T
    np.testing.assert_allclose(pulses(widths).per_period("g")["duty"], on / (on + off))


@pytest.mark.parametrize(
    ("widths", "flipped"),
    [
        (VARYING, [88]),
        (VARYING, [104]),
        (VARYING, [140, 141]),
        (VARYING, [86, 88, 90]),
        (STEADY, range(130, 136)),
        (STEADY, [*range(120, 126), *range(140, 146)]),
        (STEADY, [157]),
        (STEADY, [130, 205]),
    ],
)
def test_a_glitch_is_refused_at_any_frequency(widths, flipped):
    with pytest.raises(ValueError, match="glitch"):
        pulses(widths, flipped).per_period("g")

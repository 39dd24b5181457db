"""What every observer promises."""

import copy
import functools
import pickle

import numpy as np
import pytest

import pbcobs
from reference import paper
from reference.circuits import Plant, varying_duty

DT = 10e-6
OBSERVERS = [
    pbcobs.GPEBO,
    pbcobs.AsymptoticGPEBO,
    pbcobs.GradientGPEBO,
    functools.partial(pbcobs.GradientGPEBO, regression="filtered"),
    pbcobs.ConcurrentGPEBO,
    pbcobs.TrackingGPEBO,
    functools.partial(pbcobs.TrackingGPEBO, unknown="p_load"),
    functools.partial(pbcobs.TrackingGPEBO, unknown="r_load", pwm="center"),
    pbcobs.Emulator,
    pbcobs.KalmanBucy,
]
U = varying_duty(700)
Y = Plant("cuk", pbcobs.example("cuk").parameters, paper.START).record(U, DT)[1]
T = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 700)) * DT


@pytest.fixture(params=OBSERVERS)
def make(request, cuk):
    return lambda **arguments: request.param(cuk, **{"dt": DT, **arguments})


def test_the_samples_move_every_estimate_but_the_emulators(make):
    """The tests below compare an observer with itself, which says little if Y has no effect."""
    observer = make()
    moved = np.abs(observer.run(U, Y) - make().run(U, 0 * Y)).max()
    assert moved == 0 if isinstance(observer, pbcobs.Emulator) else moved > 1e-3


def test_run_step_and_update_with_predict_agree(make):
    expected = make().run(U, Y)
    stepped, split = make(), make()
    steps = [stepped.update(Y[0])] + [stepped.step(u, y) for u, y in zip(U, Y[1:], strict=False)]
    np.testing.assert_array_equal(steps, expected)
    for k in range(len(U)):
        np.testing.assert_array_equal(split.update(Y[k]), expected[k])
        split.predict(U[k])


@pytest.mark.parametrize("t", [None, T], ids=["regular", "irregular"])
def test_chunks_join_seamlessly_through_copies_and_pickles(make, t):
    v_in = 12 + np.sin(np.arange(700))
    whole, observer, parts = make(), make(), []
    expected = whole.run(U, Y, t, v_in)
    clones = [copy.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))] * 2
    for rows, clone in zip(np.split(np.arange(700), [1, 1, 90, 333, 650]), clones, strict=True):
        parts.append(observer.run(U[rows], Y[rows], None if t is None else t[rows], v_in[rows]))
        original, observer = observer, clone(observer)
        original.step(0.9, 100.0)
    np.testing.assert_array_equal(np.concatenate(parts), expected)
    assert observer.converged_at == whole.converged_at


def test_reset_returns_to_the_initial_estimate(make):
    observer = make(initial=[1, 2, 3, 4])
    first = observer.run(U, Y, T, 13.0)
    observer.reset()
    assert not observer.converged
    np.testing.assert_array_equal(observer.estimate, [1, 2, 3, 4])
    np.testing.assert_array_equal(observer.run(U, Y, T, 13.0), first)


def test_a_missing_sample_is_no_sample(make):
    told, skipped = make(), make()
    for observer in (told, skipped):
        observer.run(U[:50], Y[:50])
    told.update(np.nan)
    for observer in (told, skipped):
        observer.predict(U[50])
    np.testing.assert_array_equal(told.run(U[51:], Y[51:]), skipped.run(U[51:], Y[51:]))


def _read_only(values):
    values = values.astype(float)
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: np.repeat(x.astype(float), 2)[::2],
        lambda x: x[:, None],
        np.ma.masked_array,
        _read_only,
    ],
)
def test_every_kind_of_array_gives_the_same_answer(make, form):
    u, y = np.arange(400) % 2, np.arange(400) % 7
    expected = make().run(u.astype(float), y.astype(float))
    np.testing.assert_array_equal(make().run(form(u), form(y)), expected)
    observer = make()
    observer.update(form(y)[0])
    np.testing.assert_array_equal(observer.step(form(u)[0], form(y)[1]), expected[1])


def _with(values, index, value):
    values = values.copy()
    values[index] = value
    return values


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.step(1.01, 0.0), r"duty u must be in \[0, 1\], got 1.01"),
        (lambda o: o.step(np.nan, 0.0), "duty u"),
        (lambda o: o.step(0.5, np.inf), "sample y must be finite"),
        (lambda o: o.step(0.5, 1e300), "sample y must be finite"),
        (lambda o: o.step([0.5, 0.5], 0.0), "u must be one number"),
        (lambda o: o.update([]), "y must be one number"),
        (lambda o: o.update("1.0"), "y must hold real numbers"),
        (lambda o: o.update(None), "y must hold real numbers"),
        (lambda o: o.update(1j), "y must hold real numbers"),
        (lambda o: o.predict(0.5, dt=0, v_in=3), "dt must be positive"),
        (lambda o: o.predict(0.5, dt=np.nan), "dt must be positive"),
        (lambda o: o.predict(0.5, dt=1e300), "dt must be between"),
        (lambda o: o.predict(0.5, v_in=np.inf), "v_in must be finite"),
        (lambda o: o.run(U, Y[1:]), "same length"),
        (lambda o: o.run(U.reshape(-1, 2), Y), "u must have shape"),
        (lambda o: o.run(_with(U, 600, -0.1), Y), r"u\[600\]"),
        (lambda o: o.run(U, _with(Y, 699, -np.inf), T + 1), r"y\[699\]"),
        (lambda o: o.run(U, Y, _with(T, 9, T[8]) + 1), r"t must increase.*t\[8\]"),
        (lambda o: o.run(U, Y, T), "t must continue"),
        (lambda o: o.run(U, Y, v_in=_with(U, 5, np.nan)), "v_in must be finite"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(make, call, message):
    observer = make()
    observer.run(U[:200], Y[:200], T[:200])
    before = pickle.dumps(observer)
    with pytest.raises((ValueError, TypeError), match=message):
        call(observer)
    assert pickle.dumps(observer) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": -DT}, "dt must be positive"),
        ({"measure": "vout"}, "did you mean 'v_out'"),
        ({"measure": ()}, "at least one"),
        ({"pwm": "centre"}, "pwm must be"),
        ({"initial": [0, 0]}, "initial must be a vector of 4"),
        ({"initial": [0, 0, 0, np.nan]}, "initial must be finite"),
    ],
)
def test_bad_arguments_are_refused(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(**arguments)


def test_an_unconstructed_observer_does_not_crash():
    with pytest.raises(RuntimeError, match="never initialised"):
        pbcobs.GPEBO.__new__(pbcobs.GPEBO).step(0.5, 1.0)


def test_a_pickle_from_the_future_is_refused(make):
    observer = make()
    with pytest.raises(ValueError, match="format 99"):
        type(observer).__new__(type(observer)).__setstate__({"format": 99})

"""Nearly the same converter gets nearly the same regulator: rounding does not steer the search."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbcobs
from reference.trial.boards import BOARDS

pytestmark = pytest.mark.slow

NETLISTS = ("buck_boost", "filtered_buck", "flyback", "sepic", "zeta")


def case(name):
    """Return a converter, and the other arguments of its design."""
    if name in NETLISTS:
        converter = pbcobs.from_netlist(name)
        return converter, {"dt": converter.example_period, "reference": converter.example_reference}
    b = BOARDS[name]
    known = ("dt", "reference", "v_in", "noise", "soft_start")
    return b.converter, {key: getattr(b, key) for key in known}


@functools.cache
def figures(name, changes=()):
    converter, arguments = case(name)
    report = pbcobs.design(converter.replace(**dict(changes)), **arguments).report
    assert report.worst.sensitivity <= 2
    return np.array([report.nominal.crossover, report.load_step.peak, report.worst_load_step.peak])


def values_of(name):
    """A coupling factor is left out, since it cannot pass one."""
    return {key: x for key, x in case(name)[0].parameters.items() if x and key != "K1"}


@pytest.mark.parametrize("name", [*BOARDS, *NETLISTS])
def test_the_last_bits_of_the_values_change_nothing(name):
    rng = np.random.default_rng(0)
    changes = [(key, x + rng.integers(1, 8) * np.spacing(x)) for key, x in values_of(name).items()]
    assert figures(name, tuple(changes)) == pytest.approx(figures(name), rel=0.01)


@pytest.mark.parametrize("name", [*BOARDS, *NETLISTS])
@settings(max_examples=3)
@given(data=st.data())
def test_a_thousandth_of_each_value_changes_little(name, data):
    factors = st.sampled_from([1.001, 0.999, 1])
    changes = [(key, x * data.draw(factors, label=key)) for key, x in values_of(name).items()]
    assert figures(name, tuple(changes)) == pytest.approx(figures(name), rel=0.1)


@pytest.mark.parametrize("L1", [329.01e-6, 330.066e-6, 330.99e-6])
def test_the_fast_cuk_is_never_refused(L1):
    assert figures("fast_cuk", (("L1", L1),)) == pytest.approx(figures("fast_cuk"), rel=0.1)

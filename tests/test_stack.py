"""Models that are built as a stack are those that each converter builds alone."""

import dataclasses
import math

import numpy as np
import pytest

import pbcobs
from pbcobs.converter.stack import stacked_models

BUILT_IN = ["buck", "boost", "cuk", "quadratic", "interleaved_buck", "four_switch", "rectifier"]
BUCK = pbcobs.example("buck", v_diode=0)


def varied(converter, count=6):
    rng = np.random.default_rng(0)
    return [
        converter.replace(**{k: x * rng.uniform(0.8, 1.2) for k, x in converter.parameters.items()})
        for _ in range(count)
    ]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_stack_is_the_models_one_by_one(name):
    converters = varied(pbcobs.example(name))
    stack = stacked_models(converters, converters[0].model())
    for converter, model in zip(converters, stack, strict=True):
        np.testing.assert_equal(vars(model), vars(converter.model()))
        assert not model.J.flags.writeable


@dataclasses.dataclass(frozen=True)
class Odd(pbcobs.Topology):
    """A buck whose series resistance is a function of `x`."""

    x: float
    resistance = staticmethod(lambda x: x)
    calls = []  # noqa: RUF012

    @pbcobs.stackable
    def model(self):
        self.calls.append(self)
        return pbcobs.PortHamiltonian(
            J=[[[0, -1], [1, 0]], np.zeros((2, 2))],
            R=np.diag([self.resistance(self.x), 1 / BUCK.r_load]),
            G=[[0, 0], [1, 0]],
            E=[BUCK.v_in],
            Q=np.diag([1 / BUCK.L, 1 / BUCK.C]),
            states=("i_L", "v_C"),
            outputs={"v_out": [0, 1]},
        )


def swept(cls, values):
    law = pbcobs.PIPBC(BUCK, 1e-5, 12)
    return pbcobs.sweep(cls(values[0]), law, duration=2e-3, grid={"x": values * 32})


@pytest.mark.parametrize(
    "resistance",
    [
        lambda x: 2 * x**2 / (1 - -x),
        math.sqrt,
        np.exp,
        lambda x: 0.3 if x == 0.2 else x,
        lambda x: max(x, 0.25),
        lambda x: x - 0.1 if x - 0.1 else 1.0,
        lambda x: x if isinstance(x, float) else 2 * x,
        lambda x: 1.0 if isinstance(x, float) and x > 0.15 else 0.1,
        lambda x: 2**x,
        lambda x: 0.35 - x,  # the last would generate energy
        lambda x: 0.01 / (0.4 - x),
    ],
)
def test_any_model_sweeps_as_it_does_without_the_mark(resistance):
    marked = type("Marked", (Odd,), {"resistance": staticmethod(resistance)})
    plain = type("Plain", (marked,), {"model": lambda self: Odd.model(self)})
    tables = [swept(cls, [0.1, 0.2, 0.3, 0.4]) for cls in (marked, plain)]
    np.testing.assert_equal(*({k: x for k, x in t.items() if k != "seed"} for t in tables))
    assert np.nanstd(tables[0]["steady_error"]) > 1e-4


def test_a_sweep_calls_a_marked_model_for_many_cases_at_once():
    Odd.calls.clear()
    assert not any(swept(Odd, [0.1, 0.2, 0.3, 0.4] * 4)["error"])
    assert len(Odd.calls) < 512 / 5

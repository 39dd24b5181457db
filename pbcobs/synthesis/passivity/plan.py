"""A passivity-based design: its gains, and the constants that passivity/constants.h declares."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pbcobs._kernel import layout, structs
from pbcobs.converter.model import at_duty, is_current
from pbcobs.converter.topology import circuit_of, kind_of
from pbcobs.observers.adaptive import AdaptiveGPEBO, learning_of, with_tuning
from pbcobs.observers.base import tuning_of
from pbcobs.observers.learning import Agility, Learning
from pbcobs.observers.setting import Setting
from pbcobs.protection.guard import ramp_of
from pbcobs.synthesis.passivity.shares import sharing_of
from pbcobs.synthesis.specification import Specification

ROWS = 128  # in a window, which a board must hold in its memory
BIT = 0.7  # radians in a bit of the probe, which puts its power around the resonance
_WINDOWS = 4  # that the probe lasts, if none is kept
_LIGHT = 1.0, 0.1  # the voltage's pole at light load: at the resonance, but clear of the delay
_LASTING = 0.1  # of what a load step would do without control: a larger error is a transient
_FLATTEST = 0.3  # of the least slope on the way up: a flatter one is too near the output's peak
_BROWNOUT = 0.7  # of the lowest input
_ABOVE_NATURAL = 1.1  # over a boost's output at its least duty, so that the loop stays closed
_LEAST_PRIOR = 0.15  # a tolerance that a window of the probe improves on, even in noise
_BRIDGED = 16, 1000  # missing samples: a radian's worth, but at least a burst's, and not for ever


class Poles(NamedTuple):
    """The law's gains, as poles over the slowest mode's frequency."""

    damping: float  # that K_P alone would give
    voltage: float  # of the term on the output's error
    follow: float = math.inf  # at which the equilibrium follows the estimates

    @property
    def trim(self) -> float:
        """That of the integral of the output's error, well below all the others."""
        return 0.1 * min(self.follow, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What was asked for, and the few numbers that answer it."""

    spec: Specification
    cautious: Poles
    fast: Poles
    probe: float  # its size, as a duty
    agility: Agility = dataclasses.field(default_factory=Agility)

    @functools.cached_property
    def learning(self) -> Learning:
        """The observer's tuning."""
        return _learning(self.spec, self.agility)

    def observer(self) -> AdaptiveGPEBO:
        """Return a fresh one."""
        return with_tuning(self.learning)

    def suits(self, observer: object) -> bool:
        """Tell whether the law can run on an observer."""
        return (
            isinstance(observer, AdaptiveGPEBO)
            and (circuit_of(observer.converter).states, observer.measure)
            == (self.spec.circuit.states, self.spec.measure)
            and "r_load" in tuning_of(observer).unknown
        )

    @functools.cached_property
    def compiled(self) -> structs.Constants:
        """The constants in the kernel."""
        return structs.Constants("passivity", self.members(layout.padded))

    def members(self, padded: Callable[[int], int]) -> dict[str, Any]:
        """Return those of the struct, for vectors that are padded so."""
        spec, turn, n = self.spec, self.spec.turn, self.spec.circuit.n
        fixed = _fixed_members(spec)

        def placed(poles: Poles) -> dict[str, float]:
            follow = -math.expm1(-poles.follow * turn)
            return {
                "damping": poles.damping * turn,
                "voltage": poles.voltage * turn,
                "follow": follow,
                "trim": poles.trim * turn,
            }

        return fixed | {
            "cautious": placed(self.cautious),
            "fast": placed(self.fast),
            "capacitor": np.pad(fixed["capacitor"], (0, padded(n) - n)),
            "probe": self.probe,
        }

    def stored(self) -> dict[str, Any]:
        """Return plain data. The gains are kept, so that a later release does not tune anew."""
        gains = {name: tuple(getattr(self, name)) for name in ("cautious", "fast")}
        return gains | {
            "arguments": self.spec.arguments,
            "probe": self.probe,
            "agility": vars(self.agility),
        }

    @classmethod
    def revived(cls, stored: dict[str, Any]) -> "Plan":
        """Undo `stored`."""
        gains = Poles(*stored["cautious"]), Poles(*stored["fast"])
        return cls(
            Specification(**stored["arguments"]),
            *gains,
            stored["probe"],
            Agility(**stored["agility"]),
        )


def _prior(spec: Specification) -> dict[str, float]:
    """Return the tolerances to learn within.

    The fast gains wait for a window that adds to these, so a board that is as good as exact is left
    some doubt of its capacitors.
    """
    kinds = {name: kind_of(spec.nominal, name) for name in spec.nominal.parameters}
    stores = [name for name, kind in kinds.items() if kind in ("inductance", "capacitance")]
    if any(spec.tolerances.get(name, 0) >= _LEAST_PRIOR for name in stores):
        return spec.tolerances
    return spec.tolerances | {x: _LEAST_PRIOR for x in stores if kinds[x] == "capacitance"}


@functools.lru_cache(maxsize=16)
def _learning(spec: Specification, agility: Agility) -> Learning:
    """Return the observer's tuning, which the plans that are tried share."""
    setting = Setting.of(spec.nominal, spec.step, spec.measure, spec.pwm, None)
    unknown = ["r_load", *["v_in"] * (not spec.measure_v_in)]
    learning = learning_of(
        setting,
        unknown,
        _prior(spec),
        spec.least_noise,
        None,
        ROWS,
        spec.radian,
        spec.circuit.m == 1,
    )
    return dataclasses.replace(
        learning,
        heaviest=True,
        knows_load=spec.knows_load,
        periods=spec.periods,
        agility=agility,
        duty=tuple(spec.point[1].tolist()),
    )


@functools.lru_cache(maxsize=4)
def _fixed_members(spec: Specification) -> dict[str, Any]:
    """Return those that do not depend on the gains."""
    circuit, turn, volts, learning = (
        spec.circuit,
        spec.turn,
        abs(spec.reference),
        _learning(spec, Agility()),
    )
    (state, duty), (idle, idle_duty), sharing = spec.point, spec.envelope.idle, sharing_of(spec)
    rule = sharing.members()
    if course := spec.envelope.course:
        least_output = course.ends[0]
        least_drive = course.duties(np.array([least_output / spec.reference]))[0]
    else:
        least_drive = np.array(spec.limits[:: spec.rising][:1])
        duties = np.linspace(np.clip(least_drive[0], *circuit.branch.duties), duty[0], 9)
        outputs = np.array([circuit.branch.output(u) for u in duties])
        least_output, slopes = outputs[0], np.abs(np.diff(outputs) / np.diff(duties))
        rule |= {
            "flattest": _FLATTEST * float(slopes.min()) / circuit.v_in,
            "rising": float(spec.rising),
        }
    sizes = np.maximum(np.abs(state), spec.full_load * is_current(circuit.model))
    return {
        "light": min(_LIGHT[0] * turn, _LIGHT[1]),
        "turn": turn,
        "lasting": _LASTING * min(spec.envelope.excursion, volts / 2),
        "imbalance": _LASTING * np.abs(sharing.gradients(state, duty)[:, : circuit.n]) @ sizes,
        "rule": rule,
        "least_drive": least_drive,
        "capacitor": at_duty(circuit.row("v_out"), duty) * ~is_current(circuit.model),
        "idle": idle.ravel(),
        "idle_duty": idle_duty.ravel(),
        "brownout": _BROWNOUT * spec.v_in[0],
        "least_ceiling": _ABOVE_NATURAL * abs(float(least_output)),
        "largest": 20 * max(spec.envelope.highest, spec.v_in[1]),
        "bit": max(round(BIT / turn), 1),
        # The output is held low under the probe, which would drain a battery.
        "probing": 0 if spec.battery else _WINDOWS * learning.rows * learning.block,
        "patience": int(np.clip(1 / turn, *_BRIDGED)),
        "output": spec.output,
        "ramp": ramp_of(volts, spec.step, spec.soft_start, turn),
    }

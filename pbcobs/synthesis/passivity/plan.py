"""A passivity-based design: its weights, and the constants that passivity/constants.h declares."""

import contextlib
import dataclasses
import functools
import math
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel, structs
from pbcobs.control.path import held_values
from pbcobs.converter.model import is_current
from pbcobs.converter.tolerances import at_ends, share_of, with_factors
from pbcobs.converter.topology import circuit_of, kind_of
from pbcobs.observers.adaptive import AdaptiveGPEBO, learning_of, with_tuning
from pbcobs.observers.base import tuning_of
from pbcobs.observers.learning import Learning, diodes_of
from pbcobs.observers.setting import Setting
from pbcobs.sampling.periodic import boundary_load
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.frame import frame_of
from pbcobs.synthesis.passivity.nodes import Nodes, layout_of
from pbcobs.synthesis.passivity.shares import sharing_of
from pbcobs.synthesis.passivity.weights import Tuning, capacitor_of, unit_of, weights_of
from pbcobs.synthesis.specification import Specification

CAUTIOUS, FAST = range(2)
ROWS = 128, 99  # in a window: with two states; and with more, whose fit needs more memory
USUAL_OFFSET = 0.025  # of a duty: a dead time, or the tolerance of v_in
LIGHTEST = 0.5  # full loads: the least that the cautious filter assumes, unless samples show less
SLICES = 8  # the steps in a *round*, over which passivity/step.h spreads its slow work

_BIT = 0.7  # √(LC) in a bit of the probe, which puts its power around the resonance
_SHORTEST = 0.7  # of the usual window, which still holds a few cycles of the resonance
_WINDOWS = 3  # that the probe lasts, if none is kept
# Large innovations for so long mean a wrong model: in √(LC), which is longer than a transient, and
# at least in rounds of the slices, which is longer than a run of noise.
_MISMATCH_TIME, _MISMATCH_ROUNDS = 8, 12
_SLOW_LOOP = 0.05  # bandwidth in radians a step, below which a jump waits for a second sample
_CALM = 0.25  # √(LC): longer than a ringing error takes to pass through zero
_ACTIVE = 0.02  # of a duty: twice the most jitter
_LEAST_PRIOR = 0.25  # of L·C: a tolerance that a window of the probe improves on, even in noise
_FLATTEST = 0.3  # of the least slope on the way up: a flatter one is too near the output's peak
_LEAST_INPUT = 0.25  # of the lowest; below it the gains would only multiply the noise
_BLOCKED, _MOST_BLOCKED = 3, 0.5  # the filter's bandwidth over ω₀ while a diode blocks; and a cap
_CONTINUOUS = 1.5  # times the load at which a diode blocks, so that noise does not reach that
_LOADS = -0.1, 1.1, 4  # full loads: the least, the most that is usual, and the most
_SHORT = 100  # full loads, which a measured current can show
_FAINT = 0.1  # of the resonance: a switch's resistance that does less is taken at the usual duty
_MOST_OFFSET = 0.12  # of a duty: more than any tolerances give, and too little to upset the model
_LOSSLESS = 0.005  # of a duty at full load: less is taken for this much


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What was asked for, and the few numbers that answer it."""

    spec: Specification
    cautious: Tuning
    fast: Tuning
    probe: float  # its size, as a duty
    dip: float = 1.0  # of the reference: the under-voltage trip under the fast gains

    @property
    def learning(self) -> Learning:
        """The observer's tuning."""
        return learning_for(self.spec)

    def observer(self) -> AdaptiveGPEBO:
        """Return a fresh observer."""
        return with_tuning(self.learning)

    def suits(self, observer: object) -> bool:
        """Tell whether the law can run on an observer."""
        return (
            isinstance(observer, AdaptiveGPEBO)
            and (circuit_of(observer.converter).states, observer.measure)
            == (self.spec.circuit.states, self.spec.measure)
            and circuit_of(observer.converter).m == self.spec.circuit.m
            and "r_load" in tuning_of(observer).unknown
        )

    @functools.cached_property
    def compiled(self) -> structs.Constants:
        """The constants in the kernel, whose tables have room for any observer's unknowns."""
        return structs.Constants("passivity", self.members(2))

    def members(self, unknowns: int) -> dict[str, Any]:
        """Return the members of the struct, for an observer with so many unknowns."""
        spec, fixed = self.spec, _fixed_members(self.spec)
        full, continuous = 1 / spec.r_load[0], _continuous_load(spec)
        sets = {}
        for tuning in {self.cautious, self.fast}:
            lightest = continuous if tuning.jump else max(LIGHTEST * full, continuous)
            sets[tuning] = weights_of(spec, tuning, lightest - full)
        return fixed | {
            "at": layout_of(self._shapes(unknowns)),
            "sets": [sets[self.cautious], sets[self.fast]],
            "confirms": int(self.fast.speed * spec.turn < _SLOW_LOOP),
            "probe": self.probe,
            "dip": self.dip * abs(spec.reference),
            "active": max(2 * self.probe, _ACTIVE),
        }

    def _shapes(self, unknowns: int) -> dict[str, tuple[int, ...]]:
        spec, blocks = self.spec, _fixed_members(self.spec)["diodes"] > 0
        return nodes_of(spec).shapes(spec.circuit.n + unknowns + spec.circuit.m, blocks)

    def tables(
        self, which: int, learning: Learning | None = None, delay: int | None = None
    ) -> dict[str, Array]:
        """Return the parts of the set `CAUTIOUS` or `FAST` for the nominal board."""
        learning, at = learning or self.learning, self.compiled.record["at"]
        delay = self.spec.delay if delay is None else delay
        flat = kernel.tables_of(self.compiled, learning.compiled, which == FAST, bool(delay))
        shapes, parts = self._shapes(len(learning.unknown)), {}
        for start, (name, shape) in zip([0, *at.item()], shapes.items(), strict=False):
            parts[name] = flat[start : start + math.prod(shape)].reshape(shape)
        return parts

    def stored(self) -> dict[str, Any]:
        """Return plain data. The weights are kept, so that a later release does not tune anew."""
        tunings = {name: tuple(getattr(self, name)) for name in ("cautious", "fast")}
        return tunings | {"arguments": self.spec.arguments, "probe": self.probe, "dip": self.dip}

    @classmethod
    def revived(cls, stored: dict[str, Any]) -> "Plan":
        """Undo `stored`."""
        tunings = Tuning(*stored["cautious"]), Tuning(*stored["fast"])
        return cls(Specification(**stored["arguments"]), *tunings, stored["probe"], stored["dip"])


nodes_of = functools.lru_cache(maxsize=16)(Nodes)


def bit_of(spec: Specification) -> int:
    """Return the length of a bit of the probe, in rounds of the slices."""
    rounds = math.ceil(learning_for(spec).block / SLICES)  # in a row, which no bit is to split
    return rounds * max(round(_BIT / spec.turn / SLICES / rounds), 1)


def _prior(spec: Specification) -> dict[str, float]:
    """Return the tolerances to learn within.

    The fast gains wait for a window that adds to these, so a board that is as good as exact is left
    some tolerance on its capacitors.
    """
    kinds = {name: kind_of(spec.nominal, name) for name in spec.nominal.parameters}
    stores = [name for name, kind in kinds.items() if kind in ("inductance", "capacitance")]
    shares = {name: share_of(x) for name, x in spec.tolerances.items()}
    if round(math.hypot(*(shares.get(name, 0) for name in stores)), 6) >= _LEAST_PRIOR:
        return shares
    return shares | {x: _LEAST_PRIOR for x in stores if kinds[x] == "capacitance"}


def _block(least: int, steps: int, rows: int) -> int:
    """Return the steps in a row of a window, such that rows and rounds end together.

    A row hides the finer part of what the law does within it. So rather than have longer rows,
    the window is cut a little short.
    """
    shorter = least - least % SLICES if least > SLICES else 1 << least.bit_length() - 1
    return shorter if shorter * rows >= _SHORTEST * steps else shorter + min(shorter, SLICES)


@functools.lru_cache(maxsize=16)
def learning_for(spec: Specification) -> Learning:
    """Return the observer's tuning, which the plans that are tried share."""
    setting = Setting.of(spec.nominal, spec.step, spec.measure, spec.pwm, None)
    unknown = ["r_load", *["v_in"] * (not spec.measure_v_in)]
    rows = ROWS[spec.circuit.n > 2]
    learning = learning_of(
        setting, unknown, _prior(spec), spec.least_noise, None, rows, spec.radian, observable=False
    )
    steps = learning.rows * learning.block
    block = _block(learning.block, steps, rows)
    return dataclasses.replace(
        learning,
        rows=min(round(steps / block), rows),
        block=block,
        heaviest=True,
        back=spec.back,
        knows_load=spec.knows_load,
        periods=spec.periods,
        duty=tuple(spec.point[1].tolist()),
        models=1,
        moments=True,
    )


@functools.lru_cache(maxsize=16)
def _continuous_load(spec: Specification) -> float:
    """Return a conductance at which the diodes surely conduct, up to the heaviest load's, in S."""
    found = [-spec.back / spec.r_load[0]]
    for v_in in (*spec.v_in, spec.circuit.v_in) if spec.has_blocking_diodes else ():
        board = Corner({}, v_in, spec.r_load[0], spec.reference).converter(spec.nominal)
        with contextlib.suppress(ValueError):  # the reference is out of reach there
            found.append(1 / boundary_load(board, spec.dt, spec.reference))
    return min(_CONTINUOUS * max(found), 1 / spec.r_load[0])


@functools.lru_cache(maxsize=16)
def _fixed_members(spec: Specification) -> dict[str, Any]:
    """Return the members that do not depend on the weights."""
    circuit, (state, duty), learning = spec.circuit, spec.point, learning_for(spec)
    references = spec.references_at(spec.reference)
    currents = _first_to_block(spec)
    window = learning.rows * learning.block
    return {
        "frame": frame_of(spec, SLICES),
        "turn": spec.turn,
        **nodes_of(spec).members(),
        **_steady(spec),
        "state": state,
        "duty": duty,
        "centre": duty,
        "held": held_values(references, circuit.m),
        "unit": unit_of(spec),
        "capacitor": capacitor_of(spec),
        "drops": int(circuit.sources[..., 0].any()),
        "switched": _switched(spec),
        "least_v_in": _LEAST_INPUT * spec.v_in[0],
        "diodes": int(currents.any()),
        "current": currents.ravel(),
        "blocked": min(_BLOCKED * spec.turn, _MOST_BLOCKED),
        **_ranges(spec),
        "bit": bit_of(spec),
        "calm": math.ceil(_CALM / spec.turn / SLICES),
        "restless": max(round(_MISMATCH_TIME / spec.turn / SLICES), _MISMATCH_ROUNDS),
        # A fit would take a battery for a capacitor, and those gains ring once it is disconnected.
        "probing": 0 if spec.battery else _WINDOWS * window // SLICES,
    }


def _first_to_block(spec: Specification) -> Array:
    """Return for each duty the row of its diode with the most ripple for its current, or zeros."""
    circuit, found = spec.circuit, np.zeros((spec.circuit.m, spec.circuit.n))
    currents, gates = diodes_of(circuit) if spec.pwm else (found[:0], [])
    swings = (currents * circuit.duty_jacobian(spec.point[0])[gates]).sum(axis=1)
    for k in (-(currents @ spec.point[0]) / swings).argsort(kind="stable"):
        found[gates[k]] = currents[k]
    return found


def _switched(spec: Specification) -> list[int]:
    """Tell for each state whether the duties change what it does to the others, or to v_out."""
    circuit = spec.circuit
    rates = np.abs(circuit.Lambda[1:] * circuit.unit / circuit.unit[:, None]).max(axis=(0, 1))
    read = np.abs(circuit.row("v_out")[1:]).max(axis=0)
    return [*map(int, (rates * spec.radian > _FAINT) | (read > 0))]


def _steady(spec: Specification) -> dict[str, Any]:
    """Return the sharing rule, and the range of steady duties: up to the lossiest board's peak."""
    rule, circuit = sharing_of(spec).members(), spec.circuit
    if spec.envelope.course:
        return {"rule": rule, "least": rule["least"], "most": rule["most"]}
    least = float(np.clip(spec.limits[:: spec.rising][0], *circuit.branch.duties))
    duties = np.linspace(least, spec.point[1][0], 9)
    slopes = np.abs(np.diff([circuit.branch.output(u) for u in duties]) / np.diff(duties))
    rule |= {
        "flattest": _FLATTEST * float(slopes.min()) / circuit.v_in,
        "rising": float(spec.rising),
    }
    lossy = with_factors(spec.nominal, at_ends(spec.nominal, spec.tolerances, resistance=1))
    peak = circuit_of(lossy).branch.duties[:: spec.rising][1]
    beyond = max(peak, spec.point[1][0], key=lambda u: spec.rising * u)
    ends = np.sort([spec.limits[:: spec.rising][0], np.clip(beyond, *spec.limits)])
    return {"rule": rule, "least": ends[:1], "most": ends[1:]}


def is_ambiguous(spec: Specification) -> bool:
    """Tell whether steady samples leave the load open, as they do without a measured current."""
    rows = np.array([spec.circuit.row(name)[0] for name in spec.measure if name != "v_out"])
    sensed = rows.reshape(-1, spec.circuit.n)[:, is_current(spec.circuit.model)].any()
    return not (sensed or spec.knows_load)


def _ranges(spec: Specification) -> dict[str, Any]:
    """Return the ranges of the filter's estimates of the load, the offset and the input."""
    full, v_in, ambiguous = 1 / spec.r_load[0], spec.circuit.v_in, is_ambiguous(spec)
    loads = np.array(_LOADS if ambiguous else [-_SHORT, _LOADS[1], _SHORT])
    lowest, heaviest, highest = (loads - [1 + spec.back, 1, 1]) * full * (not spec.knows_load)
    volts = v_in * abs(spec.envelope.gain / spec.reference)  # of input, for a unit of the duty
    # An input that is not measured is blamed first, or its return after a brown-out goes unseen.
    offset, line = _MOST_OFFSET if spec.measure_v_in else USUAL_OFFSET, max(v_in, spec.v_in[1])
    return {
        "ambiguous": int(ambiguous),
        "lowest": lowest,
        "heaviest": heaviest,
        "highest": highest,
        "offset": {"most": offset, "usual": USUAL_OFFSET, "flattest": _LOSSLESS / full},
        "line": {"most": line, "usual": line, "flattest": _LOSSLESS * volts / full},
    }

"""What an ordinary bench does to a supply and the trial does not, beside the trial's PID.

Loads pulse, bring their own capacitors, or meet more noise than was stated. The regulator that
learns has its protection on, and the PID has none. Times are in radians of the slowest mode, which
is √(LC) on a buck. Errors are of the true mean output, in per cent of the reference.
"""

import collections
import ctypes
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reference.trial import chip, regulators
from reference.trial.boards import NOMINAL
from reference.trial.compiled import jit
from reference.trial.plant import KINDS, Circuit, Plant, law, moved
from reference.trial.protected import Protected

EVENT, END = 200, 600  # errors count between them; by the first, a quiet board has been learned
WORSE, NEGLIGIBLE = 2, 0.5  # times the PID's RMS error; and per cent, which no user would mind

_SPIKES = 0.02, 0.05  # of the reference: far beyond the noise, and within any trip's threshold
_MAIN_LOOP = 1 / 3  # of the processor, for a slow fit
_KNOWLEDGE = 1000  # numbers, which is more than any export saves


def steps(low, since=300):
    """Return a load that drops to `low` of the full one for 75 in every 150 radians."""
    return lambda t: np.where((t > since) & ((t - since) % 150 < 75), low, 1.0)


def pulses(rate, low, since=EVENT):
    """Return a square wave between the full load and `low` of it, at `rate` times the resonance."""
    return lambda t: np.where((t >= since) & (np.sin(rate * (t - since)) < 0), low, 1.0)


class Condition(NamedTuple):
    """How a run differs from the plain one."""

    load: Callable = steps(0.5)  # in full loads, of the time
    capacitors: float = 1.0  # like the output's own, in parallel; any that are added are charged
    since: float = 0.0  # when that number changes from one
    noise: float = 1.0  # over the board's own
    spikes: float = 0.0  # the share of the samples that have one
    jitter: float = 0.0  # the sampling instant's standard deviation, in periods
    late: int = 0  # periods of delay, beyond the one that was designed for
    noise_stated: bool = True  # to the design
    stored: bool = False  # whether it starts with knowledge of the unchanged board
    slow_fit: bool = False  # whether it runs in the emulator, where pbc_learn takes time


CONDITIONS = {
    "plain": Condition(),
    "pulses x2, half to full": Condition(load=pulses(2, 0.5)),
    "pulses x0.2 from the start": Condition(load=pulses(0.2, 0.1, since=0)),
    "noise x3": Condition(noise=3),
    "noise not stated": Condition(noise_stated=False),
    "slow pbc_learn": Condition(load=steps(0.1, since=150), slow_fit=True),
    "C x5 from the start": Condition(capacitors=5),
    "C x10 from the start": Condition(capacitors=10),
    "C x10 plugged in, charged": Condition(capacitors=10, since=EVENT),
    "C x5, stored knowledge": Condition(capacitors=5, stored=True),
    "C x0.5 after learning": Condition(capacitors=0.5, since=EVENT),
    "one more period of delay": Condition(late=1),
    "jitter of 5 %": Condition(jitter=0.05),
    "spikes at 2 % load": Condition(load=lambda t: np.where(t < 100, 1.0, 0.02), spikes=1e-3),
}


class Outcome(NamedTuple):
    """A run's errors, and the faults that a protection named. `high` includes the start."""

    rms: float
    low: float
    high: float
    trips: tuple


def run(board, regulator, condition, corner=NOMINAL):
    """Return the `Outcome` of a ``(step, first_duty)``."""
    step, first_duty = regulator
    t = np.arange(round(END * board.time_scale / board.dt)) * board.dt / board.time_scale
    plant, protected = Plant(board.kind, corner.apply(board.values)), isinstance(step, Protected)
    own, kind, v_in = plant.circuit, KINDS.index(board.kind), float(board.values["v_in"])
    duties = collections.deque([first_duty] * (1 + condition.late))
    disturbances = _disturbances(board, condition, t)
    sample, errors, last = plant.v_out, np.empty(len(t)), None
    for k, (load, capacitors, noise, shift) in enumerate(disturbances):
        if last != (last := (load, capacitors)):
            changes = dict(C2=own.C2 * capacitors, r_C2=own.r_C2 / capacitors)
            plant.rebuild(own._replace(r_load=own.r_load / load, **changes)._asdict())
        duties.append(step(sample, v_in))
        duty, gates = duties.popleft(), not protected or step.gates
        errors[k] = (plant.step(duty, board.dt) if gates else plant.coast(board.dt))[0]
        v_out = _shifted(kind, tuple(plant.circuit), plant.z, shift) if shift else plant.v_out
        sample = board.lsb * round((v_out + noise) / board.lsb)
    errors = 100 * (errors / board.reference - 1)
    judged, trips = errors[t >= EVENT], tuple(step.trips) if protected else ()
    return Outcome(math.sqrt(np.mean(judged**2)), judged.min(), errors.max(), trips)


def _disturbances(board, condition, t):
    """Return each period's load, capacitors, error of the sample in V, and of its instant in s."""
    rng, count = np.random.default_rng(0), len(t)
    noise = rng.normal(0, condition.noise * board.noise, count)
    spiked = rng.random(count) < condition.spikes
    spikes = rng.choice([-1, 1], count) * rng.uniform(*_SPIKES, count) * board.reference
    capacitors = np.where(t >= condition.since, condition.capacitors, 1.0)
    shifts = rng.normal(0, condition.jitter * board.dt, count)
    return np.column_stack(
        [condition.load(t), capacitors, noise + spiked * spikes, shifts]
    ).tolist()


@jit
def _shifted(kind, values, z, shift):
    """Return the output so many seconds after the middle of the off time."""
    p = Circuit(*values)
    return law(kind, p, moved(kind, p, z, False, law(kind, p, z, False)[0], shift), False)[1]


def regulator_for(board, condition, corner=NOMINAL, exported=False):
    """Return the regulator that learns: in Python, or `exported` as float32 C."""
    options = dict(method="passivity", protection=True)
    options |= {} if condition.noise_stated else {"noise": None}
    if condition.slow_fit:
        spare = _MAIN_LOOP * chip.CLOCK * board.dt / chip.CYCLES
        running = chip.OnChip(chip.chip_for(board, **options), spare, unhurried=0)
        return Protected(running), running.duty
    make = regulators.exported if exported else regulators.designed
    fresh = make(board, **options)
    if condition.stored:
        run(board, earlier := make(board, **options), Condition(), corner)
        _hand_down(earlier[0].regulator, fresh[0].regulator, exported)
    return fresh


def _hand_down(earlier, fresh, exported):
    """Give one regulator what another has learned, if anything."""
    if exported and (numbers := earlier.host.saved(_KNOWLEDGE)):
        assert fresh.host.call("restore", numbers, returns=ctypes.c_bool)
    elif not exported and earlier.observer.identified:
        fresh.observer.knowledge = earlier.observer.knowledge


def compare(board, condition, corner=NOMINAL, exported=False):
    """Return the `Outcome` of the regulator that learns, and the PID's."""
    rivals = regulator_for(board, condition, corner, exported), regulators.pid(board)
    return tuple(run(board, rival, condition, corner) for rival in rivals)


def verdict(ours, pids):
    """Return "trips", "worse", or "" for a run that passes."""
    if ours.trips:
        return "trips"
    return "" if ours.rms <= max(WORSE * pids.rms, NEGLIGIBLE) else "worse"

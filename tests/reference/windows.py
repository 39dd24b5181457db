"""Windows as a regulator records them on the trial's plants, and the exported fit for them."""

import ctypes
import dataclasses
import functools
import itertools

import numpy as np

import pbcobs
from pbcobs.observers.adaptive import learning_of, with_tuning
from pbcobs.observers.setting import Setting
from pbcobs.synthesis.passivity.plan import ROWS
from reference.firmware import Host, macros
from reference.trial.boards import BOARDS, MAX_DUTY, NOMINAL
from reference.trial.compiled import jit
from reference.trial.plant import Plant
from reference.trial.rough import RoughPlant

SETTLING, LEAD = 150, 5  # radians, before a window
SLICE = 50_000  # instructions, which a cost is counted in
RIPPLE = 0.01  # RMS, that the probe gives the nominal board

# What a regulator's interrupt does with a window, which the observer alone never does.
_INTERRUPT = """
void pbc_record(pbc_state *s, const float *u, const float *y, int lead, int count, bool relied_on)
{
    pbc_learner *o = &s->learner;
    for (int k = 0; k < count; k++) {
        pbc_update(s, y[k]);
        if (k <= lead) {
            start_window(&o->window, true);
        }
        pbc_predict(s, u[k]);
    }
    copy(o->window.last, o->filter.x, PBC_TRACKED);
    o->relied_on = relied_on;
    o->phase = PBC_FULL;
}

void pbc_discard(pbc_state *s)
{
    hand_over(&s->learner, false);
}
"""


@functools.cache
def learning_for(name, periods=1):
    """The tuning that a regulator gives its observer, with the default tolerances."""
    board = BOARDS[name]
    setting = Setting.of(board.converter, periods * board.dt, "v_out", "center", None)
    rows = ROWS[setting.circuit.n > 2]
    learning = learning_of(setting, "r_load", None, board.noise, None, rows)
    duty = board.converter.equilibrium(board.reference).duty
    return dataclasses.replace(
        learning, heaviest=True, noise_given=False, periods=periods, duty=(duty,), moments=True
    )


def with_capacitors(values, factor):
    """So many times the output's capacitor, in parallel."""
    scales = {"C": factor, "C2": factor, "r_C": 1 / factor, "r_C2": 1 / factor}
    return {name: x * scales.get(name, 1) for name, x in values.items()}


@jit
def _loop(period, of_period, gains, memory, probe, noises, loads, periods, dt, reference, lsb):
    """A filtered PID whose duty acts a step late. Returns the duties, the samples and i_L1."""
    (ki, kp, kd, pole), rows = gains, np.empty((len(probe), 3))
    sample, duty, integral, filtered, last = memory
    for k in range(len(probe)):
        y = lsb * round((sample + noises[k]) / lsb)
        rows[k] = duty, y, of_period[-1][0]
        for _ in range(periods):
            sample = period(duty, dt, loads[k], *of_period)[0]
        error = reference - y
        integral = min(max(integral + ki * error, 0.0), MAX_DUTY)
        filtered = pole * filtered + (1 - pole) * (kp * error + kd * (error - last))
        duty, last = min(max(integral + filtered + probe[k], 0.0), MAX_DUTY), error
    memory[:] = sample, duty, integral, filtered, last
    return rows


def record(
    name, values, *, periods=1, rough=False, noise=1, probe=None, gain=0.5, loads=None, seed=0
):
    """Return the duties, the samples and i_L1 of a window, and of `LEAD` radians before it.

    The board has these values, under its PID times `gain`. `noise` is over the stated one.
    `loads` gives the load's conductance over that of `values`, from the time in windows since the
    start of this one.
    """
    board, learning, rng = BOARDS[name], learning_for(name, periods), np.random.default_rng(seed)
    probe = _probe(name, periods) if probe is None else probe
    plant = (
        RoughPlant(board.kind, values, board.rated_currents) if rough else Plant(board.kind, values)
    )
    rest = board.converter.equilibrium(board.reference)
    plant.z = rest.state if len(rest.state) == 4 else (rest.state[0], 0, 0, rest.state[1])
    radian, length = board.time_scale / (periods * board.dt), learning.rows * learning.block
    count = round(SETTLING * radian) + length
    bit = learning.block * max(round(0.7 * radian / learning.block), 1)  # whole rows
    bits = rng.choice([-probe, probe], count)[(count - 2 - np.arange(count)) // bit]
    time = (np.arange(count) - count) / length + 1
    r_load = values["r_load"] / (loads(time) if loads else np.ones(count))
    ki, kp, kd, pole = board.gains
    gains = gain * ki * periods, gain * kp, gain * kd / periods, max(pole, 0.0) ** periods
    memory = np.array([board.reference, rest.duty, rest.duty, 0, 0])
    noises = noise * board.noise * rng.normal(size=count)
    given = periods, board.dt, board.reference, board.lsb
    rows = _loop(*plant.period(), gains, memory, bits, noises, r_load, *given)
    return rows[-length - round(LEAD * radian) :].T


@functools.cache
def _probe(name, periods):
    board, small = BOARDS[name], 0.005
    y = record(name, NOMINAL.apply(board.values), periods=periods, noise=0, probe=small)[1]
    return small * RIPPLE * abs(board.reference) / y.std()


class Fit:
    """The float32 export of that observer."""

    def __init__(self, name, folder, periods=1):
        self.learning, self.folder = learning_for(name, periods), folder
        _, source = pbcobs.export_c(with_tuning(self.learning), folder)
        source.write_text(source.read_text() + _INTERRUPT)
        self.host, self.index = Host(folder, np.float32), macros(folder)

    def cost(self, chip):
        """Return the instructions that a `CortexM4` takes over the window that is waiting."""
        chip.cpu.mem_write(chip.symbols["instance"], bytes(self.host.state)[: chip.static])
        return sum(SLICE for _ in chip.interrupted("learn", itertools.repeat(SLICE)))

    def forget(self):
        self.host.call("init")

    def fill(self, window, share=1, relied_on=False):
        """Hand it the first `share` of a window, as if the interrupt had closed it there."""
        u, y = (np.ascontiguousarray(x, np.float32).ctypes for x in window[:2])
        rows, block = self.learning.rows, self.learning.block
        lead = len(window[0]) - rows * block
        count = lead + int(share * rows) * block
        self.host.library.pbc_record(self.host.state, u, y, lead, count, ctypes.c_bool(relied_on))

    def learns(self, window, share=1, relied_on=False):
        """Tell whether it keeps that."""
        self.fill(window, share, relied_on)
        return self.host.call("learn", returns=ctypes.c_bool)

    def errors(self, values):
        """Return the logarithm of each learned value over the true one."""
        names = [x for x in self.learning.tolerances if x != "v_in"]
        found = {x: self.host.value(self.index[f"VALUE_{x.upper()}"]) for x in names}
        return {x: np.log(found[x] / values[x]) for x in names}

    def detuning(self, values):
        """Return the worst of those for a product of an L and a C."""
        errors = self.errors(values)
        L, C = ([x for name, x in errors.items() if name[0] == letter] for letter in "LC")
        return np.abs(np.add.outer(L, C)).max()

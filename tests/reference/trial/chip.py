"""The exported C on an emulated Cortex-M4F, where computing takes time.

`pbc_step` is the interrupt, and `pbc_learn` gets the instructions that it leaves. It needs
arm-none-eabi-gcc and Unicorn.
"""

import itertools
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pbcobs
from reference.firmware import CortexM4
from reference.trial import stages
from reference.trial.boards import CORNERS, NOMINAL
from reference.trial.figures import worst_figures
from reference.trial.regulators import design_for, papers_pair, pid

CLOCK = 170e6  # Hz: an STM32G474, which ST's and OwnTech's boards have
CYCLES = 1.7  # to an instruction, from RAM
ENTRY = 40  # cycles to enter the interrupt, read the ADC and set the timer
SHARE = 0.8  # of the processor that the worst step may take

_SLICE = 100_000  # instructions, to which a call of pbc_learn is counted
_LEAST_TURN = 1000  # instructions of the main loop: the emulator is slow to switch more often
_BURST = 16  # steps that are counted in a row, which is twice round the step's slices
_BURSTS = 8  # in a stage

_chips, _costs = {}, {}  # a compilation takes several seconds, and so does a count


class Cost(NamedTuple):
    """What the emulator counted, in instructions and bytes."""

    periods: int
    worst: int
    mean: float
    fit: int  # the longest pbc_learn
    flash: int
    state: int
    stack: int  # of pbc_learn, or of pbc_step if that is more
    error: float  # of the output at the end, as a share: the counts are of a loop that works

    def spare(self, dt, clock=CLOCK):
        """Return the instructions that are left for the main loop in a step."""
        return (clock * dt * self.periods - ENTRY) / CYCLES - self.mean

    def fit_time(self, dt, clock=CLOCK):
        """Return the time of the longest pbc_learn, in s."""
        return self.fit / self.spare(dt, clock) * self.periods * dt


class OnChip:
    """An export under the names that a `pbcobs.Regulator` has.

    After each step the main loop runs for `spare` instructions. In the first `unhurried` steps it
    runs until pbc_learn returns.
    """

    def __init__(self, chip, spare=0.0, unhurried=math.inf):
        self.chip, self.spare, self.unhurried = chip.another(), spare, unhurried
        self.duty, self.longest_fit = self.chip.call("duty"), 0
        self._owed, self._turn, self._call = 0.0, 0, None

    def step(self, *samples):
        self.duty = self.chip.call("step", *samples)
        self._owed, self.unhurried = self._owed + self.spare, self.unhurried - 1
        if "pbc_learn" not in self.chip.symbols:
            return self.duty
        if self.unhurried >= 0:
            self._owed, spent = 0.0, 0
            while self._learn(_SLICE):
                spent += _SLICE
            self.longest_fit = max(self.longest_fit, spent)
        elif self._owed >= _LEAST_TURN:
            self._learn(int(self._owed))
            self._owed %= 1
        return self.duty

    def _learn(self, instructions):
        """Call pbc_learn, or go on with it; tell whether it is still running."""
        self._turn = instructions
        call = self._call or self.chip.interrupted("learn", iter(lambda: self._turn, None))
        self._call = call if next(call, True) is None else None
        return self._call is not None

    @property
    def gates(self):
        return bool(self.chip.integer("gates"))

    @property
    def fault(self):
        """Its number, or None."""
        return self.chip.integer("fault") or None


class Counter:
    """Counting is slow, so a second emulator repeats chosen steps from a copy of the state."""

    def __init__(self, chip):
        self.chip = chip.another()
        self.chip.count_instructions()

    def step(self, running, *samples):
        """Return the instructions of the step that an `OnChip` would take next."""
        chip = self.chip
        chip.cpu.mem_write(chip.RAM, bytes(running.chip.cpu.mem_read(chip.RAM, chip.static)))
        chip.call("step", *samples)
        return chip.instructions


class Held:
    """A step that samples once in so many periods, and whose duty is ready a whole step later."""

    def __init__(self, step, periods):
        self.step, self.periods = step, periods
        self._count, self._acting, self._ready = 0, 0.0, 0.0

    def __call__(self, *samples):
        if self._count == 0:
            self._ready = self.step(*samples)
        self._count = (self._count + 1) % self.periods
        if self._count == 0:
            self._acting = self._ready
        return self._acting


def linked(regulator):
    """Return a regulator's export, in the emulator."""
    with tempfile.TemporaryDirectory() as folder:
        pbcobs.export_c(regulator, folder)
        return CortexM4(Path(folder))


def chip_for(board, **options):
    """Return `design_for` the board, or with ``method="paper"`` its pair, in the emulator."""
    if (key := repr((board, sorted(options.items())))) not in _chips:
        papers = options.get("method") == "paper"
        made = papers_pair(board, options["periods"]) if papers else design_for(board, **options)
        _chips[key] = linked(made)
    return _chips[key]


def steps_in_a_stage(board, periods):
    return round(100 * board.time_scale / board.dt) // periods


def counted(board, chip, periods=1, corner=NOMINAL):
    """Return the `Cost` of an export through a start, a step to 2 % load, and one back."""
    running, counter, counts = OnChip(chip), Counter(chip), []
    stage, taken = steps_in_a_stage(board, periods), itertools.count()

    def step(*samples):
        if next(taken) % stage % max(stage // _BURSTS, 1) < _BURST:
            counts.append(counter.step(running, *samples))
        return running.step(*samples)

    plan = {name: stages.all_stages(board)[name] for name in ("start", "light", "back")}
    error = stages.run(board, (Held(step, periods), 0.0), plan, corner)["back"].error[-20:].mean()
    sizes = chip.flash, chip.static, running.chip.stack
    return Cost(periods, max(counts), float(np.mean(counts)), running.longest_fit, *sizes, error)


def cost_of(board, **options):
    """Return `counted` for `design_for` the board."""
    if (key := repr((board, sorted(options.items())))) not in _costs:
        _costs[key] = counted(board, chip_for(board, **options), options.get("periods", 1))
    return _costs[key]


def fitted(board, clock=CLOCK, method="passivity"):
    """Return the `Cost` at the fewest periods in which the worst step fits, protection included."""
    periods = 1
    while True:
        cost = cost_of(board, method=method, periods=periods, protection=True)
        needed = math.ceil((CYCLES * cost.worst + ENTRY) / (SHARE * clock * board.dt))
        if needed <= periods:
            return cost
        periods = needed


def timed(board, cost, clock=CLOCK, method="passivity"):
    """Return the trial's ``(step, first_duty)`` on the chip; unprotected, as the PID is.

    During the start pbc_learn takes no time, so that the load steps meet a regulator that has
    learned. `Cost.fit_time` says how long that would have been.
    """
    chip = chip_for(board, method=method, periods=cost.periods, protection=False)
    running = OnChip(chip, cost.spare(board.dt, clock), steps_in_a_stage(board, cost.periods))
    return Held(running.step, cost.periods), 0.0


def beside_the_pid(board, clock=CLOCK, method="passivity", corners=CORNERS, rough=False):
    """Return the trial's worst figures on the chip, and those of a PID that takes no time."""
    options = dict(cost=fitted(board, clock, method), clock=clock, method=method)
    ours = worst_figures(board, timed, corners, rough=rough, **options)
    return ours, worst_figures(board, pid, corners, rough=rough)

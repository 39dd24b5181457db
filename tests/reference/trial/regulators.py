"""The regulators on trial.

Each function takes a board and returns a fresh ``(step, first_duty)``, where ``step(v_out, v_in)``
gives the duty for the period after the one now starting. Anything of that shape can be tried.
A `blind` regulator makes no use of the `v_in` that it is handed. With ``protection=``, `step` is
a `Protected`, which has gates.
"""

import copy
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pbcobs
from reference.firmware import Firmware, Host
from reference.trial.boards import MAX_DUTY
from reference.trial.compiled import Partial, inline, jit
from reference.trial.plant import BOOST, BUCK, CUK, KINDS
from reference.trial.protected import Protected

_designs = {}  # each takes a second, and every corner asks for the same one
_libraries = {}  # and so does each compilation


def design_for(board, blind=False, **options):
    """`pbcobs.design`, told what the board's engineer knows; `options` add to that or override."""
    known = dict(
        v_in=board.v_in,
        r_load=(board.values["r_load"], math.inf),
        measure_v_in=not blind,
        noise=board.noise,
        soft_start=board.soft_start,
        limits=(0, MAX_DUTY),
        pwm="center",
        delay=1,
    )
    if (key := repr((board, blind, options))) not in _designs:
        _designs[key] = pbcobs.design(board.converter, board.dt, board.reference, **known | options)
    return copy.copy(_designs[key])


def designed(board, blind=False, **options):
    """That design, stepped from Python."""
    regulator = design_for(board, blind, **options)
    if options.get("protection"):
        return Protected(regulator, blind), regulator.duty
    return plugged(regulator, blind)


def passivity(board, blind=False, **options):
    """The regulator that learns its board; unprotected unless that is asked for, as the PID is."""
    return designed(board, blind, **{"method": "passivity", "protection": False} | options)


def exported(board, blind=False, **options):
    """That design as float32 C. One that learns does so after each step."""
    options = {"protection": False} | options
    if (key := repr((board, blind, options))) not in _libraries:
        with tempfile.TemporaryDirectory() as folder:
            pbcobs.export_c(design_for(board, blind, **options), folder)
            _libraries[key] = Host(Path(folder), np.float32)
    c = _libraries[key].another()
    if options.get("protection"):
        return Protected(Firmware(c), blind), c.call("duty")
    return (lambda *samples: c.step(*samples[: 2 - blind])), c.call("duty")


def tracking(board, blind=True, unknown=("r_load", "v_in")):
    """A PIPBC on a TrackingGPEBO. It estimates the input, so it is blind whatever is asked."""
    converter, dt = board.converter, board.dt
    controller = pbcobs.PIPBC(converter, dt, board.reference, limits=(0, MAX_DUTY))
    observer = pbcobs.TrackingGPEBO(converter, dt, unknown=unknown, pwm="center")
    return plugged(pbcobs.Regulator(controller, observer, delay=1), blind=True)


def papers_pair(board, periods=1):
    """The paper's regulator, with default gains. Over several periods its model is averaged."""
    dt, pwm = periods * board.dt, "center" if periods == 1 else None
    controller = pbcobs.PIPBC(board.converter, dt, board.reference, limits=(0, MAX_DUTY))
    return pbcobs.Regulator(controller, pbcobs.GPEBO(board.converter, dt, pwm=pwm), delay=1)


def paper(board, blind=True):
    """That pair. It takes the input as known, so it is always blind."""
    return plugged(papers_pair(board), blind=True)


def plugged(regulator, blind=False):
    """Any `pbcobs.Regulator`, in the shape that the trial takes."""
    step = (lambda v_out, v_in: regulator.step(v_out)) if blind else regulator.step
    return step, regulator.duty


class _Pid(NamedTuple):
    """A PID's constants, in SI units."""

    kind: int
    reference: float
    rise: float  # of the soft start's ramp in a period
    nominal_v_in: float
    blind: bool
    ki: float
    kp: float
    kd: float
    pole: float


def pid(board, blind=False):
    """A filtered PID with input feed-forward, soft start and anti-windup."""
    rise = abs(board.reference) * board.dt / board.soft_start
    kind, v_in = KINDS.index(board.kind), float(board.values["v_in"])
    constants = _Pid(kind, float(board.reference), rise, v_in, blind, *board.gains)
    memory = np.array([np.nan, 0.0, 0.0, 0.0])  # the ramp starts from the first sample
    return Partial(_pid_step, (constants, memory)), 0.0


@jit
def _pid_step(v_out, v_in, c, memory):
    ramp, integral, filtered, last_error = memory
    full, v_in = abs(c.reference), c.nominal_v_in if c.blind else v_in
    ramp = min((abs(v_out) if math.isnan(ramp) else ramp) + c.rise, full)
    error = math.copysign(ramp, c.reference) - v_out
    filtered = c.pole * filtered + (1 - c.pole) * (c.kp * error + c.kd * (error - last_error))

    feedback = (integral + c.ki * error + filtered) * gain_schedule(c.kind, c.nominal_v_in, v_in)
    asked = lossless_duty(c.kind, ramp, v_in) + feedback
    duty = min(max(asked, 0.0), MAX_DUTY)
    if duty == asked or (asked - duty) * c.ki * error < 0:  # conditional integration
        integral += c.ki * error
    if asked > duty:  # the ramp follows a collapsed output down, to return by a soft start
        ramp = min(ramp, abs(v_out) + 0.2 * full)
    memory[0], memory[1], memory[2], memory[3] = ramp, integral, filtered, error
    return duty


@inline
def lossless_duty(kind, v_out, v_in):
    """Return the duty at which an ideal converter gives an output of this size."""
    if kind == BUCK:
        return v_out / v_in
    if kind == CUK:
        return v_out / (v_out + v_in)
    ratio = v_in / max(v_out, v_in)
    return 1 - (ratio if kind == BOOST else math.sqrt(ratio))


@inline
def gain_schedule(kind, nominal_v_in, v_in):
    """Return the factor on the PID's gains that keeps a buck's loop gain free of its input."""
    return nominal_v_in / v_in if kind == BUCK else 1.0

"""What is measured of a regulator, and how it must compare with the PID.

load_peak, load_rms   the error after the load steps
line_rms              the error after the line steps
start, recover        the overshoot from rest, and after the brown-out
steady, ringing       the error's mean and deviation over the last fifth of the worst stage
jitter                the duty's deviation at full load
wave                  the error's deviation under the gliding load

All are in per cent: of the reference, or for jitter of a period.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from reference.trial.boards import CORNERS
from reference.trial.stages import run, stages_at

LOAD_STEPS, LINE_STEPS = ("shed", "reload", "power"), ("high", "low")
UNSETTLED = ("brown", "wave")  # the stages that do not end in a steady state at the reference


class Bound(NamedTuple):
    """A figure passes if it is within `factor` times the PID's, or within `floor`."""

    factor: float = 0.0
    floor: float = 0.0


BOUNDS = {
    "load_peak": Bound(factor=1.3),
    "load_rms": Bound(factor=1.25),
    "line_rms": Bound(factor=1.25, floor=0.25),
    "start": Bound(floor=5),
    "recover": Bound(factor=1, floor=5),
    "steady": Bound(factor=1, floor=0.5),
    "ringing": Bound(factor=1, floor=0.5),
    "jitter": Bound(floor=1.6),
    "wave": Bound(factor=1.5, floor=0.15),
}

# The rough plant's sample differs from its mean output by up to 0.3 %, and no regulator is told.
# An error under half of that is luck, so it sets no bound and counts as that much in a ratio.
SAMPLING_OFFSET = 0.15
ROUGH_BOUNDS = BOUNDS | {
    "load_rms": Bound(factor=1.3, floor=SAMPLING_OFFSET),
    "line_rms": Bound(factor=1.3, floor=0.4),
    "start": Bound(floor=6),
}


def figures_of(traces):
    """Return the figures of one run."""
    errors = {name: 100 * trace.error for name, trace in traces.items()}
    loads, lines = ([errors[n] for n in names if n in errors] for names in (LOAD_STEPS, LINE_STEPS))
    tails = np.array([e[-len(e) // 5 :] for name, e in errors.items() if name not in UNSETTLED])
    return {
        "load_peak": np.abs(loads).max(),
        "load_rms": np.sqrt(np.square(loads).mean()),
        "line_rms": np.sqrt(np.square(lines).mean()),
        "start": errors["start"].max(),
        "recover": errors["recover"].max(),
        "steady": np.abs(tails.mean(axis=1)).max(),
        "ringing": tails.std(axis=1).max(),
        "jitter": 100 * traces["reload"].duty[-200:].std(),
        "wave": errors["wave"].std(),
    }


def runs_of(board, make, corners=CORNERS, *, rough=False, **options):
    """Return each corner's traces, with ``make(board, **options)`` anew for each.

    A corner that cannot reach the reference at full load is left out.
    """
    plans = {corner: stages_at(board, corner) for corner in corners}
    return {
        corner: run(board, make(board, **options), stages, corner, rough=rough)
        for corner, stages in plans.items()
        if "start" in stages
    }


def worst_of(runs):
    """Return each figure of some runs at its worst corner."""
    rows = [figures_of(traces) for traces in runs.values()]
    return {name: float(np.max([row[name] for row in rows])) for name in BOUNDS}


def worst_figures(board, make, corners=CORNERS, **options):
    """Return `worst_of` those runs."""
    return worst_of(runs_of(board, make, corners, **options))


def false_trips(runs):
    """Describe each fault that a protection named outside the brown-out."""
    return [
        f"{fault} in {stage} at {corner}"
        for corner, traces in runs.items()
        for stage, trace in traces.items()
        for fault in dict.fromkeys(trace.trips)
        if stage != "brown"
    ]


def missed(ours, pids, rough=False):
    """Return the figures that miss their bounds, each with its value and its bound."""
    rules = ROUGH_BOUNDS if rough else BOUNDS
    bounds = {name: max(factor * pids[name], floor) for name, (factor, floor) in rules.items()}
    return {name: (ours[name], most) for name, most in bounds.items() if not ours[name] <= most}


def mean_ratios(pairs, rough=False):
    """Return the load steps' geometric means over pairs (ours, the PID's); 1 is their bound."""
    least = SAMPLING_OFFSET if rough else 0.0
    return {
        name: float(gmean([ours[name] / max(pids[name], least) for ours, pids in pairs]))
        for name in ("load_peak", "load_rms")
    }

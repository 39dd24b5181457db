"""What an identified board says of its design, in sentences."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from pbcobs._checks import Array, Mask
from pbcobs._units import prefixed
from pbcobs.converter.tolerances import Tolerance, factor_of
from pbcobs.converter.topology import Topology, circuit_of, kind_of
from pbcobs.protection.settings import FAULTS
from pbcobs.recordings.identification import Estimate
from pbcobs.recordings.recording import Recording
from pbcobs.sampling.maps import period_map
from pbcobs.synthesis.passivity.tuning import ADC_LAG, CERAMIC
from pbcobs.synthesis.status import conditions_in

Sentences = Iterator[tuple[str, str]]

_SURE = 3.0  # standard errors, by which a value must pass its limit
_TIMING = 0.2  # steps: ripple and parasitics that the model lacks move the delay by about this
_ZERO = 0.5  # of a right half-plane zero's time constant, which moves with the load and saturation
_LOSSES = 3.0  # a factor beyond a resistance's tolerance, since it stands in for every other loss
_SATURATED = 0.7  # of an inductance at full load; voltages may show that as a lower capacitance
_INNER = 2.0  # a factor beyond the tolerance of a Ćuk's inner parts, which look alike in v_out
_INPUT = 0.02  # a share beyond the input's tolerance, since a soft dead time looks much like it
_VAGUE = 0.3  # the standard error, in steps or as a share, past which a value means little
_UNITS = {"inductance": "H", "capacitance": "F", "resistance": "Ω"}


def _is_outside(found: Estimate, name: str, stated: float, least: float, most: float) -> bool:
    """Tell whether a positive value is surely beyond two factors on the stated one."""
    margin = math.exp(min(_SURE * found.error(name), 30))
    return not least / margin <= found.values[name] / stated <= most * margin


def _delay_of_zeros(found: Estimate) -> float:
    """Return the steps by which right half-plane zeros delay the output, at the usual duty."""
    from scipy.linalg import eigvals

    converter, signals = found.board.converter_at(found.values), found.board.signals
    duty, dt = np.clip(np.median(signals.u, axis=0), 0.01, 0.98), signals.dt
    (A, b), (A_more, b_more) = (period_map(converter, dt, u) for u in (duty, duty + 1e-4))
    state = np.linalg.lstsq(np.eye(len(b)) - A, b, rcond=None)[0]
    drive, output = (A_more - A) @ state + b_more - b, circuit_of(converter).row("v_out")[0]
    pencil = np.block([[A, drive[:, None]], [output, 0]])
    zeros = eigvals(pencil, np.diag(np.r_[np.ones(len(b)), 0])).astype(complex)
    return float(np.sum(1 / np.log(zeros[np.isfinite(zeros) & (zeros.real > 1)])).real)


def of_values(found: Estimate, design: Topology, tolerances: Mapping[str, Tolerance]) -> Sentences:
    """Name each part that is outside its tolerance, and the input if it is."""
    stated, board = design.parameters, found.board
    for name in board.parts:
        kind, value = kind_of(design, name), found.values[name]
        inner = board.voltages_only and len(board.states) > 2 and name != board.capacitor
        more = _LOSSES if kind == "resistance" else _INNER if inner else 1.0
        least, most = _ends(tolerances, name, more)
        if kind not in _UNITS or not stated[name] or (kind == "resistance" and board.voltages_only):
            continue
        if not _is_outside(found, name, stated[name], _SATURATED * least, most):
            continue
        ratio, unit = value / stated[name], _UNITS[kind]
        text = f"{name} is about {prefixed(value, unit, 2)}, {ratio:.2g} times the design's "
        text += f"{prefixed(stated[name], unit)}. Design with {name}={value:.2g}"
        if kind != "resistance":
            ends = min(least, ratio * least), max(most, ratio * most)
            text += f", or for both with tolerances={{{name!r}: ({ends[0]:.2g}, {ends[1]:.2g})}}"
        if board.voltages_only:
            text += ". Voltages show only products such as L·C: this is the likeliest part"
        yield name, text + "."
    line = found.values["line"]
    if _is_outside(found, "line", 1.0, *_ends(tolerances, "v_in", 1 + _INPUT)):
        if board.signals.v_in is None:
            text = f"The input is {line:.3g} times the design's. Design with that v_in."
        else:
            text = f"v_in reads {1 / line:.3g} times what v_out implies. Check both dividers."
        yield "v_in", text


def _ends(tolerances: Mapping[str, Tolerance], name: str, more: float) -> tuple[float, float]:
    tolerance = tolerances.get(name, 0.0)
    return factor_of(tolerance, -1) / more, factor_of(tolerance, 1) * more


def of_timing(found: Estimate) -> Sentences:
    """Name an early or a late duty and a slow sample, or their sum if they cannot be told apart."""
    board, values = found.board, found.values
    dt, designed = board.signals.dt, board.priors["delay"].start
    delay, lag = values["delay"], values["lag"]
    esr = values.get(f"r_{board.capacitor}", 0) * values.get(board.capacitor, 0)
    ceramic = CERAMIC * esr / dt  # beside the ESR; it looks like a lag and a delay
    allowed = ADC_LAG / board.periods + ceramic  # as `design` allows
    of_delay, of_lag, of_sum = (
        _TIMING + _SURE * found.error(*names) for names in (["delay"], ["lag"], ["delay", "lag"])
    )
    of_zeros = _ZERO * _delay_of_zeros(found)
    of_delay, of_sum = of_delay + of_zeros, of_sum + of_zeros
    acts = f"The duty acts {round(delay, 1) + 0:.1f} steps after its sample, not {designed:g}"
    # A short lag and a fraction of a delay look alike, so an early duty must show in their sum,
    # and a late one must remain if half of the lag was taken for delay.
    if early := delay + max(lag - ceramic, 0) + of_sum < designed:
        other = ", or design with delay=0" if delay < 0.5 <= designed else ""
        advice = f"Have the timer load it only as the next period starts{other}"
        yield "delay", f"{acts}: it lands early. {advice}."
    if late := min(delay - of_delay - lag / 2, delay + lag - of_sum) > designed + ceramic:
        other = "; or design with delay=1" if designed < 0.5 < delay < 1.5 else ""
        advice = f"Check that the step ends before the timer loads{other}"
        yield "delay", f"{acts}: it lands late. {advice}."
    if slow := lag - of_lag > allowed:
        text = f"The samples of v_out lag by {prefixed(lag * dt, 's', 2)}, or {lag:.1f} steps, as "
        text += "behind a slow filter, or with a large ceramic capacitor beside the ESR. "
        text += f"The design allows for {prefixed(allowed * dt, 's', 2)}"
        yield "lag", f"{text}: shorten the RC before the ADC."
    if not (early or late or slow) and delay + lag - of_sum > designed + allowed:
        text = f"The output answers {delay + lag - designed:.1f} steps later than designed. The "
        yield "latency", text + "data cannot tell a late duty from a slow filter before the ADC."


def of_learning(status: Array, t: Array, fits: bool) -> Sentences:
    """Say so if a probe has ended and nothing was learned from it."""
    probed = np.flatnonzero(_says(status, "probing"))
    if not len(probed) or _says(status[probed[0] :], "learned").any():
        return
    # A healthy fit takes time too, so wait for at least as long as the probe lasted.
    if (waited := t[-1] - t[probed[-1]]) <= t[probed[-1]] - t[probed[0]]:
        return
    text = f"The board was probed, but had not learned {prefixed(waited, 's', 2)} later"
    if fits:
        text += ", though it fits its design. Unless the report's learning time is longer, "
        yield "learning", text + "pbc_learn is starved: call it from the main loop."
    else:
        yield "unlearned", text + ". Mend the rest first."


def notes(found: Estimate, status: Array | None) -> Iterator[str]:
    """Say what the load did, and what the data leaves open."""
    board, values = found.board, found.values
    for row, load in board.loads(values).items():
        when = prefixed(board.signals.t[row], "s")
        yield f"The load steps at {when}, to about {prefixed(load, 'Ω', 2)}."
    if board.voltages_only:
        yield "No current was measured, so the scale of the impedances is taken from the design."
    if found.error("delay", "lag") > _VAGUE:
        yield "The data shows too little of the timing: v_out answers no quick change of the duty."
    elif found.error("delay") > _VAGUE / 2:
        yield "The data shows the sum of the delay and the lag better than it shows either."
    if _ZERO * _delay_of_zeros(found) > _VAGUE:
        yield "A right half-plane zero looks like a delay, so an early duty can hide behind it."
    if vague := [name for name in board.parts if found.error(name) > _VAGUE]:
        yield f"The data says little of {', '.join(vague)}."
    if status is not None and not _says(status, "learned").any():
        yield "The status never says learned in this log."


def faults(log: Recording) -> Iterator[str]:
    """Name each fault in an export's log, with the time at which it first stands."""
    for number, name in enumerate(FAULTS if "fault" in log else ()):
        if name and (rows := np.flatnonzero(log["fault"] == number)).size:
            yield f"The gates are off for {name} at {prefixed(log.t[rows[0]], 's')}."


def _says(status: Array, condition: str) -> Mask:
    """Return the rows of a log in which the controller was in that condition."""
    codes = np.unique(status[np.isfinite(status)])
    return np.isin(status, [code for code in codes if condition in conditions_in(int(code))])

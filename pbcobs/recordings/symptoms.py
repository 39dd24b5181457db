"""Signs, in an observer's run over a recording, that the model does not describe the circuit."""

import numpy as np

from pbcobs._checks import Array
from pbcobs._warning import warn
from pbcobs.converter import conduction
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.recordings.signals import Signals


def rms(values: Array) -> float:
    """Return the root mean square of the values that are present."""
    present = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(present**2))) if present.size else np.nan


def check_residual(
    name: str, measured: Array, estimated: Array, advice: str, excused: float = 0.0
) -> None:
    """Warn if a residual stands out from the noise: by 3 times and 1 %, or 30 times and 0.1 %.

    The share `excused` of the samples, the worst, may belong to disturbances and is left out.
    """
    residual = measured - estimated
    residual = residual[~np.isnan(residual)]
    if len(residual) < 3:
        return
    residual = residual[np.abs(residual) <= np.quantile(np.abs(residual), 1 - excused)]
    noise, size = rms(np.diff(residual)) / np.sqrt(2), rms(measured)
    if rms(residual) > min(max(3 * noise, 0.01 * size), max(30 * noise, 0.001 * size)):
        warn(
            f"the model does not fit: the residual of {name} is {rms(residual):.3g} RMS, against "
            f"noise of {noise:.2g}. Check the columns and the values, or {advice}"
        )


def check_conduction(signals: Signals, converter: Topology) -> None:
    """Warn if the steady state at the recording's later duty leaves the model."""
    circuit, duty = circuit_of(converter), signals.u[len(signals.u) // 2 :].mean(axis=0)
    state = circuit.steady_states(duty[None])[0]
    if not signals.is_gated and conduction.ripple_share(circuit, state, duty, signals.dt) > 1:
        conduction.warn(f"the recorded duty of {duty.mean():.3g}", signals.dt)


def check_polarity(signals: Signals, converter: Topology, inverted: bool) -> None:
    """Warn if the output is far from what the gate gives, and near what its opposite does."""
    circuit, later = circuit_of(converter), slice(len(signals.t) // 2, None)
    if "v_out" not in signals.measure or circuit.m != 1:
        return
    duty = np.average(signals.u[:-1, 0], weights=np.diff(signals.t))
    expected = circuit.steady_outputs(np.array([[duty], [1 - duty]]))
    samples = signals.y[later, signals.measure.index("v_out")]
    output = np.median(samples[~np.isnan(samples)]) if not np.isnan(samples).all() else np.nan
    as_given, opposite = np.abs(expected - output)
    if as_given > max(0.1 * abs(output), 3 * opposite):
        warn(
            f"a duty of {duty:.3g} gives {expected[0]:.3g} V, but the output is {output:.3g} V, as "
            f"for the opposite gate: try {'without ' * inverted}--inverted"
        )

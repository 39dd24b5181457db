"""What differs between a board and its design, from its log or a capture."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from pbcobs import _checks, _files
from pbcobs._checks import Array
from pbcobs._plotting import unit_of
from pbcobs._units import prefixed
from pbcobs.converter.tolerances import Tolerances, checked_tolerances
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.recordings import findings
from pbcobs.recordings.board import Board, evenly_spaced
from pbcobs.recordings.identification import identify
from pbcobs.recordings.recording import Recording
from pbcobs.recordings.signals import Signals
from pbcobs.recordings.symptoms import rms

_FEWEST = 100  # samples of each measurement: about five for each unknown
_MISFIT = 0.05  # of the output; saturation and a soft dead time leave up to about half of this
_NOISIER = 2.0  # times the design's noise; an ADC's steps alone add less


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` found. Print it for the sentences.

    Attributes
    ----------
    findings : dict of str to str
        A sentence on each thing that differs from the design; empty for a healthy board. A key is
        a value's name, ``"delay"``, ``"lag"``, ``"latency"`` (either of those two), ``"noise"``,
        ``"learning"`` (a starved ``pbc_learn``), ``"unlearned"`` (beside another cause) or
        ``"misfit"``.
    notes : tuple of str
        A log's faults, the steps of the load, and what the data leaves open.
    converter : Topology
        With the values that were found, and the first load.
    delay : float
        From a duty's row to the period in which it acts, in steps.
    lag : float
        The time constant of a filter on ``v_out``, in s.
    duty_offset : float
        The duty that acts less the commanded one. A dead time makes it negative.
    noise : float
        The RMS noise on ``v_out``, in V.
    v_in_gain : float
        The recorded input over the true one, if ``v_out`` reads right; 1 without its column.
    standard_errors : dict of str to float
        Of the converter's values, ``delay`` and ``lag``, each in its unit. Where
        the data says little, they are those of the usual tolerances.
    t : numpy.ndarray
        The times of the rows used, in s.
    duty : numpy.ndarray
        As recorded, with a column for each.
    measured, modelled : dict of str to numpy.ndarray
        Each measurement as recorded, and as the model gives it from the duty alone, in V or A.
    """

    findings: dict[str, str]
    notes: tuple[str, ...]
    converter: Topology
    delay: float
    lag: float
    duty_offset: float
    noise: float
    v_in_gain: float
    standard_errors: dict[str, float]
    t: Array = dataclasses.field(repr=False)
    duty: Array = dataclasses.field(repr=False)
    measured: dict[str, Array] = dataclasses.field(repr=False)
    modelled: dict[str, Array] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        said = [*self.findings.values()] or ["The data shows nothing that differs from the design."]
        return "\n".join([*said, *(f"Note: {note}" for note in self.notes)])

    def plot(self, path: _files.PathLike | None = None) -> None:
        """Draw each measurement beside the model, their difference, and the duty.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure; without one it is left to pyplot.
        """
        panels = []
        for name, y in self.measured.items():
            label, model = f"{name} ({unit_of(name)})", self.modelled[name]
            panels.append(Panel(label, {"recorded": y, "model": model}))
            panels.append(Panel(label, {"recorded − model": y - model}))
        panels.append(Panel("duty", {f"duty {k + 1}": u for k, u in enumerate(self.duty.T)}))
        title = f"differs from the design: {', '.join(self.findings) or 'nothing found'}"
        Chart(title, self.t, panels).plot(path)


def diagnose(
    converter: Topology,
    recording: Recording,
    *,
    duty: str | Sequence[str] = "duty",
    measure: Mapping[str, str] | None = None,
    v_in: str | None = None,
    pwm: str | None = "center",
    delay: float = 1.0,
    periods: int = 1,
    tolerances: Tolerances | None = None,
    noise: float | None = None,
) -> Diagnosis:
    """Find a board's values, timing and noise, and say which differ from its design.

    The loop may be closed, and the load may step a few times. The values may be far outside
    their tolerances. A difference is named only if it passes its limit by three standard errors.

    Parameters
    ----------
    converter : Topology
        As it was designed.
    recording : Recording
        A row for each step, with a start, a probe or a step of the load. Columns ``status`` and
        ``gates`` are taken for an export's; then the longest run with the gates on is used.
    duty : str or sequence of str
        The column of each duty, as it was commanded.
    measure : mapping of str to str, optional
        From ``"v_out"``, and perhaps currents, to their columns. By default ``v_out`` and the
        states that have a column of their own name.
    v_in : str, optional
        The column of the input voltage; by default ``v_in``, if there is one.
    pwm, delay, periods, tolerances
        What `design` was given. For a duty that was read from the gate, `delay` is 0.
    noise : float, optional
        The RMS noise on ``v_out`` that `design` was given, in V. Without it noise is not judged.
    """
    states, faults = circuit_of(converter).states, []
    if isinstance(recording, Recording):
        faults, recording = [*findings.faults(recording)], _driven(recording)
        if measure is None:
            measure = {"v_out": "v_out"} | {name: name for name in states if name in recording}
        v_in = "v_in" if v_in is None and "v_in" in recording else v_in
    signals = evenly_spaced(Signals.of(recording, duty, measure or {}, v_in))
    if "v_out" not in signals.measure:
        raise ValueError(f"measure must have v_out, got {', '.join(signals.measure)}")
    if (samples := int((~np.isnan(signals.y)).sum(axis=0).min())) < _FEWEST:
        raise ValueError(f"{samples} samples are too few for a diagnosis, which needs {_FEWEST}")
    limits = checked_tolerances(converter, tolerances)
    noise = None if noise is None else _checks.positive("noise", noise)
    periods = _checks.count("periods", periods)
    delay = _checks.non_negative("delay", delay)
    found = identify(lambda: Board(converter, signals, pwm, delay, periods))
    board, values, dt = found.board, found.values, signals.dt
    measured, modelled = signals.named(signals.y), signals.named(board.modelled(values))
    residual = measured["v_out"] - modelled["v_out"]
    seen = _noise(residual)

    if rms(residual) > max(_MISFIT * rms(measured["v_out"]), 3 * seen):
        said = {
            "misfit": f"No values explain the data: v_out stays {prefixed(rms(residual), 'V', 2)} "
            "RMS from the model. Check the columns and the topology, and leave out rows with the "
            "gates off."
        }
    else:
        said = dict([*findings.of_values(found, converter, limits), *findings.of_timing(found)])
    if noise is not None and seen > _NOISIER * noise:
        text = f"The noise on v_out is {prefixed(seen, 'V', 2)} RMS, not {prefixed(noise, 'V')}."
        said["noise"] = f"{text} Design with noise={seen:.2g}."
    status = recording["status"][signals.rows] if "status" in recording else None
    if status is not None:
        said.update(findings.of_learning(status, signals.t, fits=not said))

    actual, line = board.converter_at(values), values["line"]
    if "v_in" in actual.parameters:
        stated = actual.parameters["v_in"] if signals.v_in is None else np.median(signals.v_in)
        actual = actual.replace(v_in=float(line * stated))
    units = {name: values[name] for name in board.parts}
    units |= {"delay": 1.0, "lag": dt}
    return Diagnosis(
        findings=said,
        notes=(*faults, *findings.notes(found, status)),
        converter=actual,
        delay=values["delay"],
        lag=values["lag"] * dt,
        duty_offset=values["offset"],
        noise=seen,
        v_in_gain=1.0 if signals.v_in is None else 1 / line,
        standard_errors={name: found.error(name) * unit for name, unit in units.items()},
        t=signals.t,
        duty=signals.u,
        measured=measured,
        modelled=modelled,
    )


def _driven(recording: Recording) -> Recording:
    """Return the longest run of rows in which the gates are on."""
    if "gates" not in recording:
        return recording
    edges = np.flatnonzero(np.diff(recording["gates"] != 0, prepend=False, append=False))
    if not len(edges):
        raise ValueError("the gates are off in every row, so the log shows nothing of the board")
    first, last = max(edges.reshape(-1, 2).tolist(), key=lambda run: run[1] - run[0])
    return recording[slice(first, last)]


def _noise(residual: Array) -> float:
    """Return the white part's RMS, from the mean size of second differences, which drop a drift."""
    return float(np.abs(np.diff(residual[~np.isnan(residual)], 2)).mean() * np.sqrt(np.pi / 12))

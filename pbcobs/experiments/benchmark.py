"""Each observer's speed, and its scores on exact samples, under noise and under wrong values."""

import csv
import dataclasses
import math
import time
from collections.abc import Sequence

from pbcobs import _checks, _files, _plotting
from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.converter.topology import Topology, storage_values
from pbcobs.experiments import contenders
from pbcobs.experiments.comparison import cause_of, score
from pbcobs.experiments.samples import Samples
from pbcobs.experiments.scenario import Scenario
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Measure

FEWEST_SAMPLES = 20_000  # for a call's fixed cost to be small beside a compiled observer's steps
_ROUNDS, _PATIENCE = 20, 0.1  # a timing is repeated so often, or for so many seconds
_HEADINGS = {
    "time_a_sample": "time a sample",
    "converged_at": "t_c",
    "within_1_percent": "within 1 %",
    "exact": "late error",
    "under_noise": "under noise",
    "under_wrong_values": "under wrong values",
}
_TIMES = ("time_a_sample", "converged_at", "within_1_percent")


@dataclasses.dataclass
class Row:
    """One observer's figures. What it never reached, or failed to give, is None."""

    time_a_sample: float | None = None  # s, of its fastest `run` on the noisy samples
    converged_at: float | None = None  # s; this and the next as in `Score`, on exact samples
    within_1_percent: float | None = None
    exact: float | None = None  # this and the next two are `Score.late_error` in each run
    under_noise: float | None = None
    under_wrong_values: float | None = None
    failure: str = ""  # what it raised, and in which runs

    @property
    def cells(self) -> dict[str, str]:
        """The figures as they are printed, by their headings."""
        return {heading: self.text(field) for field, heading in _HEADINGS.items()}

    def text(self, field: str) -> str:
        """Write one figure, or why there is none."""
        if (value := getattr(self, field)) is not None:
            return prefixed(value, "s") if field in _TIMES else f"{value:.1e}"
        absent = {} if self.exact is None else {"converged_at": "-", "within_1_percent": "never"}
        return absent.get(field, "failed")


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """The rows by each observer's name, and the conditions in words."""

    rows: dict[str, Row]
    conditions: str

    def to_csv(self, path: _files.PathLike, converter: str) -> None:
        """Write a line for each observer, in s and shares; a missing figure is an empty cell."""
        with _files.new_csv(path) as file:
            writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(["converter", "observer", *vars(Row())])
            for name, row in self.rows.items():
                cells = converter, name, *vars(row).values()
                writer.writerow(_files.as_text(x) if isinstance(x, str) else x for x in cells)

    def plot(self, path: _files.PathLike, converter: str) -> None:
        """Draw the observers down the side of four logarithmic panels."""
        labels = {
            "time_a_sample": "time a sample (s)",
            "within_1_percent": "time to stay within 1 % (s)",
            "under_noise": "late error under noise",
            "under_wrong_values": "late error under wrong values",
        }
        figure = _plotting.blank_figure((12, 1.6 + 0.4 * len(self.rows)), shown=False)
        figure.suptitle(_plotting.literal(f"{converter}\n{self.conditions}"), fontsize="medium")
        axes = figure.subplots(1, len(labels), sharey=True, squeeze=False)[0]
        for axis, (field, label) in zip(axes, labels.items(), strict=True):
            for k, row in enumerate(self.rows.values()):
                if 0 < (value := getattr(row, field) or 0) < math.inf:
                    # What has diverged sits at the edge, so that the others stay apart.
                    axis.plot(shown := min(value, 10), k, "o" if value <= 10 else ">", color="C0")
                    place = {"xy": (shown, k), "xytext": (0, 5), "textcoords": "offset points"}
                else:
                    place = {"xy": (0.5, k), "xycoords": ("axes fraction", "data")}
                axis.annotate(row.text(field), **place, ha="center", fontsize="small")
            axis.set(xscale="log", xlabel=label, xmargin=0.15)
            low, high = axis.get_xlim()
            axis.set_xlim(low / 3, high * 3)  # about a decade at least, so that alike looks alike
            axis.tick_params(which="minor", labelbottom=False)
            axis.grid(alpha=0.3)
        axes[0].set_yticks(range(len(self.rows)), [*map(_plotting.literal, self.rows)])
        axes[0].set_ylim(len(self.rows) - 0.5, -0.8)
        _plotting.save(figure, path)


def lengthened(scenario: Scenario) -> Scenario:
    """Return the same scenario with enough samples to be timed."""
    duration = max(scenario.duration, FEWEST_SAMPLES * scenario.dt)
    return dataclasses.replace(scenario, duration=duration)


def bench(
    scenario: Scenario,
    names: Sequence[str] = (),
    *,
    measure: Measure = "v_out",
    noise: float | None = None,
    error: float | None = None,
    seed: int | None = 0,
) -> Benchmark:
    """Score the named observers, or all, on three runs of `compare`, and time them.

    By default the noise is 0.2 % of the output, and the inductors and capacitors are 10 % off.
    An observer that raises loses only its figures of that run.
    """
    noise = 0.002 * abs(scenario.reference) if noise is None else noise
    error = _usual_error(scenario.converter) if error is None else error
    exact, noisy, wrong = (
        Samples(scenario, measure, *sizes, seed) for sizes in [(0, 0), (noise, 0), (0, error)]
    )
    runs = {"exact": exact, "under_noise": noisy, "under_wrong_values": wrong}
    makers = {field: contenders.built_in(samples) for field, samples in runs.items()}
    plugins = contenders.installed(makers["exact"])
    known = [*makers["exact"], *plugins]
    for name in names:
        if name not in known:
            raise ValueError(_checks.not_among("observer", name, known))

    rows = {name: Row() for name in names or known}
    for name, row in rows.items():
        causes: dict[str, list[str]] = {}
        for field, samples in runs.items():
            try:
                observer = samples.observer(name, (makers[field] | plugins)[name])
                found, _ = score(samples, observer)
                setattr(row, field, found.late_error)
                if samples is exact:
                    row.converged_at = found.converged_at
                    row.within_1_percent = found.within_1_percent
                if samples is noisy:
                    row.time_a_sample = _time_a_sample(samples, observer)
            except (Exception, SystemExit) as failure:
                causes.setdefault(cause_of(failure), []).append(field.replace("_", " "))
        row.failure = "; ".join(f"{cause} ({', '.join(when)})" for cause, when in causes.items())
    conditions = (
        f"{len(exact.y):,} samples of {', '.join(exact.measure)}, {prefixed(exact.dt, 's')} apart; "
        f"noise {noisy.noise:.3g} RMS in V or A; L and C off by ±{100 * wrong.error:g} %"
    )
    return Benchmark(rows, conditions)


def _usual_error(converter: Topology) -> float:
    if storage_values(converter):
        return 0.1
    warn("no value is named L… or C…, so none is made wrong")
    return 0.0


def _time_a_sample(samples: Samples, observer: Observer) -> float:
    seconds: list[float] = []
    while len(seconds) < _ROUNDS and sum(seconds) < _PATIENCE:
        observer.reset()
        start = time.perf_counter()
        samples.replay(observer)
        seconds.append(time.perf_counter() - start)
    return min(seconds) / len(samples.y)

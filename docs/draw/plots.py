"""The manual's plots: `python docs/draw/plots.py [NAME ...]`, with the extra `test` installed."""

import itertools
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

import matplotlib
import numpy as np
from matplotlib import pyplot

import pbcobs
from pbcobs import cli
from pbcobs.experiments.paper import tuned_kalman
from reference.circuits import Plant
from reference.trial import regulators, stages
from reference.trial.bench import CONDITIONS, NEGLIGIBLE, WORSE, compare
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.faults import Rig

IMAGES = Path(__file__).parents[1] / "images"
RIVALS = {
    "tuned PID": (regulators.pid, "0.45"),
    "linear": (regulators.designed, "C1"),
    "passivity": (regulators.passivity, "C0"),
}
STYLE = {
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


def convergence():
    """One record of the paper's Ćuk. The asymptotic and the gradient estimator have its gains."""
    cuk, dt, t = pbcobs.example("cuk"), 1e-5, np.arange(2000) * 1e-2
    u = np.full(len(t), 0.62)
    states, y = Plant("cuk", cuk.parameters, [0.75, 15, -1.5, -18]).record(u, dt)
    observers = {
        "GPEBO": pbcobs.GPEBO(cuk, dt),
        "Kalman filter, tuned": tuned_kalman(),
        "asymptotic GPEBO": pbcobs.AsymptoticGPEBO(cuk, dt, gamma=1e17, lam=5),
        "gradient GPEBO": pbcobs.GradientGPEBO(cuk, dt, gamma=1e8),
        "the model alone": pbcobs.Emulator(cuk, dt),
    }
    _, axes = pyplot.subplots(1, 2, figsize=(9, 3.6), sharey=True)
    titles = {0: "exact samples", 0.02: "with 20 mV of noise"}
    for axis, (noise, title) in zip(axes, titles.items(), strict=True):
        samples = y + np.random.default_rng(0).normal(0, noise, len(y))
        for name, observer in observers.items():
            observer.reset()
            error = np.abs(observer.run(u, samples) - states) / np.abs(states).max(axis=0)
            axis.semilogy(t, error.max(axis=1), label=name, lw=3 if name == "GPEBO" else 1.1)
        axis.set(title=title, xlabel="time (ms)", ylim=(1e-14, 10))
    axes[0].set_ylabel("worst state's error ÷ its peak")
    axes[1].legend(loc="lower right")


def learning():
    """The example of learning.md, watched as it runs."""
    cuk, dt, rows = pbcobs.example("cuk"), 10e-6, 50
    board = cuk.replace(L1=0.85 * cuk.L1, C2=1.2 * cuk.C2)
    steps = [pbcobs.Event(0.01 * k, reference=-12 - k % 2) for k in range(1, 8)]
    run = pbcobs.simulate(board, pbcobs.PIPBC(board, dt, -12), duration=0.08, events=steps)
    y = run["v_out"] + np.random.default_rng(0).normal(0, 0.005, len(run.t))
    observer, seen = pbcobs.AdaptiveGPEBO(cuk, dt, unknown=()), []
    for k in range(0, len(y), rows):
        observer.run(run.duty[k : k + rows], y[k : k + rows])
        seen.append((observer.parameters, observer.standard_errors))
    _, axes = pyplot.subplots(1, 4, figsize=(9, 2.9), sharey=True)
    for axis, name in zip(axes, ("L1", "L2", "C1", "C2"), strict=True):
        nominal, t = cuk.parameters[name], 1e3 * run.t[::rows]
        value, error = np.array([[x[name] for x in pair] for pair in seen]).T * 100 / nominal
        band = value - 2 * error - 100, value + 2 * error - 100
        axis.fill_between(t, *band, alpha=0.25, lw=0, label="±2 standard errors")
        axis.plot(t, value - 100, label="learned")
        axis.axhline(100 * board.parameters[name] / nominal - 100, c="k", ls=":", label="true")
        axis.set(title=name, xlabel="time (ms)")
    axes[0].set_ylabel("off its nominal value (%)")
    pyplot.figlegend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)


def load_step():
    """Two of the trial's boards, with L 15 % and C 20 % low, shed nine tenths of their load."""
    _, axes = pyplot.subplots(2, 2, figsize=(9, 5))
    for row, name in zip(axes, ("twist_buck", "quadratic"), strict=True):
        board = BOARDS[name]
        plan = {x: stages.all_stages(board)[x] for x in ("start", "shed", "reload")}
        shown = round(12 * board.time_scale / board.dt)
        for label, (make, colour) in RIVALS.items():
            traces = stages.run(board, make(board), plan, CORNERS[1])
            for axis, stage in zip(row, ("shed", "reload"), strict=True):
                error = 100 * traces[stage].error[:shown]
                axis.plot(1e3 * board.dt * np.arange(shown), error, c=colour, label=label)
        row[0].set(title=f"{name}: the load falls to a tenth", ylabel="output's error (%)")
        row[1].set(title="and comes back")
    for axis in axes[1]:
        axis.set_xlabel("time (ms)")
    axes[0, 0].legend()


def bench():
    """Every run of the bench on the nominal boards. Below the diagonal, it beats the PID."""
    _, axis = pyplot.subplots(figsize=(9, 5.2))
    colours, ends = matplotlib.colormaps["tab20"].colors, np.array([0.01, 100])
    for (title, condition), colour, marker in zip(
        CONDITIONS.items(), colours, itertools.cycle("os^D"), strict=False
    ):
        pairs = [compare(board, condition) for board in BOARDS.values()]
        errors = np.clip([[pids.rms, ours.rms] for ours, pids in pairs], *ends)
        axis.plot(*errors.T, marker, c=colour, label=title, clip_on=False)
        tripped = [bool(ours.trips) for ours, _ in pairs]
        axis.plot(*errors[tripped].T, "kx", ms=10, clip_on=False)
    axis.plot([], [], "kx", ms=10, label="the protection trips")
    axis.plot(ends, ends, c="0.45", label="as the tuned PID")
    knees = np.array([ends[0], NEGLIGIBLE / WORSE, ends[1]])
    axis.plot(
        knees, np.maximum(WORSE * knees, NEGLIGIBLE), ":", c="0.45", label="worse, above this"
    )
    axis.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    axis.set(xlabel="the PID's RMS error (%)", ylabel="RMS error of the regulator that learns (%)")
    pyplot.figlegend(loc="outside right center")


def fault():
    """The feedback wire of the trial's 24 V buck opens, and is mended."""
    board = BOARDS["twist_buck"]
    _, axes = pyplot.subplots(2, figsize=(9, 4.6), sharex=True)
    for protection, colour in ((False, "C3"), (True, "C0")):
        rig = Rig(board, regulators.passivity(board, protection=protection), CORNERS[0])
        parts = rig.run(70), rig.run(90, reading=lambda _, noise: noise), rig.run(130)
        output, current = np.hstack(parts)
        t, label = 1e3 * board.dt * np.arange(len(output)), "un" * (not protection) + "protected"
        axes[0].plot(t, board.reference * output, c=colour, label=label)
        axes[1].plot(t, current, c=colour)
    for axis in axes:
        axis.axvspan(*1e3 * board.time_scale * np.array([70, 160]), color="0.92", zorder=0)
    axes[0].set_title("the feedback wire is open in the grey span")
    axes[0].set_ylabel("true output (V)")
    axes[0].legend(loc="lower right")
    axes[1].set(xlabel="time (ms)", ylabel="inductor's peak current (A)")


def sampling():
    """Where each scheme puts the on-time, and the sample."""
    _, axes = pyplot.subplots(1, 3, figsize=(9, 2.3), sharey=True)
    t, duty = np.linspace(0, 2, 2001), 0.4
    for axis, (pwm, lead) in zip(
        axes, {"trailing": 0, "leading": 1, "center": 0.5}.items(), strict=True
    ):
        on = (t - lead * (1 - duty)) % 1 < duty
        current = np.cumsum(on - duty)
        current = 1.4 + (current - current.min()) / np.ptp(current)
        axis.fill_between(t, 0.8 * on, color="0.75", lw=0)
        axis.plot(t, current)
        axis.plot(t[::1000], current[::1000], "o", c="C3")
        axis.set(title=f'pwm="{pwm}"', xlabel="periods", xticks=[0, 1, 2])
    axes[0].set_yticks([0.4, 1.9], ["switch on", "current, and\nthe sampling\ninstants"])


def margins():
    """The report of the linear design in design.md."""
    buck = pbcobs.topology("buck", L=33e-6, C=61e-6, r_load=4.8, v_in=48, r_L=0.04, r_C=0.02)
    options = {"v_in": (40, 60), "tolerances": {"L": 0.1, "C": 0.3}}
    pbcobs.design(buck, 5e-6, 24, **options).report.plot(IMAGES / "margins.png")


def demo():
    cli.main(["demo", "--plot", str(IMAGES / "demo.png")])


if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.simplefilter("ignore", pbcobs.DiscontinuousConductionWarning)  # a stage of the trial
    for draw in (convergence, learning, load_step, bench, fault, sampling, margins, demo):
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with matplotlib.rc_context({} if draw in (margins, demo) else STYLE):
                draw()
                if pyplot.get_fignums():
                    pyplot.savefig(IMAGES / f"{draw.__name__}.png", dpi=110)
            pyplot.close("all")

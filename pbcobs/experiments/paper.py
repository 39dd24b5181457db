"""The paper's simulations, with its converter, gains and initial states."""

from collections.abc import Mapping
from typing import Any

import pbcobs
from pbcobs.experiments.chart import Chart, Panel, error_panels

DT = 10e-6
REFERENCE = -15.0
STEP_TIME = 0.015
STARTS = [(0.75, 15, -1.5, -18), (0.5, 10, -1, -12), (0.25, 5, -0.5, -6)]

_INSTEAD = "Reference −15 V: the paper's −20 V is unreachable (the limit is −19.757 V)"
_HIDDEN = {"i_L1": 0, "v_C1": 1, "i_L2": 2}


def finite_time(gamma: float = 1e12) -> pbcobs.GPEBO:
    """Return the paper's finite-time observer."""
    return pbcobs.GPEBO(pbcobs.example("cuk"), DT, gamma=gamma, lam=5)


def rivals() -> dict[str, pbcobs.Observer]:
    """Return the five observers that the paper compares, as it tunes them."""
    cuk = pbcobs.example("cuk")
    return {
        "FCT-GPEBO": finite_time(),
        "asymptotic GPEBO": pbcobs.AsymptoticGPEBO(cuk, DT, gamma=1e17, lam=5),
        "emulator": pbcobs.Emulator(cuk, DT),
        "Kalman-Bucy": pbcobs.KalmanBucy(cuk, DT, S=1, H0=1),
        "gradient GPEBO": pbcobs.GradientGPEBO(cuk, DT, gamma=1e8),
    }


def tuned_kalman() -> pbcobs.KalmanBucy:
    """Return the rival that the paper leaves out, which knows the states' sizes and the noise."""
    return pbcobs.KalmanBucy(pbcobs.example("cuk"), DT, S=0, H0=[1, 400, 1, 400], noise=0.02)


def closed_loop(observer: pbcobs.Observer | None, **changes: Any) -> pbcobs.Trajectory:
    """Run the paper's PI-PBC from its first initial state; `changes` go to `simulate`."""
    cuk = pbcobs.example("cuk")
    controller = pbcobs.PIPBC(cuk, DT, REFERENCE, kp=10, ki=5)
    arguments = {"duration": 0.05, "initial": STARTS[0], **changes}
    return pbcobs.simulate(cuk, controller, observer, **arguments)


def classical_loop(ki: float, kp: float = 0.008, **changes: Any) -> pbcobs.Trajectory:
    """Run the classical PI from the same state."""
    arguments = {"duration": 0.1, "initial": STARTS[0], **changes}
    return pbcobs.simulate(
        pbcobs.example("cuk"), pbcobs.PI(DT, REFERENCE, kp=kp, ki=ki), **arguments
    )


def adaptation_gains() -> Chart:
    """Chart the estimation errors for several γ (the paper's Figures 2 to 4)."""
    observers = {f"γ = 1e{power}": finite_time(10.0**power) for power in (9, 10, 11, 12, 17)}
    return _errors("Estimation errors of the FCT-GPEBO for several γ", observers)


def steps() -> Chart:
    """Chart the reference step and the load step (Figure 5)."""
    events = {
        "reference −15 → −5 V": pbcobs.Event(STEP_TIME, reference=-5.0),
        "load 20 → 30 Ω": pbcobs.Event(STEP_TIME, r_load=30.0),
    }
    panels = []
    for name, event in events.items():
        run = closed_loop(finite_time(), events=[event])
        panels.append(_outputs(f"v_out (V), {name.split()[0]} step", {name: run}))
    return Chart("PI-PBC with the FCT-GPEBO: steps at 15 ms", run.t, panels)


def observers() -> Chart:
    """Chart the five observers, each in its own closed loop (Figures 6 to 8)."""
    return _errors("Estimation errors of five observers", rivals())


def feedback() -> Chart:
    """Chart full-state against observed feedback from three initial states (Figures 9, 10)."""
    panels = []
    for name, observer in (("known state", None), ("observed state", finite_time())):
        runs = {f"from {z}": closed_loop(observer, initial=z, duration=0.02) for z in STARTS}
        panels.append(_outputs(f"v_out (V), {name}", runs))
    return Chart(f"PI-PBC from three initial states\n{_INSTEAD}", _first(runs).t, panels)


def classical_pi() -> Chart:
    """Chart the classical PI against the PI-PBC, and for several K_I (Figures 11, 12)."""
    against = {"PI-PBC": closed_loop(finite_time(), duration=0.1), "PI, K_I = 8": classical_loop(8)}
    gains = {f"PI, K_I = {ki}": classical_loop(ki) for ki in (2, 4, 6, 8, 12)}
    panels = [_outputs("v_out (V), PI-PBC and PI", against), _outputs("v_out (V), PI", gains)]
    return Chart("The classical PI with K_P = 0.008", _first(gains).t, panels)


EXPERIMENTS = adaptation_gains, steps, observers, feedback, classical_pi


def _errors(title: str, observers: Mapping[str, pbcobs.Observer]) -> Chart:
    runs = {name: closed_loop(observer) for name, observer in observers.items()}
    errors = {n: run.state - run.estimate for n, run in runs.items() if run.estimate is not None}
    return Chart(f"{title}\n{_INSTEAD}", _first(runs).t, error_panels(errors, _HIDDEN))


def _outputs(label: str, runs: Mapping[str, pbcobs.Trajectory]) -> Panel:
    curves = {name: run["v_out"] for name, run in runs.items()}
    return Panel(label, {**curves, "reference": _first(runs).reference})


def _first(runs: Mapping[str, pbcobs.Trajectory]) -> pbcobs.Trajectory:
    return next(iter(runs.values()))

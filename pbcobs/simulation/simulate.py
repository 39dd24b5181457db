"""One closed loop, with all of its series."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import warn_of_originals
from pbcobs._kernel import kernel
from pbcobs.control.base import Controller, traits_of
from pbcobs.converter import conduction
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.adaptive import AdaptiveGPEBO, values_of
from pbcobs.observers.base import Observer, design_of, follows_diodes
from pbcobs.protection.settings import FAULTS
from pbcobs.sampling.plant import Conditions
from pbcobs.simulation.events import Event, Stage
from pbcobs.simulation.loop import Loop
from pbcobs.simulation.profiles import Profile
from pbcobs.simulation.sensing import streams_of
from pbcobs.simulation.signals import Recorder
from pbcobs.simulation.trajectory import Trajectory


def simulate(
    plant: Topology,
    controller: Controller,
    observer: Observer | None = None,
    *,
    duration: float,
    initial: ArrayLike | None = None,
    events: Iterable[Event] = (),
    noise: ArrayLike = 0.0,
    seed: int | None = None,
    delay: int | None = None,
    pwm: str | None = None,
    resolution: ArrayLike = 0.0,
    dropout: float = 0.0,
    every: int = 1,
    measure_v_in: bool | str | None = None,
    v_in_noise: float = 0.0,
    v_in_gain: float = 1.0,
    i_load: float = 0.0,
    p_load: float = 0.0,
    dead_time: float = 0.0,
    periods: int | None = None,
    record: str | Sequence[str] = (),
    v_in: Profile | None = None,
    reference: Profile | Mapping[str, Profile] | None = None,
) -> Trajectory:
    """Run a closed loop, in compiled code and without the GIL.

    The controller and the observer are copied together as they stand, and left unchanged, so either
    may hold the other. One that is written in Python, or whose signals are recorded, runs at
    Python's speed.

    Parameters
    ----------
    plant : Topology
        The real converter. It may differ from the one that the others believe in.
    controller : Controller
        The control law; its `dt` is the period of the loop. That of a protected regulator brings
        the protection with it. While the gates are off, only diodes and ideal body diodes conduct.
    observer : Observer, optional
        Supplies the state. Without one, a PIPBC measures every state and a PI ``v_out``.
    duration : float
        How long, in s: at most 10¹¹ periods, of which at most 10⁸ are kept.
    initial : array_like, optional
        The plant's first state, in A and V; by default at rest, with the output at the
        voltage of its battery if it has one.
    events : iterable of Event
        Commands, changes of the plant, and faults. Those after the end are checked but never
        happen.
    noise : float or array_like
        The standard deviation of Gaussian noise on every measurement, or on each, in V or A.
    seed : int, optional
        Makes the noise and the dropouts repeatable.
    delay : {0, 1}, optional
        The periods between a sample and its duty; by default 0, or what a design was made for.
        A PIPBC makes up for it by prediction.
    pwm : {None, "trailing", "leading", "center"}
        Switch the plant by this scheme; None averages it, and then its diodes cannot block. The
        observer has a `pwm` of its own.
    resolution : float or array_like
        The ADC's step, to which measurements are rounded, in V or A; 0 for none.
    dropout : float
        The chance that a sample is missing. It needs an observer.
    every : int
        Keep one period in this many.
    measure_v_in : bool or str, optional
        Where the loop senses the input voltage: True for the source itself, False for nowhere, or
        the name of a state or an output of the plant, such as ``"v_Cf"`` behind an input filter.
        The default is where a design senses it. Any other loop senses the source if one of the
        next two is set, and otherwise nothing.
    v_in_noise, v_in_gain : float
        The loop is given `v_in_gain` times that voltage at the sampling instant, plus Gaussian
        noise with the standard deviation `v_in_noise`, in V.
    i_load, p_load : float
        A current in A and a power in W, drawn beside ``r_load``. Neither pulls the output past
        zero, and below a quarter of the reference the power is drawn as by a resistor. A negative
        current is pushed into the output.
    dead_time : float
        How long each switch waits to turn on, in s. In a synchronous converter the current then
        picks an ideal body diode, by its sign.
    periods : int, optional
        The plant's switching periods to one step of the loop; by default 1, or a design's.
    record : str or sequence of str
        What to keep in `Trajectory.signals`: keys of the law's or the observer's `signals`, and a
        PIPBC's ``"passive_output"`` in W and ``"storage"`` function in J, both of the true state.
        If both have a key, write ``"law.key"`` or ``"observer.key"``. A row is NaN where the
        protection kept a part from running.
    v_in : array_like or callable, optional
        The source in time, in V: a value for each period of the run, or a function of the time in
        s. The loop is not told, unless it measures its input.
    reference : array_like, callable or mapping of str to those, optional
        Likewise the reference, or some of them by name. A regulator with a soft start follows it
        no faster than that.

    Returns
    -------
    Trajectory
        One row for each period kept.
    """
    loop = Loop(
        plant,
        controller,
        observer,
        duration=duration,
        initial=initial,
        delay=delay,
        pwm=pwm,
        resolution=resolution,
        every=every,
        measure_v_in=measure_v_in,
        noise=noise,
        dropout=dropout,
        v_in_noise=v_in_noise,
        v_in_gain=v_in_gain,
        periods=periods,
        v_in=v_in,
        reference=reference,
    )
    streams = streams_of(loop.setup.errors, seed)
    stages = loop.stages(plant, Conditions(i_load, p_load, dead_time), events)
    plants = [loop.plant(stage) for stage in stages]
    warn_of_originals([controller, observer], [loop.controller, loop.observer])
    states, every = circuit_of(plant).states, loop.setup.every
    recorder = Recorder(_checks.names("record", record), loop, states)
    run = kernel.Simulation(loop.controller, loop.setup, streams, plants[0], *recorder.stages)
    series = run.series
    aims, driven = np.empty(len(series["state"])), np.empty(len(series["state"]), bool)
    for stage, wired in zip(stages, plants, strict=True):
        loop.enter(run, stage, wired)
        rows = slice(-(-stage.start // every), -(-stage.end // every))
        aims[rows], driven[rows] = stage.reference, stage.driven
        for steps in loop.stretches(stage):
            lines, references = loop.profiles.rows(loop.controller, steps, circuit_of(plant).m)
            recorder.run(run, steps, lines, references)
            if references is not None:
                kept = references[-steps.start % every :: every, 0]
                aims[-(-steps.start // every) :][: len(kept)] = kept
    if pwm is None:
        _check_averaged(loop, stages, run.first_blocked)
    elif run.first_blocked is not None and not _follows_diodes(controller, observer):
        conduction.warn(f"the plant, from {run.first_blocked * loop.dt:g} s on,", loop.period)

    t = np.arange(0, loop.setup.steps, every, dtype=float)
    t *= loop.dt
    tracked = _tracked(series, loop.observer)
    tracked["parameters"] = recorder.parameters(len(t)) or tracked["parameters"]
    return Trajectory(
        t=t,
        state=series["state"],
        estimate=series.get("estimate"),
        duty=_squeezed(series["duty"]),
        measurement=_squeezed(series["measurement"]),
        reference=aims,
        mean_output=series["mean"][:, 0],
        switched=pwm is not None,
        discontinuous=series["mean"][:, 1] > 0,
        **tracked,
        **_supervised(series, None if all(stage.driven for stage in stages) else driven),
        outputs=dict(zip(loop.outputs, series["outputs"].T, strict=True)),
        states=states,
        estimated=loop.estimated,
        measure=loop.measured,
        converged_at=run.converged_at,
        plants=tuple((s.start * loop.dt, s.plant.parameters) for s in stages),
        signals=recorder.signals(series["state"]),
    )


def _follows_diodes(controller: Controller, observer: Observer | None) -> bool:
    """Tell whether every model in the loop covers discontinuous conduction."""
    about_equilibrium = traits_of(controller).converter is not None
    return not about_equilibrium and (observer is None or follows_diodes(observer))


def _check_averaged(loop: Loop, stages: list[Stage], first_blocked: int | None) -> None:
    """Warn if a diode of the averaged plant should have blocked, at rest or on the way."""
    advice = "The averaged plant lets the diode's current run backwards; give simulate a pwm"
    if stage := loop.first_discontinuous(stages):
        point = f"the plant's operating point at {stage.start * loop.dt:g} s"
        conduction.warn(point, loop.period, advice)
    elif first_blocked is not None:
        point = f"the plant's transient at {first_blocked * loop.dt:g} s"
        conduction.warn(point, loop.period, advice)


def _tracked(series: dict[str, Array], observer: Observer | None) -> dict[str, Any]:
    """Name the series that the kernel keeps of an observer that estimates parameters."""
    if (rows := series.get("tracked")) is None or observer is None:
        return {"parameters": {}, "identified": None, "reachable": None}
    with np.errstate(divide="ignore"):
        estimates = {"r_load": 1 / rows[:, 0].clip(0), "v_in": rows[:, 1]}
    if design_of(observer):
        return {"parameters": estimates, "identified": None, "reachable": rows[:, 3] > 0}
    estimates["p_load"] = rows[:, 0]
    parameters = {name: estimates[name] for name in observer.parameters if name in estimates}
    if isinstance(observer, AdaptiveGPEBO):
        parameters = values_of(observer, estimates, series.get("values", rows))
    return {"parameters": parameters, "identified": rows[:, 2] > 0, "reachable": rows[:, 3] > 0}


def _supervised(series: dict[str, Array], driven: NDArray[np.bool_] | None) -> dict[str, Any]:
    """Name the series that the kernel keeps of a protected loop."""
    if (rows := series.get("supervision")) is None:
        return {"gates": driven}
    faults = np.array(FAULTS, object)[rows[:, 2].astype(int)]
    return {"gates": rows[:, 0] > 0, "power_good": rows[:, 1] > 0, "fault": faults}


def _squeezed(series: Array) -> Array:
    return series[:, 0] if series.shape[1] == 1 else series

"""The closed loop, run by the kernel a stretch at a time between events."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel, records
from pbcobs.control.designed import DesignedController, blueprint_of
from pbcobs.control.pipbc import PIPBC, Following, follow, mute
from pbcobs.control.regulator import AnyController, Regulator, delay_for, require_controller
from pbcobs.converter import conduction
from pbcobs.converter.model import PortHamiltonian
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer, follows_diodes
from pbcobs.observers.batching import stretch
from pbcobs.observers.designed import DesignedObserver
from pbcobs.sampling.maps import sample
from pbcobs.sampling.plant import Conditions, plant_of
from pbcobs.simulation.events import Event, Stage, stages_of
from pbcobs.simulation.sensing import Errors
from pbcobs.simulation.trajectory import Trajectory

MOST_PERIODS = 10**11
MOST_ROWS = 10**8
MOST_REPEATS = 1000


def simulate(
    plant: Topology,
    controller: AnyController,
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
    measure_v_in: bool | None = None,
    v_in_noise: float = 0.0,
    v_in_gain: float = 1.0,
    i_load: float = 0.0,
    p_load: float = 0.0,
    dead_time: float = 0.0,
    periods: int | None = None,
) -> Trajectory:
    """Run a closed loop, in compiled code and without the GIL.

    The controller and the observer are copied as they stand and left unchanged.

    Parameters
    ----------
    plant : Topology
        The real converter. It may differ from the one that the others believe in.
    controller : PIPBC, PI or DesignedController
        The control law; its `dt` is the period of the loop.
    observer : Observer, optional
        Supplies the state. Without one, a PIPBC measures every state and a PI ``v_out``.
    duration : float
        How long, in s: at most 10¹¹ periods, of which at most 10⁸ are kept.
    initial : array_like, optional
        The plant's first state, in A and V; at rest by default.
    events : iterable of Event
        Changes of the reference or the plant. Those after the end are checked but never happen.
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
    measure_v_in : bool, optional
        Whether the loop is given the input voltage. By default it is if it was designed so, or if
        one of the next two is set.
    v_in_noise, v_in_gain : float
        The standard deviation of that measurement's noise, in V, and its ratio to the true input.
    i_load, p_load : float
        A current in A and a power in W, drawn beside ``r_load``. Neither pulls the output past
        zero, and below a quarter of the reference the power is drawn as by a resistor.
    dead_time : float
        How long each switch waits to turn on, in s. In a synchronous converter the current then
        picks an ideal body diode, by its sign.
    periods : int, optional
        The plant's switching periods to one step of the loop; by default 1, or a design's.

    Returns
    -------
    Trajectory
        One row for each period kept.
    """
    model = circuit_of(plant, "plant").model
    require_controller(controller)
    if not (observer is None or isinstance(observer, Observer)):
        raise TypeError(f"observer must be an observer, such as GPEBO, or None, got {observer!r}")
    controller, observer = copy.copy(controller), copy.copy(observer)
    delay, predictor = delay_for(controller, delay), None
    repeats = _repeats(controller, periods)
    sample(circuit_of(plant), controller.dt / repeats, pwm)
    if isinstance(controller, DesignedController) and observer is None:
        raise ValueError("a designed controller needs its observer: pass regulator.observer too")
    measuring = _measures_input(controller, measure_v_in, (v_in_noise, v_in_gain) != (0, 1))
    if isinstance(controller, PIPBC):
        mute(controller)  # it is the plant's conduction that is checked here
        if measuring and observer is not None:
            follow(controller, Following(observer.pwm, tuple(observer.parameters), measured=True))
        if observer is None:
            follow(controller, Following(pwm, measured=measuring))
            believed = sample(circuit_of(controller.converter), controller.dt, pwm)
            predictor = believed.compiled if delay else None
    regulator = None if observer is None else Regulator(controller, observer, delay=delay)
    measured = _measured(model, controller, observer)
    dt, every = controller.dt, _checks.count("every", every)
    steps = _steps(duration, dt, every)
    every = min(every, steps)
    errors = Errors(noise, dropout, v_in_noise, v_in_gain, seed, len(measured))
    if errors.dropout and observer is None:
        raise ValueError("dropout needs an observer to bridge the missing samples")
    outputs = tuple(dict.fromkeys(["v_out", *model.outputs]))

    def wiring(stage: Stage) -> records.Plant:
        circuit, knee = circuit_of(stage.plant), max(abs(stage.reference) / 4, 1e-3)
        return plant_of(circuit, dt / repeats, pwm, measured, outputs, stage.conditions, knee)

    first = Stage(0, plant, controller.reference, Conditions(i_load, p_load, dead_time))
    stages = [stage for stage in stages_of(first, controller, events) if stage.start < steps]
    plants = [wiring(stage) for stage in stages]
    loop = kernel.Simulation(
        controller,
        regulator,
        plants[0],
        _checks.state("initial", initial, model.states),
        _checks.each("resolution", resolution, len(measured)),
        steps,
        every,
        repeats,
        bool(delay),
        predictor,
    )
    reference = np.empty(len(loop.series["state"]))
    stride = min(stretch(model.n, model.m == 1) // repeats + 1, 2**14)
    ends = [*(stage.start for stage in stages[1:]), steps]
    for stage, wired, end in zip(stages, plants, ends, strict=True):
        loop.connect(wired)
        if stage.reference != controller.reference:
            controller.reference = stage.reference
        reference[-(-stage.start // every) : -(-end // every)] = stage.reference
        for start in range(stage.start, end, stride):
            count = min(stride, end - start)
            lines = errors.measured_input(wired.v_in, count) if measuring else None
            loop.run(count, errors.of_samples(count), lines)
    if pwm is None:
        _check_averaged(loop, stages, dt, dt / repeats)
    elif loop.blocked and not _follows_diodes(controller, observer):
        conduction.warn(f"the plant, from {loop.first_blocked * dt:g} s on,", dt / repeats)

    t = np.arange(0, steps, every, dtype=float)
    t *= dt
    series = loop.series
    return Trajectory(
        t=t,
        state=series["state"],
        estimate=series.get("estimate"),
        duty=_squeezed(series["duty"]),
        measurement=_squeezed(series["measurement"]),
        reference=reference,
        mean_output=series["mean"][:, 0],
        switched=pwm is not None,
        discontinuous=series["mean"][:, 1] > 0,
        **_tracked(series.get("tracked"), observer),
        outputs=dict(zip(outputs, series["outputs"].T, strict=True)),
        states=model.states,
        estimated=() if observer is None else circuit_of(observer.converter).states,
        measure=measured,
        converged_at=None if observer is None else observer.converged_at,
        plants=tuple((s.start * dt, s.plant.parameters) for s in stages),
    )


def _measures_input(controller: AnyController, asked: object, imperfect: bool) -> bool:
    if asked is None:
        return imperfect or (
            isinstance(controller, DesignedController)
            and blueprint_of(controller).spec.measure_v_in
        )
    if not isinstance(asked, bool | np.bool_):
        raise TypeError(f"measure_v_in must be True, False or None, got {asked!r}")
    if imperfect and not asked:
        raise ValueError("v_in_noise and v_in_gain need measure_v_in")
    return bool(asked)


def _repeats(controller: AnyController, periods: object) -> int:
    if periods is None:
        return controller.periods if isinstance(controller, DesignedController) else 1
    if (count := _checks.count("periods", periods)) > MOST_REPEATS:
        raise ValueError(f"periods must be at most {MOST_REPEATS}, got {count}")
    return count


def _follows_diodes(controller: AnyController, observer: Observer | None) -> bool:
    """Tell whether every model in the loop covers discontinuous conduction."""
    if observer is None or isinstance(controller, PIPBC):
        return not isinstance(controller, PIPBC)
    return follows_diodes(observer)


def _check_averaged(
    loop: "kernel.Simulation", stages: list[Stage], step: float, period: float
) -> None:
    """Warn if a diode of the averaged plant should have blocked, at rest or on the way."""
    advice = "The averaged plant lets the diode's current run backwards; give simulate a pwm"
    for stage in stages:
        if (circuit := circuit_of(stage.plant)).model.diodes:
            try:
                rest = stage.resistive().equilibrium(stage.reference)
            except ValueError:
                continue
            if conduction.ripple_share(circuit, rest.state, np.atleast_1d(rest.duty), period) > 1:
                point = f"the plant's operating point at {stage.start * step:g} s"
                return conduction.warn(point, period, advice)
    if loop.blocked:
        point = f"the plant's transient at {loop.first_blocked * step:g} s"
        conduction.warn(point, period, advice)


def _tracked(rows: Array | None, observer: Observer | None) -> dict[str, Any]:
    """Name the series that the kernel keeps of a tracking observer with unknown parameters."""
    if rows is None or observer is None:
        return {"parameters": {}, "identified": None, "reachable": None}
    with np.errstate(divide="ignore"):
        np.reciprocal(rows[:, 0], out=rows[:, 0])
    estimates = {"r_load": rows[:, 0], "v_in": rows[:, 1]}
    if isinstance(observer, DesignedObserver):
        return {"parameters": estimates, "identified": None, "reachable": rows[:, 3] > 0}
    parameters = {name: estimates[name] for name in observer.parameters}
    return {"parameters": parameters, "identified": rows[:, 2] > 0, "reachable": rows[:, 3] > 0}


def _measured(
    plant: PortHamiltonian, controller: AnyController, observer: Observer | None
) -> tuple[str, ...]:
    """Return the names that the loop measures, having checked that it fits the plant."""
    names: tuple[str, ...] = ("v_out",)
    duties = 1
    if isinstance(controller, PIPBC):
        believed = circuit_of(controller.converter)
        names, duties = believed.states, believed.m
    if plant.m != duties:
        raise ValueError(f"the plant has {plant.m} duties, but the controller has {duties}")
    if observer is not None:
        names = observer.measure
    for name in names:
        if name not in (*plant.outputs, *plant.states):
            raise ValueError(f"the loop measures {name!r}, which the plant, {plant!r}, lacks")
    return names


def _steps(duration: object, dt: float, every: int) -> int:
    periods = _checks.positive("duration", duration) / dt
    if not 0.5 < periods <= MOST_PERIODS:
        raise ValueError(
            f"duration must be from 1 to {MOST_PERIODS:.0e} periods of {dt:g} s, got {duration!r}"
        )
    if periods > MOST_ROWS * every:
        raise ValueError(
            f"a duration of {duration!r} s would keep {periods / every:.3g} rows, and the limit "
            f"is {MOST_ROWS:.0e}; shorten it, or keep fewer with every={math.ceil(periods / 1e6)}"
        )
    return round(periods)


def _squeezed(series: Array) -> Array:
    return series[:, 0] if series.shape[1] == 1 else series

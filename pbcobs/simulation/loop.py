"""The closed loop, run by the kernel a stretch at a time between events."""

import copy
import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.control.designed import DesignedController, blueprint_of
from pbcobs.control.pipbc import PIPBC, Following, follow, mute
from pbcobs.control.regulator import AnyController, Regulator, delay_for, require_controller
from pbcobs.converter import conduction
from pbcobs.converter.model import PortHamiltonian
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer
from pbcobs.observers.batching import stretch
from pbcobs.observers.designed import DesignedObserver
from pbcobs.sampling.maps import sample
from pbcobs.sampling.sensor import sensor
from pbcobs.simulation.events import Event
from pbcobs.simulation.sensing import Errors
from pbcobs.simulation.trajectory import Trajectory

MOST_PERIODS = 10**11
MOST_ROWS = 10**8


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
        Switch the plant by this scheme; None averages it. The observer has a `pwm` of its own.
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
    sample(circuit_of(plant), controller.dt, pwm)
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
    periods = _periods(duration, dt, every)
    every = min(every, periods)
    errors = Errors(noise, dropout, v_in_noise, v_in_gain, seed, len(measured))
    if errors.dropout and observer is None:
        raise ValueError("dropout needs an observer to bridge the missing samples")
    outputs = tuple(dict.fromkeys(["v_out", *model.outputs]))

    def wiring(converter: Topology) -> tuple[Any, Any, Any, float]:
        circuit = circuit_of(converter)
        period = sample(circuit, dt, pwm).compiled
        return period, sensor(circuit, measured), sensor(circuit, outputs), circuit.v_in

    stages = _stages(plant, controller, events, dt)
    loop = kernel.Simulation(
        controller,
        regulator,
        wiring(plant),
        _checks.state("initial", initial, model.n),
        _checks.each("resolution", resolution, len(measured)),
        periods,
        every,
        bool(delay),
        predictor,
    )
    _check_conduction([stage for stage in stages if stage.start < periods], dt)
    reference = np.empty(len(loop.series["state"]))
    stride = min(stretch(model.n, model.m == 1), 2**14)
    for stage, end in zip(stages, [*(s.start for s in stages[1:]), periods], strict=True):
        if stage.start >= periods:
            break
        if stage.plant is not plant:
            loop.connect(*wiring(plant := stage.plant))
        if stage.reference != controller.reference:
            controller.reference = stage.reference
        end = min(end, periods)
        reference[-(-stage.start // every) : -(-end // every)] = stage.reference
        for start in range(stage.start, end, stride):
            count = min(stride, end - start)
            lines = errors.measured_input(circuit_of(plant).v_in, count) if measuring else None
            loop.run(count, errors.of_samples(count), lines)

    t = np.arange(0, periods, every, dtype=float)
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
        **_tracked(series.get("tracked"), observer),
        outputs=dict(zip(outputs, series["outputs"].T, strict=True)),
        states=model.states,
        estimated=() if observer is None else circuit_of(observer.converter).states,
        measure=measured,
        converged_at=None if observer is None else observer.converged_at,
        plants=tuple((s.start * dt, s.plant.parameters) for s in stages if s.start < periods),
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


@dataclasses.dataclass(frozen=True)
class _Stage:
    start: int
    plant: Topology
    reference: float


def _stages(
    plant: Topology, controller: AnyController, events: Iterable[Event], dt: float
) -> list[_Stage]:
    """Apply the events on paper, so that a bad one is refused before anything runs."""
    given = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in given):
        raise TypeError(f"events must be a sequence of Event, got {events!r}")
    stages = [_Stage(0, plant, controller.reference)]
    for event in sorted(given, key=lambda event: event.time):
        changes = dict(event.changes)
        reference = changes.pop("reference", stages[-1].reference)
        if "reference" in event.changes:
            copy.copy(controller).reference = reference
        for name in changes.keys() - plant.parameters.keys():
            known = ["reference", *plant.parameters]
            raise ValueError(f"{event!r}: {_checks.not_among('parameter', name, known)}")
        plant = plant.replace(**changes) if changes else plant
        start = math.ceil(min(event.time / dt * (1 - 1e-12), MOST_PERIODS))
        stages.append(_Stage(start, plant, float(reference)))
    return stages


def _check_conduction(stages: list[_Stage], dt: float) -> None:
    for stage in stages:
        if (circuit := circuit_of(stage.plant)).model.diodes:
            try:
                rest = stage.plant.equilibrium(stage.reference)
            except ValueError:
                continue
            duty = np.atleast_1d(rest.duty)
            if conduction.ripple_share(circuit, rest.state, duty, dt) > 1:
                return conduction.warn(f"the plant's operating point at {stage.start * dt:g} s", dt)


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


def _periods(duration: object, dt: float, every: int) -> int:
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

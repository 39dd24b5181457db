"""A closed loop, checked and ready to be run around a plant, a stage at a time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pbcobs import _checks
from pbcobs._extensible import copies, in_python
from pbcobs._holding import held
from pbcobs._kernel import kernel, records
from pbcobs.control.base import (
    Controller,
    Following,
    Traits,
    duty_limits,
    follow,
    guard_of,
    mute,
    periods_of_delay,
    traits_of,
)
from pbcobs.control.regulator import Regulator, following_of
from pbcobs.converter import conduction
from pbcobs.converter.battery import resting_state
from pbcobs.converter.model import PortHamiltonian, ends_of
from pbcobs.converter.references import others_of
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer
from pbcobs.observers.batching import stretch
from pbcobs.observers.stage import observer_stage
from pbcobs.sampling.maps import sample
from pbcobs.sampling.plant import Conditions, knee_for, plant_of
from pbcobs.simulation.events import Event, Stage, command, stages_of
from pbcobs.simulation.profiles import Profiles
from pbcobs.simulation.sensing import errors_of

MOST_PERIODS = 10**11
MOST_ROWS = 10**8
MOST_REPEATS = 1000


class Loop:
    """All of a simulation that does not depend on the plant's values or on chance.

    The arguments are those of `simulate`. It has its own copies of the controller and the observer.
    """

    def __init__(
        self,
        plant: Topology,
        controller: Controller,
        observer: Observer | None,
        *,
        duration: object,
        initial: object,
        delay: object,
        pwm: str | None,
        resolution: object,
        every: object,
        measure_v_in: object,
        noise: object,
        dropout: object,
        v_in_noise: object,
        v_in_gain: object,
        periods: object,
        v_in: object = None,
        reference: object = None,
    ) -> None:
        model = circuit_of(plant, "plant").model
        traits = traits_of(controller)
        if not (observer is None or isinstance(observer, Observer)):
            raise TypeError(
                f"observer must be an observer, such as GPEBO, or None, got {observer!r}"
            )
        kept = _checks.count("every", every)
        steps = _steps(duration, controller.dt, kept)
        self.profiles = Profiles(v_in, reference, controller.dt, steps)
        controller, observer = copies(controller, observer)
        self.controller, self.observer = controller, observer
        self.profiles.start(controller)
        duty_limits(controller.limits, ends_of(model))
        # Otherwise the kernel steps a copy of its own, which a law could not read.
        self.observer_in_python = observer is not None and bool(
            observer_stage(observer) or (in_python(controller) and held(controller, [observer]))
        )
        self.compiled = not (self.observer_in_python or in_python(controller))
        wait = traits.delay if delay is None else periods_of_delay(delay)
        repeats = _repeats(traits, periods)
        self.dt, self.period, self.pwm = controller.dt, controller.dt / repeats, pwm
        sample(circuit_of(plant), self.period, pwm)
        if traits.is_designed and observer is None:
            raise ValueError(
                "a designed controller needs its observer: pass regulator.observer too"
            )
        self.protected = guard_of(controller) is not None
        if self.protected and observer is None:
            raise ValueError(
                "a protected controller needs its observer: pass regulator.observer too"
            )
        sensed = _sensed_input(model, traits, measure_v_in, (v_in_noise, v_in_gain) != (0, 1))
        measuring, self._input_name = bool(sensed), sensed if isinstance(sensed, str) else None
        predictor = _aim(controller, observer, pwm, measuring or bool(self.profiles.references))
        regulator = None if observer is None else Regulator(controller, observer, delay=wait)
        self.measured = _measured(model, traits, observer)
        self.sensors = (*self.measured, "v_in") if measuring else self.measured
        self.outputs = tuple(dict.fromkeys(["v_out", *model.outputs]))
        self.estimated = () if observer is None else circuit_of(observer.converter).states
        self.estimated_by = [
            self.estimated.index(name) if name in self.estimated else -1 for name in model.states
        ]
        errors = errors_of(noise, dropout, v_in_noise, v_in_gain, len(self.measured))
        if errors.dropout and observer is None:
            raise ValueError("dropout needs an observer to bridge the missing samples")
        if initial is None:
            initial = resting_state(plant, controller.reference, others_of(controller.references))
        self.setup = records.Setup(
            regulator,
            predictor if wait else None,
            _checks.state("initial", initial, model.states),
            errors,
            _checks.each("resolution", resolution, len(self.measured)),
            steps,
            min(kept, steps),
            repeats,
            wait,
            measuring,
        )
        self._stride = min(stretch(model.n, model.m == 1) // repeats + 1, 2**14)

    def stages(
        self, plant: Topology, conditions: Conditions, events: Iterable[Event]
    ) -> list[Stage]:
        """Return the stages that one run goes through."""
        first = Stage(0, self.setup.steps, plant, self.controller.reference, conditions)
        if isinstance(events, list | tuple) and not events:
            return [first]
        stages = stages_of(first, self.controller, events, self.sensors)
        self.profiles.require_no_events(stages)
        faults = (fault for stage in stages for fault in stage.faults.values() if fault)
        if self.observer is None and any(math.isnan(fault.value or 0) for fault in faults):
            raise ValueError("a missing reading needs an observer to bridge it")
        return stages

    def plant(self, stage: Stage) -> records.Plant:
        """Return the kernel's record of a stage's plant."""
        circuit, knee = circuit_of(stage.plant), knee_for(stage.reference)
        return plant_of(
            circuit,
            self.period,
            self.pwm,
            self.measured,
            self.outputs,
            stage.conditions,
            knee,
            self._input_name,
            protected=self.protected,
            driven=stage.driven,
        )

    def enter(self, run: "kernel.ClosedLoop", stage: Stage, plant: records.Plant) -> None:
        """Bring a running loop into a stage."""
        run.connect(plant)
        command(run.controller, stage.commands)
        for name, fault in stage.faults.items():
            run.set_sensor(self.measured.index(name) if name in self.measured else None, fault)

    def stretches(self, stage: Stage) -> Iterator[range]:
        """Yield a stage's steps in runs between which Ctrl-C is heard."""
        for start in range(stage.start, stage.end, self._stride):
            yield range(start, min(start + self._stride, stage.end))

    def first_discontinuous(self, stages: list[Stage]) -> Stage | None:
        """Return the first stage at whose operating point a diode would block."""
        for stage in stages:
            if stage.driven and (circuit := circuit_of(stage.plant)).model.diodes:
                try:
                    rest = stage.resistive().equilibrium(stage.reference)
                except ValueError:
                    continue
                duty = np.atleast_1d(rest.duty)
                if conduction.ripple_share(circuit, rest.state, duty, self.period) > 1:
                    return stage
        return None


def _aim(
    controller: Controller, observer: Observer | None, pwm: str | None, moving: bool
) -> "kernel.PeriodMap | None":
    """Suit a PIPBC's target to the loop; return the map by which it predicts, if it is alone."""
    if (believed := traits_of(controller).converter) is None:
        return None
    mute(controller)  # it is the plant's conduction that is checked here
    if observer is None:
        follow(controller, Following(pwm, measured=moving))
        return sample(circuit_of(believed), controller.dt, pwm).compiled
    if moving:
        follow(controller, following_of(observer, measured=True))
    return None


def _sensed_input(
    plant: PortHamiltonian, traits: Traits, asked: object, imperfect: bool
) -> bool | str:
    """Return the name of the signal that is sensed as v_in; True for the source, False for none."""
    origin = "measure_v_in is"
    if asked is None:
        origin = "the controller was designed with measure_v_in ="
        asked = traits.measure_v_in or imperfect
    if isinstance(asked, str):
        if asked not in (names := dict.fromkeys([*plant.states, *plant.outputs])):
            raise ValueError(
                f"{origin} {asked!r}, which the plant lacks. Give measure_v_in one of its states "
                f"and outputs, {', '.join(names)}, or True for the source itself"
            )
        return asked
    if not isinstance(asked, bool | np.bool_):
        raise TypeError(
            "measure_v_in must be True, False, None or the name of a state or an output, "
            f"got {asked!r}"
        )
    if imperfect and not asked:
        raise ValueError("v_in_noise and v_in_gain need measure_v_in")
    return bool(asked)


def _repeats(traits: Traits, periods: object) -> int:
    if periods is None:
        return traits.periods
    if (count := _checks.count("periods", periods)) > MOST_REPEATS:
        raise ValueError(f"periods must be at most {MOST_REPEATS}, got {count}")
    return count


def _measured(plant: PortHamiltonian, traits: Traits, observer: Observer | None) -> tuple[str, ...]:
    """Return the names that the loop measures, having checked that it fits the plant."""
    believed = plant if traits.converter is None else circuit_of(traits.converter).model
    names, duties = (("v_out",), 1) if traits.on_output else (believed.states, believed.m)
    duties = traits.plan.spec.circuit.m if traits.plan else duties
    if plant.m != duties:
        raise ValueError(f"the plant has {plant.m} duties, but the controller has {duties}")
    if observer is not None:
        names = observer.measure
        if (m := circuit_of(observer.converter).m) != plant.m:
            raise ValueError(f"the plant has {plant.m} duties, but the observer has {m}")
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

"""The checks that a new topology should pass."""

import dataclasses
from collections.abc import Callable

import numpy as np

from pbcobs import _checks
from pbcobs.control.pipbc import PIPBC
from pbcobs.converter import conduction
from pbcobs.converter.model import at_duty, extremes, is_modulated
from pbcobs.converter.operating_point import operating_point, require_low_loss
from pbcobs.converter.references import Reference, described
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.experiments.scenario import Scenario, plan
from pbcobs.observers.gpebo import GPEBO
from pbcobs.observers.setting import Measure
from pbcobs.observers.tracking import TrackingGPEBO
from pbcobs.observers.tuning import UnobservableError
from pbcobs.simulation.simulate import simulate

_LEAKAGE = 0.01  # the largest share of the input's power that is put down to open switches
_DUTIES = {"half duty": 0.5, "a duty of 0.95": 0.95}  # at the first, a battery may feed the input


@dataclasses.dataclass(frozen=True)
class Report:
    """The outcome of `check`: true if all is well, so a test can ``assert pbcobs.check(...)``.

    Attributes
    ----------
    findings : dict of str to str
        What each check that passed has found.
    failures : dict of str to str
        What to fix, for each check that failed.
    """

    findings: dict[str, str]
    failures: dict[str, str]

    def __bool__(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        lines = [f"ok    {name}: {text}" for name, text in self.findings.items()]
        return "\n".join(lines + [f"FAIL  {name}: {text}" for name, text in self.failures.items()])


def check(
    converter: Topology,
    *,
    reference: Reference | None = None,
    dt: float | None = None,
    measure: Measure = "v_out",
) -> Report:
    """Check a converter's model, its equilibrium, its observability and its closed loop.

    Parameters
    ----------
    converter : Topology
        The converter.
    reference, dt : float, optional
        The output in V and the period in s to try; by default from its example and its model.
    measure : str or sequence of str
        The measurements that it is meant to be observed from.
    """
    if not isinstance(converter, Topology):
        circuit_of(converter)  # raises the TypeError; a Topology's own faults are reported below
    names, report = _checks.names("measure", measure), Report({}, {})

    def attempt(title: str, test: Callable[[], str]) -> bool:
        try:
            report.findings[title] = test()
        except Exception as error:  # a plugin may raise anything
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            report.failures[title] = f"{kind}{error}"
        return title in report.findings

    def scenario() -> Scenario:
        return plan(converter, reference, dt)

    with conduction.recorded():
        if attempt("structure", lambda: _structure(converter)):
            attempt("energy balance", lambda: _energy(converter))
            steady = attempt("equilibrium", lambda: _equilibrium(scenario()))
            if steady and attempt("observability", lambda: _observability(scenario(), names)):
                attempt("finite-time convergence", lambda: _convergence(scenario(), names))
                attempt("closed loop", lambda: _closed_loop(scenario(), names))
    return report


def _structure(converter: Topology) -> str:
    circuit = circuit_of(converter)  # the model's constructor makes these checks
    slowest, fastest = np.divide(circuit.natural_rates, 2 * np.pi)
    return (
        f"J skew, R semidefinite at every duty, Q positive; n = {circuit.n}, m = {circuit.m}; "
        f"modes from {slowest:.4g} to {fastest:.4g} Hz"  # which shows a Q given as L and C
    )


def _energy(converter: Topology) -> str:
    """The loss that R accounts for must include the load's, and the source must supply it."""
    circuit = circuit_of(converter)
    model = circuit.model
    if "r_load" in converter.parameters:
        for switches in extremes(model):
            row = at_duty(circuit.row("v_out"), switches) * circuit.unit
            R = at_duty(model.R, switches) * circuit.unit * circuit.unit[:, None]
            rest = np.linalg.eigvalsh(R - np.outer(row, row) / converter.parameters["r_load"])
            if rest[0] < -1e-9 * max(np.abs(R).max(), 1e-300):
                raise ValueError(
                    f"at u = {switches.tolist()} the load takes more power, v_out² / r_load, than "
                    "R dissipates. R needs the load's conductance, 1 / r_load, where v_out is"
                )
        _ = circuit.port  # which checks that r_load acts as a resistor
    for where, share in _DUTIES.items():
        duty = circuit.probes[1] if is_modulated(model) else np.full(model.m, share)
        state = converter.steady_state(duty).state
        supplied = state * at_duty(model.G, duty)[:, 0] * model.E[0]  # through each state
        drawn, loss = supplied.sum(), state @ at_duty(model.R, duty) @ state
        if drawn < -1e-9 * loss or not state.any():
            continue
        into_capacitors = supplied[[name.lower().startswith("v") for name in model.states]].sum()
        if abs(into_capacitors) > _LEAKAGE * drawn:
            return (
                f"at {where} the input supplies power. The model has it in Norton's form, feeding "
                "a capacitor, and so does not tell how much"
            )
        return f"at {where} the input supplies {drawn:.4g} W and R dissipates {loss:.4g} W"
    raise ValueError("at half duty the input supplies no power; check G, and that E[0] is v_in")


def _equilibrium(scenario: Scenario) -> str:
    converter, circuit = scenario.converter, circuit_of(scenario.converter)
    references: list[Reference] = [scenario.references]
    reach = ""
    if circuit.m == 1:
        branch = circuit.branch
        references += [branch.output(u) for u in np.linspace(*branch.duties, 7)[1:-1]]
        reach = "; reachable from {:.4g} V to {:.4g} V".format(*branch.reach())
    residual = 0.0
    for reference in references:
        state, duty = operating_point(converter, reference, circuit.duty_range)
        require_low_loss(converter, reference, "a design")
        rest = converter.steady_state(duty).state / circuit.unit
        residual = max(residual, np.abs(state / circuit.unit - rest).max() / np.abs(rest).max())
    if residual > 1e-6:
        raise ValueError(f"equilibrium() is off by {residual:.1e}; does it leave out a parasitic?")
    return f"residual {residual:.0e}{reach}"


def _observability(scenario: Scenario, measure: tuple[str, ...]) -> str:
    converter, model, enough = scenario.converter, scenario.converter.model(), []
    GPEBO(converter, scenario.dt, measure=measure)
    for name in dict.fromkeys([*model.outputs, *model.states]):
        try:
            GPEBO(converter, scenario.dt, measure=name)
        except UnobservableError:
            continue
        enough.append(name)
    alone = ", ".join(enough) or "none"
    return f"from {' with '.join(measure)}; any one of these is enough: {alone}"


def _convergence(scenario: Scenario, measure: tuple[str, ...]) -> str:
    converter, dt, reference = scenario.converter, scenario.dt, scenario.references
    circuit = circuit_of(converter)
    rest = operating_point(converter, reference, circuit.duty_range)[0]
    start = rest * np.linspace(0.3, 0.8, circuit.n)
    loop = PIPBC(converter, dt, reference), GPEBO(converter, dt, measure=measure)
    run = simulate(converter, *loop, duration=scenario.duration, initial=start)
    if run.converged_at is None:
        raise ValueError(
            f"none at the duty of {described(reference)}, which hides a state; measure more"
        )
    error = run.estimation_error()[run.t >= run.converged_at].max()
    if error > 1e-8:
        raise ValueError(f"the error is {error:.0e}, so a state is barely observable; measure more")
    return f"after {run.converged_at:.3g} s, to {error:.0e}"


def _closed_loop(scenario: Scenario, measure: tuple[str, ...]) -> str:
    converter, dt, reference = scenario.converter, scenario.dt, scenario.references
    unknown = ["r_load"] * ("r_load" in converter.parameters and "v_out" in measure)
    observer = TrackingGPEBO(converter, dt, measure=measure, unknown=unknown)
    plant = converter.replace(r_load=1.2 * converter.parameters["r_load"]) if unknown else converter
    for duration in (scenario.duration, 20 * scenario.duration):
        run = simulate(plant, PIPBC(converter, dt, reference), observer, duration=duration)
        if (settled := run.settling_time()) is not None and settled < duration / 2:
            if (error := run.estimation_error()[-1]) > 0.05:
                raise ValueError(
                    f"with a load that the observer was not told of, the estimate ends {error:.0%} "
                    "off. In steady state the load shows only through the losses; add them"
                )
            return f"from rest to {scenario.reference:.4g} V in {settled:.3g} s"
    raise ValueError(
        f"v_out has not settled at {described(reference)} after {duration:g} s. A mode that "
        "neither a resistance nor the duty damps would do that; add the parasitic resistances"
    )

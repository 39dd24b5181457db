"""Where a switched converter comes to rest, whether or not its diodes block."""

import dataclasses
import math

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Plant
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.conduction import ripple_share
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.plant import plant_of

_PIECES = 64  # of a period, whose means trace its ripple to a few percent


@dataclasses.dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The periodic steady state of a switched converter.

    Attributes
    ----------
    state : numpy.ndarray
        At the start of each period, in A and V.
    duty : float
        That gives the reference as the mean output.
    discontinuous : bool
        Whether a diode blocks in each period.
    """

    state: Array
    duty: float
    discontinuous: bool


def operating_point(
    converter: Topology, dt: float, reference: float, *, pwm: str = "center"
) -> OperatingPoint:
    """Return the switched steady state, which `Topology.equilibrium` misses at light load.

    Parameters
    ----------
    converter : Topology
        It has one duty.
    dt : float
        The switching period, in s.
    reference : float
        The mean output, in V.
    pwm : {"center", "trailing", "leading"}
        As for `GPEBO`.

    Raises
    ------
    UnreachableError
        As `Topology.equilibrium` does.
    """
    from scipy.optimize import root

    circuit = circuit_of(converter)
    if pwm is None or circuit.m != 1:
        raise ValueError("a switched operating point needs a pwm, and a converter with one duty")
    plant, rest = plant_of(circuit, dt, pwm, ["v_out"]), converter.equilibrium(reference)
    share = ripple_share(circuit, rest.state, np.atleast_1d(rest.duty), dt)
    if share == math.inf:
        raise ValueError("without a load nothing takes the output down: it stays at any voltage")
    # Past the boundary the load's current goes with about the square of the duty.
    duty = float(rest.duty) / math.sqrt(max(share, 1))
    scale = circuit.unit * (np.abs(rest.state / circuit.unit).max() or 1)

    def residual(x: Array) -> Array:
        state = x[:-1] * scale
        end, mean, _ = _period(plant, state, x[-1])
        return np.r_[(end - state) / scale / (dt * circuit.rate), (mean - reference) / scale.max()]

    for factor in (1, 0.5, 2, 0.2, 0.05):
        state = _period(plant, rest.state, factor * duty)[0]
        x = root(residual, np.r_[state / scale, factor * duty], method="lm", tol=1e-14).x
        if np.abs(residual(x)).max() < 1e-10 and 0 <= x[-1] <= 1:
            state, _, blocks = _period(plant, x[:-1] * scale, x[-1])
            return OperatingPoint(state, float(x[-1]), blocks)
    raise ValueError(f"no switched steady state with a mean output of {reference:g} V was found")


def boundary_load(converter: Topology, dt: float, reference: float) -> float:
    """Return the load resistance above which a diode blocks in each period, in Ω.

    It is where the mean current is half the ripple: infinite for a synchronous converter, and zero
    if a diode blocks at every load that lets the reference be reached.

    Parameters
    ----------
    converter : Topology
        It has a field ``r_load``.
    dt : float
        The switching period, in s.
    reference : float
        The output, in V.
    """
    from scipy.optimize import brentq

    circuit = circuit_of(converter)
    dt, reference = _checks.step("dt", dt, circuit.rate), _checks.finite("reference", reference)
    conductance = circuit.port.conductance
    if not circuit.model.diodes:
        return math.inf

    def excess(log_load: float) -> float:
        loaded = converter.replace(r_load=math.exp(log_load))
        rest = loaded.equilibrium(reference)
        share = ripple_share(circuit_of(loaded), rest.state, np.atleast_1d(rest.duty), dt)
        return min(share, 9) - 1  # finite, for the root finder

    light = -math.log(conductance or circuit.admittance / 1e3)
    for _ in range(40):
        if excess(light) > 0:
            break
        light += 1
    else:
        return math.inf
    for heavy in light - 0.5 * np.arange(1, 80):
        try:
            if excess(heavy) < 0:
                return math.exp(brentq(excess, heavy, light, xtol=1e-9))
        except ValueError:  # out of reach
            break
    return 0.0


def output_ripple(converter: Topology, dt: float, reference: float) -> float:
    """Return that of the switched steady state, from peak to peak, in V."""
    rest = operating_point(converter, dt, reference, pwm="trailing")
    plant = plant_of(circuit_of(converter), dt / _PIECES, "trailing", ["v_out"])
    duties = np.clip(rest.duty * _PIECES - np.arange(_PIECES), 0.0, 1.0)[:, None]
    return float(np.ptp(kernel.drive_plant(plant, rest.state, duties, None, None)[2][:, 0]))


def mean_output(circuit: Circuit, dt: float | None, duty: Array) -> float:
    """Return the steady output in open loop; given a period, also where a diode blocks."""
    rest = circuit.steady_states(duty[None])[0]
    averaged = float(circuit.model.output("v_out", duty) @ rest)
    if dt is None or not np.isfinite(rest).all():
        return averaged
    if not 1 < (share := ripple_share(circuit, rest, duty, dt)) < math.inf:
        return averaged
    from scipy.optimize import root

    plant = plant_of(circuit, dt, "trailing", ["v_out"])
    scale = circuit.unit * np.abs(rest / circuit.unit).max()

    def residual(x: Array) -> Array:
        return (_period(plant, x * scale, duty)[0] / scale - x) / (dt * circuit.rate)

    for factor in (1, share**0.25, share**0.5):  # a boost's output grows with the root of its load
        start = _period(plant, factor * rest, duty)[0] / scale
        if np.abs(residual(x := root(residual, start, method="lm", tol=1e-14).x)).max() < 1e-9:
            return _period(plant, x * scale, duty)[1]
    return math.nan


def _period(plant: Plant, state: Array, duty: float | Array) -> tuple[Array, float, bool]:
    """Return the state after a period, the mean output, and whether a diode blocked."""
    duties = np.tile(np.clip(duty, 0.0, 1.0), (2, 1))
    states, _, means = kernel.drive_plant(plant, state, duties, None, None)
    return states[1], float(means[0, 0]), bool(means[0, 1])

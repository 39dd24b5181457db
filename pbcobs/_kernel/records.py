"""What Python hands the kernel: a record for each kind of observer, and the controllers' own.

Vectors and matrices have the model's own size. records.pxi copies them into the kernel's structs.
"""

import dataclasses
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel.structs import Members

PLACES = {"r_load": 0, "p_load": 0, "v_in": 1}  # of what can be unknown, in observer/memory.h
SCHEDULE = 33  # the entries in a designed regulator's table of gains
DEGREE = 7  # the highest power of the duty in its map

Design = Members  # a `design` of designed/constants.h
# Its parts had classes of their own, which the pickle of a report names.
Diode = CurrentLimit = ScheduledGains = SoftStart = Foldback = LightLoad = Members


@dataclasses.dataclass(frozen=True, eq=False)
class EmulatorTuning:
    """The emulator has nothing to tune."""


@dataclasses.dataclass(frozen=True, eq=False)
class DremTuning:
    """GPEBO with DREM, with the paper's γ for the scaled θ, and its λ and μ."""

    scale: Array  # the diagonal of Φ(0)
    gamma: float
    lam: float
    mu: float
    floor: float  # the least pivot, over the trace of Ω, that is not rounding noise
    faded: float  # the trace at which Ω stops decaying, well before Δ² would underflow
    theta0: Array | float = 0.0  # θ̂(0), which the kernel has as a part of ξ(0)


@dataclasses.dataclass(frozen=True, eq=False)
class GradientTuning:
    """GPEBO with a gradient descent, on the `filtered` regression or on the output."""

    filtered: bool
    gamma: float
    lam: float
    faded: float
    theta0: Array | float = 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class ConcurrentTuning:
    """GPEBO with concurrent learning, on a stack of so many samples."""

    gamma: float
    size: int
    theta0: Array | float


@dataclasses.dataclass(frozen=True, eq=False)
class KalmanTuning:
    """The Kalman-Bucy filter; a sample's noise has the variance ``variance + density / dt``."""

    S: Array
    H0: Array
    variance: float
    density: float


@dataclasses.dataclass(frozen=True, eq=False)
class TrackingTuning:
    """Staggered windows of GPEBO, and the parameters that they identify."""

    scale: Array
    floor: float
    early_floor: float  # the floor before there is a whole window
    joint_floor: float  # and for telling the load from v_in
    prior: Array  # 1 / θᵢ² for the error expected of an anchor
    window: float  # s
    fewest: float  # samples that make a window
    unknown: tuple[str, ...]  # in the order of PLACES
    channel: int  # the measurement of v_out; negative unless the load is unknown
    nominal: Array  # the load, in S or W, and v_in
    unit: Array  # of each in θ
    initial_variance: float  # of the nominal values, in those units
    identified_variance: float  # below which a parameter counts as identified
    chi2: float  # above which a window refutes the prior value
    inflation: float  # of the prior's variance in each window
    knee: float = 0.0  # V; positive if the unknown load is a constant power
    resistor: float = 0.0  # the conductance beside that


Tuning = (
    EmulatorTuning | DremTuning | GradientTuning | ConcurrentTuning | KalmanTuning | TrackingTuning
)


@dataclasses.dataclass(frozen=True, eq=False)
class Gains:
    """A PI's period in s, its gains for each duty or as matrices, and the duty's limits."""

    dt: float
    kp: Array
    ki: Array
    limits: tuple[float, float]

    @property
    def matrices(self) -> Array:
        """K_P and K_I."""
        return np.array([K if K.ndim == 2 else np.diag(K) for K in (self.kp, self.ki)])

    @property
    def diagonals(self) -> Array:
        """Those of the matrices."""
        return self.matrices.diagonal(0, 1, 2).copy()

    @property
    def is_coupled(self) -> bool:
        """Whether a duty acts on another's passive output."""
        return bool(np.count_nonzero(self.matrices) > np.count_nonzero(self.diagonals))


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """The equilibrium that a controller aims at; law/target.h describes the fields."""

    reference: float
    state: Array
    duty: Array
    conductance: float = 0.0
    v_in: float = 0.0
    x: float = 0.0
    lightest: float = 0.0
    held: Array | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """The steady states along a line of duties, and where on it the search starts."""

    table: Array
    centre: Array
    half: float
    sign: float
    conductance: float
    start: float


@dataclasses.dataclass(frozen=True)
class Wiring:
    """How a regulator joins its parts."""

    channel: int  # which measurement is v_out, for the classical PI
    delay: int
    unknown: tuple[str, ...]  # the estimates that the target moves with
    observer: Any  # the stages that run in Python; None for one that is compiled
    law: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Plant:
    """A simulated converter, with what is drawn beside its resistor; see plant/core.pxd."""

    period: Any
    sensor: Any
    outputs: Any
    v_in: float
    i_load: float = 0.0
    p_load: float = 0.0
    knee: float = 1.0
    sign: float = 1.0
    dead_time: float = 0.0
    commutated: Array | None = None
    input_sensor: Any = None  # None if v_in is sensed at the source
    body_diodes: Array | None = None  # see gates_off.pxd; None if the gates never go off
    driven: bool = True  # whether the gate driver works


@dataclasses.dataclass(frozen=True)
class SensorFault:
    """What a broken sensor reads; see sensing.pxd."""

    value: float | None = None  # at first; None for what it reads then
    kept: float = 1.0  # the share of that which is left after a step
    noisy: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Errors:
    """What is added to a loop's samples; see sensing.pxd."""

    noise: Array
    dropout: float
    v_in_noise: float
    v_in_gain: float


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """A closed loop, but for its controller, its plant and its random numbers; see rig.pxi."""

    regulator: Any  # None without an observer
    predictor: Any  # the map by which a controller without one bridges the delay
    initial: Array
    errors: Errors
    resolution: Array
    steps: int
    every: int
    repeats: int
    delay: int
    measuring: bool

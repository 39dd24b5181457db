"""The observers that `compare` and the benchmarks run."""

from collections.abc import Collection
from functools import partial

import numpy as np

from pbcobs._warning import warn
from pbcobs.converter.registry import plugins
from pbcobs.converter.tolerances import usual_tolerances
from pbcobs.converter.topology import circuit_of, storage_values
from pbcobs.experiments.samples import Maker, Samples
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import Observer
from pbcobs.observers.concurrent import ConcurrentGPEBO
from pbcobs.observers.emulator import Emulator
from pbcobs.observers.gpebo import GPEBO, AsymptoticGPEBO
from pbcobs.observers.gradient import GradientGPEBO
from pbcobs.observers.kalman import KalmanBucy
from pbcobs.observers.tracking import TrackingGPEBO

UNTUNED: dict[str, Maker] = {
    "GPEBO": GPEBO,
    "TrackingGPEBO": TrackingGPEBO,
    "AsymptoticGPEBO": AsymptoticGPEBO,
    "GradientGPEBO": GradientGPEBO,
    "ConcurrentGPEBO": ConcurrentGPEBO,
    "Emulator": Emulator,
    "KalmanBucy (paper)": KalmanBucy,
}
"""The built-in observers that run with their defaults. A line here gives one a row everywhere."""


def built_in(samples: Samples) -> dict[str, Maker]:
    """Return the untuned observers, and those that are told the size of the noise or the error."""
    tuned = {"KalmanBucy (tuned)": _kalman(samples), "AdaptiveGPEBO": _learner(samples)}
    return UNTUNED | tuned


def installed(taken: Collection[str]) -> dict[str, Maker]:
    """Return the plugins' observers. One whose name is taken is left out, with a warning."""
    found = plugins("pbcobs.observers", Observer)
    for name in sorted(found.keys() & taken):
        warn(f"the plugin {name!r} is left out: its name is taken")
    return {name: make for name, make in found.items() if name not in taken}


def _kalman(samples: Samples) -> Maker:
    circuit, rest = circuit_of(samples.converter), samples.rest.state
    size = (circuit.unit * np.abs(rest / circuit.unit).max()) ** 2
    drift = size * circuit.natural_rates[0] * (0.03 * samples.error) ** 2
    level = max(samples.noise, 1e-6 * np.abs(rest).max())
    return partial(KalmanBucy, S=drift, H0=size, noise=level)


def _learner(samples: Samples) -> Maker:
    """Return one that knows the load, as all do, with tolerances that cover the error."""
    stores, usual = storage_values(samples.converter), usual_tolerances(samples.converter)
    shares = {name: max(x, samples.error) if name in stores else x for name, x in usual.items()}
    return partial(AdaptiveGPEBO, unknown=(), tolerances=shares)

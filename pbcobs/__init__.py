"""Finite-time observers and passivity-based PI control for DC-DC converters.

`GPEBO` and `PIPBC` are the observer and the law of Bobtsov, Ortega, Nikolaev and He (2021).
`design`, `AdaptiveGPEBO` and `TrackingGPEBO` are this library's additions.

The names exported here are the public interface; the modules behind them may change. Each module is
loaded when one of its names is first used.
"""

import typing as _typing

from pbcobs import _lazy
from pbcobs._stored import MOVED as _MOVED
from pbcobs._version import __version__

_HOMES = {
    "analyser.result": "LoopGain",
    "analyser.simulated": "loop_gain",
    "checkup": "Report check",
    "control.base": "Controller",
    "control.pi": "PI",
    "control.pipbc": "PIPBC",
    "control.regulator": "Regulator",
    "converter.conduction": "DiscontinuousConductionWarning",
    "converter.equilibrium": "Equilibrium UnreachableError",
    "converter.model": "PortHamiltonian",
    "converter.registry": "available_topologies example register_topology topology",
    "converter.stack": "stackable",
    "converter.topology": "Topology",
    "experiments.comparison": "compare",
    "export.fmu": "export_fmu",
    "export.source": "export_c",
    "iosystems": "as_block as_nlsys as_statespace",
    "netlists.converter": "from_netlist",
    "netlists.deck": "NetlistError",
    "observers.adaptive": "AdaptiveGPEBO",
    "observers.base": "Observer",
    "observers.concurrent": "ConcurrentGPEBO",
    "observers.emulator": "Emulator",
    "observers.gpebo": "GPEBO AsymptoticGPEBO",
    "observers.gradient": "GradientGPEBO",
    "observers.kalman": "KalmanBucy",
    "observers.tracking": "TrackingGPEBO",
    "observers.tuning": "UnobservableError",
    "protection.settings": "Protection",
    "recordings.diagnose": "Diagnosis diagnose",
    "recordings.fit": "Fit fit",
    "recordings.observation": "Observation observe",
    "recordings.read": "read_recording",
    "recordings.recording": "Recording RecordingError",
    "sampling.maps": "period_map",
    "sampling.periodic": "OperatingPoint boundary_load operating_point",
    "simulation.events": "Event",
    "simulation.simulate": "simulate",
    "simulation.sweep": "sweep",
    "simulation.trajectory": "Trajectory",
    "synthesis.design": "design",
    "synthesis.designed": "DesignedController DesignedObserver",
    "synthesis.passivity.report": "PassivityReport",
    "synthesis.problem": "DesignError",
    "synthesis.rehearsal": "DesignWarning",
    "synthesis.report": "DesignReport",
}

if _typing.TYPE_CHECKING:
    from pbcobs.analyser.result import LoopGain
    from pbcobs.analyser.simulated import loop_gain
    from pbcobs.checkup import Report, check
    from pbcobs.control.base import Controller
    from pbcobs.control.pi import PI
    from pbcobs.control.pipbc import PIPBC
    from pbcobs.control.regulator import Regulator
    from pbcobs.converter.conduction import DiscontinuousConductionWarning
    from pbcobs.converter.equilibrium import Equilibrium, UnreachableError
    from pbcobs.converter.model import PortHamiltonian
    from pbcobs.converter.registry import available_topologies, example, register_topology, topology
    from pbcobs.converter.stack import stackable
    from pbcobs.converter.topology import Topology
    from pbcobs.experiments.comparison import compare
    from pbcobs.export.fmu import export_fmu
    from pbcobs.export.source import export_c
    from pbcobs.iosystems import as_block, as_nlsys, as_statespace
    from pbcobs.netlists.converter import from_netlist
    from pbcobs.netlists.deck import NetlistError
    from pbcobs.observers.adaptive import AdaptiveGPEBO
    from pbcobs.observers.base import Observer
    from pbcobs.observers.concurrent import ConcurrentGPEBO
    from pbcobs.observers.emulator import Emulator
    from pbcobs.observers.gpebo import GPEBO, AsymptoticGPEBO
    from pbcobs.observers.gradient import GradientGPEBO
    from pbcobs.observers.kalman import KalmanBucy
    from pbcobs.observers.tracking import TrackingGPEBO
    from pbcobs.observers.tuning import UnobservableError
    from pbcobs.protection.settings import Protection
    from pbcobs.recordings.diagnose import Diagnosis, diagnose
    from pbcobs.recordings.fit import Fit, fit
    from pbcobs.recordings.observation import Observation, observe
    from pbcobs.recordings.read import read_recording
    from pbcobs.recordings.recording import Recording, RecordingError
    from pbcobs.sampling.maps import period_map
    from pbcobs.sampling.periodic import OperatingPoint, boundary_load, operating_point
    from pbcobs.simulation.events import Event
    from pbcobs.simulation.simulate import simulate
    from pbcobs.simulation.sweep import sweep
    from pbcobs.simulation.trajectory import Trajectory
    from pbcobs.synthesis.design import design
    from pbcobs.synthesis.designed import DesignedController, DesignedObserver
    from pbcobs.synthesis.passivity.report import PassivityReport
    from pbcobs.synthesis.problem import DesignError
    from pbcobs.synthesis.rehearsal import DesignWarning
    from pbcobs.synthesis.report import DesignReport
else:  # so that a type checker still refuses a misspelt name
    __getattr__, __dir__ = _lazy.exported(globals(), _HOMES)

_lazy.redirect(_MOVED)

__all__ = [
    "GPEBO",
    "PI",
    "PIPBC",
    "AdaptiveGPEBO",
    "AsymptoticGPEBO",
    "ConcurrentGPEBO",
    "Controller",
    "DesignError",
    "DesignReport",
    "DesignWarning",
    "DesignedController",
    "DesignedObserver",
    "Diagnosis",
    "DiscontinuousConductionWarning",
    "Emulator",
    "Equilibrium",
    "Event",
    "Fit",
    "GradientGPEBO",
    "KalmanBucy",
    "LoopGain",
    "NetlistError",
    "Observation",
    "Observer",
    "OperatingPoint",
    "PassivityReport",
    "PortHamiltonian",
    "Protection",
    "Recording",
    "RecordingError",
    "Regulator",
    "Report",
    "Topology",
    "TrackingGPEBO",
    "Trajectory",
    "UnobservableError",
    "UnreachableError",
    "__version__",
    "as_block",
    "as_nlsys",
    "as_statespace",
    "available_topologies",
    "boundary_load",
    "check",
    "compare",
    "design",
    "diagnose",
    "example",
    "export_c",
    "export_fmu",
    "fit",
    "from_netlist",
    "loop_gain",
    "observe",
    "operating_point",
    "period_map",
    "read_recording",
    "register_topology",
    "simulate",
    "stackable",
    "sweep",
    "topology",
]

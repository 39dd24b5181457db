"""The public interface, name by name. What a release has had stays; add here only on purpose."""

import argparse
import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import pbcobs
from pbcobs import cli

CLASSES = {name: x for name in pbcobs.__all__ if isinstance(x := getattr(pbcobs, name), type)}

PARTS_OF_RESULTS = {"Comparison", "CurrentError", "LearningPIPBC", "LoadStep", "Margins", "Score"}
OBSERVER = (
    "converged converged_at converter dt estimate measure parameters predict pwm reset run signals "
    "step update"
)
ATTRIBUTES = {
    "AdaptiveGPEBO": (
        f"{OBSERVER} identified knowledge learned standard_errors why_not_learned window"
    ),
    "AsymptoticGPEBO": f"{OBSERVER} gamma lam",
    "ConcurrentGPEBO": f"{OBSERVER} gamma",
    "Controller": "dt limits reference references reset signals step",
    "Comparison": "errors plot scores t to_csv",
    "Score": "converged_at final_rms late_error rms within_1_percent",
    "CurrentError": "cause full_load worst",
    "DesignError": "",
    "DesignWarning": "",
    "DesignReport": (
        "boundary_load currents jitter load_step loop nominal plot protection worst worst_corner "
        "worst_load_step"
    ),
    "DesignedController": (
        "converter dt limits periods reference references reset signals status step"
    ),
    "DesignedObserver": OBSERVER,
    "DiscontinuousConductionWarning": "",
    "Emulator": OBSERVER,
    "Equilibrium": "duty state",
    "Event": "changes time",
    "Fit": (
        "by_recording converter corrections correlation each initial measured modelled residual "
        "standard_errors t undetermined"
    ),
    "Diagnosis": (
        "converter delay duty duty_offset findings lag measured modelled noise notes plot "
        "standard_errors t v_in_gain"
    ),
    "GPEBO": f"{OBSERVER} gamma lam",
    "GradientGPEBO": f"{OBSERVER} gamma lam",
    "KalmanBucy": f"{OBSERVER} covariance",
    "LearningPIPBC": "converter dt ki kp limits reference references reset signals status step",
    "LoadStep": "peak settling_time",
    "LoopGain": "cautious crossover errors frequencies gain_margin phase_margin plot response",
    "Margins": "bandwidth crossover gain phase sensitivity",
    "NetlistError": "",
    "Observation": "cause estimates high low observer t",
    "Observer": OBSERVER,
    "OperatingPoint": "discontinuous duty state",
    "PI": "dt ki kp limits reference references reset signals step",
    "PIPBC": "converter dt ki kp limits reference references reset signals step",
    "PassivityReport": (
        "cautious jitter learning_time load_step loop nominal plot protection remaining "
        "standard_errors worst worst_corner worst_load_step"
    ),
    "PortHamiltonian": (
        "E G J Q R diodes duty_range dynamics from_circuits m n output outputs shifts states"
    ),
    "Protection": (
        "hysteresis least_on_time over_current over_voltage retry soft_start under_voltage v_in"
    ),
    "Recording": "averaged names per_interval per_period t to_csv zeroed",
    "RecordingError": "cause remedy",
    "Regulator": (
        "controller current_limit delay duty enable estimate fault gates observer power_good "
        "protection reachable reference report reset setpoint state step why_not_learned"
    ),
    "Report": "failures findings",
    "Topology": (
        "equilibrium example_design example_measure example_period example_reference model "
        "parameters replace steady_state"
    ),
    "TrackingGPEBO": f"{OBSERVER} identified window",
    "Trajectory": (
        "columns converged_at discontinuous duty estimate estimated estimation_error fault gates "
        "identified mean_output measure measurement outputs parameters plants plot power_good "
        "reachable reference settling_time signals state states switched t to_csv"
    ),
    "UnobservableError": "",
    "UnreachableError": "highest lowest reference",
}
SIGNATURES = {
    "AdaptiveGPEBO": (
        "converter dt * measure='v_out' pwm=None initial=None unknown='r_load' tolerances=None "
        "noise=None window=None"
    ),
    "AsymptoticGPEBO": (
        "converter dt * measure='v_out' pwm=None initial=None gamma=None lam=None theta0=None"
    ),
    "ConcurrentGPEBO": (
        "converter dt * measure='v_out' pwm=None initial=None gamma=None stack=None theta0=None"
    ),
    "Controller": "dt reference * limits=(0 1)",
    "DesignReport.plot": "path=None",
    "Emulator": "converter dt * measure='v_out' pwm=None initial=None",
    "Event": "time **changes",
    "GPEBO": (
        "converter dt * measure='v_out' pwm=None initial=None converge_in=None gamma=None "
        "lam=None mu=1e-06 theta0=None"
    ),
    "GradientGPEBO": (
        "converter dt * measure='v_out' pwm=None initial=None regression='output' gamma=None "
        "lam=None theta0=None"
    ),
    "KalmanBucy": "converter dt * measure='v_out' pwm=None initial=None S=1.0 H0=1.0 noise=None",
    "Observer": "converter dt * measure='v_out' pwm=None initial=None",
    "Observer.run": "u y t=None v_in=None",
    "PI": "dt reference * kp ki limits=(0 1)",
    "PI.step": "v_out",
    "PIPBC": "converter dt reference * kp=None ki=None limits=None",
    "PIPBC.step": "state",
    "PassivityReport.plot": "path=None",
    "PortHamiltonian": "* J G R Q E states outputs diodes=None duty_range=None shifts=None",
    "PortHamiltonian.dynamics": "u",
    "PortHamiltonian.from_circuits": (
        "* A_on B_on A_off B_off storage E states outputs outputs_on=None diodes=None shifts=None"
    ),
    "PortHamiltonian.output": "name u",
    "Protection": (
        "* v_in=None hysteresis=0.1 under_voltage=None over_voltage=None over_current=None "
        "retry=None soft_start=None least_on_time=0.0"
    ),
    "Recording": "t channels",
    "Recording.averaged": "period start=None",
    "Recording.per_interval": "gate * inverted=False",
    "Recording.per_period": "gate * inverted=False",
    "Recording.to_csv": "path",
    "Recording.zeroed": "names before=0.0",
    "Regulator": "controller observer * delay=None protection=None",
    "Topology.equilibrium": "reference",
    "Topology.replace": "**changes",
    "Topology.steady_state": "duty",
    "TrackingGPEBO": (
        "converter dt * measure='v_out' pwm=None initial=None window=None unknown=()"
    ),
    "Trajectory.plot": "path=None",
    "Trajectory.settling_time": "tolerance=0.01 after=0.0",
    "Trajectory.to_csv": "path",
    "as_block": "regulator * reference_input=False v_in_input=False missing=None",
    "as_nlsys": "converter dt=None * pwm=None name='converter'",
    "as_statespace": "converter reference * inputs=None outputs='v_out'",
    "available_topologies": "",
    "boundary_load": "converter dt reference",
    "check": "converter * reference=None dt=None measure='v_out'",
    "compare": (
        "converter observers=None * reference=None dt=None duration=None noise=0.0 error=0.0 "
        "seed=0 measure='v_out'"
    ),
    "design": (
        "converter dt reference * v_in=None r_load=None tolerances=None noise=None "
        "measure='v_out' measure_v_in=True soft_start=None current_limit=None limits=None "
        "pwm='center' delay=1 periods=None references=None p_load=0.0 method=None protection=None "
        "clock=None i_back=0.0"
    ),
    "diagnose": (
        "converter recording * duty='duty' measure=None v_in=None pwm='center' delay=1.0 "
        "periods=1 tolerances=None noise=None"
    ),
    "loop_gain": "plant regulator * frequencies=None noise=0.0 seed=None duty=0",
    "example": "name / **overrides",
    "export_c": (
        "regulator folder * name='pbc' dtype='float32' replay=False log=None analyser=False"
    ),
    "export_fmu": "regulator path * dtype='float32'",
    "fit": (
        "converter recording * free duty measure v_in=None pwm=None progress=False initial=None "
        "dead_time=0.0 each=() delay=0.0"
    ),
    "from_netlist": (
        "path * output=None source=None load=None switches=None switch_nodes=None dialect=None "
        "**values"
    ),
    "observe": (
        "converter recording * duty measure v_in=None pwm=None unknown=() window=None "
        "tolerances=None progress=False delay=0.0"
    ),
    "operating_point": "converter dt reference * pwm='center'",
    "period_map": "converter dt u pwm=None",
    "read_recording": (
        "path * time=None dt=None time_unit=None names=None first_line=None last_line=None "
        "delimiter=None decimal=None encoding=None step=None"
    ),
    "register_topology": "name cls",
    "simulate": (
        "plant controller observer=None * duration initial=None events=() noise=0.0 seed=None "
        "delay=None pwm=None resolution=0.0 dropout=0.0 every=1 measure_v_in=None v_in_noise=0.0 "
        "v_in_gain=1.0 i_load=0.0 p_load=0.0 dead_time=0.0 periods=None record=() "
        "v_in=None reference=None"
    ),
    "stackable": "model",
    "sweep": (
        "plant controller observer=None * duration grid=None tolerances=None runs=1 seed=None "
        "executor=None progress=True **options"
    ),
    "topology": "name / **parameters",
}
FLAGS = {
    "demo": "plot",
    "list": "",
    "design": (
        "dialect switch-nodes "
        "latch least-on-time method protect unprotected "
        "blind current-limit delay dt exact limits load measure noise output periods plot pwm "
        "clock i-back "
        "p-load r-load reference sense-v-in soft-start source switches tolerance v-in v-out"
    ),
    "simulate": (
        "dialect switch-nodes "
        "latch least-on-time method protect unprotected "
        "clock i-back "
        "blind current-limit dead-time delay dt duration exact i-load ki kp limits line-step load "
        "load-step measure noise observer out output p-load periods plot pwm r-load reference "
        "seed sense-v-in soft-start source switches tolerance unknown v-in v-out window"
    ),
    "compare": (
        "dialect switch-nodes "
        "dt duration error load measure noise out output plot reference seed source switches"
    ),
    "bench": (
        "dialect switch-nodes observer "
        "dt duration error load measure noise out output plot reference seed source switches"
    ),
    "paper": "out",
    "observe": (
        "dialect switch-nodes "
        "bands decimal delimiter dt duty encoding exact first-line gate inverted last-line load "
        "measure names observer out output period plot pwm reference ripple rows source start "
        "step switches time time-unit tolerance unknown v-in window zero learn save-fit delay"
    ),
    "fit": (
        "dialect switch-nodes "
        "dead-time decimal delimiter dt duty each encoding first-line free gate initial inverted "
        "last-line load measure names out output per-period period plot pwm reference rows source "
        "start step switches time time-unit v-in zero delay"
    ),
    "diagnose": (
        "decimal delay delimiter dialect dt duty encoding exact first-line gate inverted last-line "
        "load measure names noise output period periods plot pwm reference rows source start step "
        "switch-nodes switches time time-unit tolerance v-in zero"
    ),
    "check": "dialect switch-nodes dt load measure output reference source switches",
    "loop-gain": (
        "blind clock current-limit delay dialect dt duty exact i-back latch least-on-time limits "
        "load measure method noise output p-load periods plot protect pwm r-load reference seed "
        "sense-v-in soft-start source switch-nodes switches table tolerance unprotected v-in v-out"
    ),
    "export-c": (
        "dialect switch-nodes "
        "analyser latch least-on-time log method protect replay unprotected "
        "i-back "
        "blind clock current-limit delay dt dtype exact ki kp limits load measure name noise "
        "observer observer-only out output periods pwm r-load reference soft-start source "
        "p-load sense-v-in switches tolerance unknown v-in v-out window"
    ),
    "export-fmu": (
        "blind clock current-limit delay dialect dt dtype exact i-back ki kp latch least-on-time "
        "limits load measure method noise observer out output p-load periods protect pwm r-load "
        "reference sense-v-in soft-start source switch-nodes switches tolerance unknown "
        "unprotected v-in v-out window"
    ),
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]
    return str(inspect.Signature(bare))[1:-1].replace(",", "")


def public(thing):
    fields = [x.name for x in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return {name for name in [*dir(thing), *fields] if name[0] != "_"} - set(dir(Exception))


@pytest.fixture(scope="module")
def things():
    """Each class, as an instance if its attributes show only on one."""
    buck, dt = pbcobs.example("buck"), 1e-5
    designed = pbcobs.design(buck, dt, 12, tolerances={})
    learning = pbcobs.design(buck, dt, 12, tolerances={}, method="passivity")
    comparison = pbcobs.compare(buck)
    observers = [x for x in CLASSES.values() if issubclass(x, pbcobs.Observer)]
    made = [
        *(x(buck, dt) for x in observers if x not in (pbcobs.Observer, pbcobs.DesignedObserver)),
        *(designed, designed.controller, designed.observer, report := designed.report),
        *(report.nominal, report.load_step, report.currents["i_L"]),
        *(learning.controller, learning.report, comparison, comparison.scores["GPEBO"]),
        buck.model(),
        pbcobs.PI(dt, 12, kp=0, ki=1),
        pbcobs.PIPBC(buck, dt, 12),
        pbcobs.Event(0, reference=1),
        pbcobs.Recording([0], {"v": [1]}),
        pbcobs.RecordingError("why"),
        pbcobs.UnreachableError(3, 1, 2),
    ]
    return CLASSES | {type(x).__name__: x for x in made}


def test_the_exported_names():
    functions = {name for name in SIGNATURES if name.islower()}
    classes = ATTRIBUTES.keys() - PARTS_OF_RESULTS
    assert sorted(pbcobs.__all__) == sorted({*functions, *classes, "__version__"})
    loose = {name for name in public(pbcobs) if not inspect.ismodule(getattr(pbcobs, name))}
    assert loose == functions | classes


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_the_attributes(things, name):
    assert public(things[name]) == set(ATTRIBUTES[name].split())


def test_a_netlist_adds_its_summary_and_its_values():
    zeta = pbcobs.from_netlist("zeta")
    assert public(zeta) - public(pbcobs.Topology) == {"summary", *zeta.parameters}


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_arguments(name):
    owner, _, method = name.partition(".")
    found = getattr(getattr(pbcobs, owner), method) if method else getattr(pbcobs, owner)
    assert signature(found) == SIGNATURES[name]


def test_the_commands_and_their_flags():
    found = {}
    for name, module in cli._COMMANDS.items():
        cli.flags.add(parser := argparse.ArgumentParser(add_help=False), module.FLAGS)
        found[name] = {flag[2:] for action in parser._actions for flag in action.option_strings}
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_every_attribute_is_documented(things, name):
    cls = things[name] if isinstance(things[name], type) else type(things[name])
    named = set(re.findall(r"\w+", " ".join(base.__doc__ or "" for base in cls.__mro__)))
    for attribute in set(ATTRIBUTES[name].split()) - named:
        member = getattr(cls, attribute, None)
        assert callable(member) or isinstance(member, property | cached_property), attribute
        assert inspect.getdoc(member), attribute

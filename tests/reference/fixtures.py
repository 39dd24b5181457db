"""One of everything that users pickle, caught in mid-run, and how each carries on.

    python -m reference.fixtures stored/VERSION.json    # in tests/, with that release installed

Use the oldest NumPy that is declared: it cannot open the pickles of a newer one.
"""

import base64
import copy
import json
import pickle
import sys
import warnings
import zlib

import numpy as np

import pbcobs
from reference.circuits import Plant, varying_duty

DT, BEFORE, AFTER = 10e-6, 330, 400
CUK = dict(
    L1=10e-3, L2=10e-3, C1=22e-6, C2=22.9e-6, r_load=20.0, v_in=12.0, r_L1=1.7, r_L2=1.7, r_C2=0.1
)
BOOST = dict(L=220e-6, C=100e-6, r_load=12.0, v_in=12.0, r_L=0.05, r_C=0.02)
NOISE = 0.02 * np.sin(np.arange(BEFORE + AFTER) ** 2.0)


def series(observer):
    """Duties, samples and times from a plant that is not quite the observer's."""
    name, values = ("cuk", CUK) if len(observer.estimate) == 4 else ("boost", BOOST)
    plant = Plant(name, values | {"r_load": 16.0}, np.arange(len(observer.estimate)) + 1.0)
    u = varying_duty(BEFORE + AFTER)
    t = DT * (np.arange(len(u)) + 0.3 * np.sin(np.arange(len(u))))
    return u, plant.record(u, DT)[1] + NOISE, t


def regulate(regulator, count):
    plant, duties = Plant("boost", BOOST | {"r_load": 16.0}, [3, 23], "trailing"), []
    for error in NOISE[:count]:
        duties.append(regulator.step(plant.v_out + error))
        plant.step(duties[-1], DT)
    return duties


def fixtures():
    cuk, boost = pbcobs.topology("cuk", **CUK), pbcobs.topology("boost", **BOOST)
    both = ("r_load", "v_in")
    kept = {
        "GPEBO": pbcobs.GPEBO(cuk, DT, initial=[1, 2, 0, 0]),
        "GPEBO with times": pbcobs.GPEBO(boost, DT, pwm="center"),
        "AsymptoticGPEBO": pbcobs.AsymptoticGPEBO(cuk, DT),
        "GradientGPEBO": pbcobs.GradientGPEBO(cuk, DT),
        "GradientGPEBO, filtered": pbcobs.GradientGPEBO(boost, DT, regression="filtered"),
        "KalmanBucy": pbcobs.KalmanBucy(cuk, DT),
        "KalmanBucy with times": pbcobs.KalmanBucy(boost, DT, S=[1, 2], H0=3, noise=0.02),
        "Emulator": pbcobs.Emulator(cuk, DT),
        "ConcurrentGPEBO": pbcobs.ConcurrentGPEBO(cuk, DT, theta0=[1, 2, 0, 0]),
        "TrackingGPEBO of a power": pbcobs.TrackingGPEBO(boost, DT, unknown="p_load"),
        "AdaptiveGPEBO of a power": pbcobs.AdaptiveGPEBO(boost, DT, unknown="p_load"),
        "TrackingGPEBO": pbcobs.TrackingGPEBO(cuk, DT, unknown=both),
        "TrackingGPEBO with times": pbcobs.TrackingGPEBO(boost, DT, unknown="r_load"),
        "TrackingGPEBO, nothing unknown": pbcobs.TrackingGPEBO(boost, DT, pwm="leading"),
        "AdaptiveGPEBO": pbcobs.AdaptiveGPEBO(boost, DT, window=200 * DT),
        "AdaptiveGPEBO with times": pbcobs.AdaptiveGPEBO(cuk, DT, pwm="center", window=200 * DT),
    }
    for name, observer in kept.items():
        u, y, t = (x[:BEFORE] for x in series(observer))
        observer.run(u, y, t if "times" in name else None)

    kept["PI"] = pbcobs.PI(DT, 24, kp=0.001, ki=3, limits=(0.1, 0.8))
    kept["PIPBC"] = pbcobs.PIPBC(boost, DT, 24, ki=5, limits=(0, 0.9))
    for name in ("PI", "PIPBC"):
        carry_on(name, kept[name])
    observer = pbcobs.TrackingGPEBO(boost, DT, unknown=both, pwm="trailing")
    kept["Regulator"] = pbcobs.Regulator(pbcobs.PIPBC(boost, DT, 24), observer, delay=1)
    regulate(kept["Regulator"], BEFORE)

    limited = {"measure_v_in": False, "current_limit": {"i_L": 30}, "tolerances": {"C": 0.1}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        designed = pbcobs.design(boost.replace(v_diode=0.4), DT, 24, pwm="trailing", **limited)
    regulate(designed, BEFORE)
    kept["designed"], kept["DesignedObserver"] = designed, copy.copy(designed.observer)
    kept["DesignedController"] = copy.copy(designed.controller)

    learning = pbcobs.design(boost, DT, 24, pwm="trailing", method="passivity", protection=False)
    regulate(learning, BEFORE)
    kept["passivity"], kept["LearningPIPBC"] = learning, copy.copy(learning.controller)

    kept["protection"] = pbcobs.Protection(retry=0.01, least_on_time=1e-7)
    kept |= protected(boost) | several_duties()
    kept["knowledge"] = kept["AdaptiveGPEBO"].knowledge
    kept["netlist"] = pbcobs.from_netlist("flyback", C1=120e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kept["interleaved netlist"] = pbcobs.from_netlist("two_phase_buck")
        kept["designed for a netlist"] = pbcobs.design(kept["netlist"], DT, 12, periods=2)
    carry_on("designed for a netlist", kept["designed for a netlist"])
    kept["converter"], kept["model"] = cuk, cuk.model()
    kept["equilibrium"] = cuk.equilibrium(-15)
    kept["event"] = pbcobs.Event(0.001, r_load=30.0)
    kept["trajectory"] = pbcobs.simulate(boost, kept["PIPBC"], observer, duration=5 * DT)
    kept["error"] = pbcobs.UnreachableError(-30.0, -19.0, 0.0)
    kept["warning"] = pbcobs.DiscontinuousConductionWarning("light", 1.5)
    kept["report"] = pbcobs.Report({"structure": "sound"}, {"closed loop": "rings"})
    return kept | results() | errors()


def protected(boost):
    """Each kind of regulator under protection, in the middle of its start."""
    settings = pbcobs.Protection(retry=0.002, least_on_time=1e-7)
    options = {"pwm": "trailing", "measure_v_in": False, "protection": settings}
    tracking = pbcobs.TrackingGPEBO(boost, DT, unknown="r_load", pwm="trailing")
    law = pbcobs.PIPBC(boost, DT, 24, limits=(0, 0.9))
    kept = {
        "protected, linear": pbcobs.design(boost, DT, 24, references=(20, 26), **options),
        "protected, passivity": pbcobs.design(boost, DT, 24, method="passivity", **options),
        "protected, tracking": pbcobs.Regulator(law, tracking, protection=settings),
    }
    wide = {"tolerances": {"C": (0.5, 3)}, "i_back": 1.0, "clock": 170e6}
    kept["protected, wide"] = pbcobs.design(boost, DT, 24, method="passivity", **wide, **options)
    for regulator in kept.values():
        regulate(regulator, BEFORE // 5)
    kept["protected, learned"] = copy.copy(kept["protected, passivity"])
    kept["protected, learned"].reset()
    regulate(kept["protected, learned"], BEFORE + AFTER)
    assert "learned" in kept["protected, learned"].controller.status
    kept["protected, tracking"].current_limit = {"i_L": (-1.0, 12.0)}
    events = [pbcobs.Event(DT, open_wire={"v_out": 1e-4}), pbcobs.Event(3 * DT, enabled=False)]
    loop = kept["protected, linear"].controller, kept["protected, linear"].observer
    run = pbcobs.simulate(boost, *loop, duration=5 * DT, events=events, pwm="trailing")
    return kept | {"fault": events[0], "protected trajectory": run}


def several_duties():
    values = dict(L1=22e-6, L2=22e-6, C=200e-6, r_load=0.5, v_in=12, r_L1=0.02, r_L2=0.03)
    phases, both = pbcobs.topology("interleaved_buck", **values), ("v_out", "i_L1", "i_L2")
    named, gains = {"v_out": 5, "i_L2": 4}, [[0.02, 0.005], [0.005, 0.02]]
    observer = pbcobs.TrackingGPEBO(phases, DT, measure=both, unknown="r_load")
    kept = {
        "two duties, designed": pbcobs.design(phases, DT, 5, measure=both),
        "two duties, named": pbcobs.Regulator(pbcobs.PIPBC(phases, DT, named, kp=gains), observer),
    }
    for name, regulator in kept.items():
        carry_on(name, regulator)
    return kept


def capture():
    """A boost whose inductor is larger than `BOOST` says, seen through a probe with an offset."""
    u = varying_duty(BEFORE)
    states, y = Plant("boost", BOOST | {"L": 250e-6}, [3, 23]).record(u, DT)
    channels = {"u": u, "v": y + 0.1 + NOISE[:BEFORE], "i": states[:, 0]}
    return pbcobs.Recording(DT * np.arange(BEFORE), channels)


def results():
    boost, recording = pbcobs.topology("boost", **BOOST), capture()
    both = {"v_out": "v", "i_L": "i"}
    fit = pbcobs.fit(boost, recording, free=["L", "v_out.offset"], duty="u", measure=both)
    options = {"free": ["L", "v_out.offset"], "duty": "u", "measure": both, "each": "r_load"}
    light, pi = boost.replace(v_diode=0.4, r_load=1e3), pbcobs.PI(DT, 24, kp=0.001, ki=3)
    events = [pbcobs.Event(2 * DT, r_load=500.0)]
    return {
        "recording": recording[:9],
        "diagnosis": pbcobs.diagnose(boost, recording, duty="u", measure=both, delay=0),
        "loop gain": pbcobs.loop_gain(boost, pbcobs.design(boost, DT, 24, tolerances={})),
        "fit": fit,
        "fit of two runs": pbcobs.fit(boost, [recording[:40], recording[40:80]], **options),
        "comparison": pbcobs.compare(boost, reference=24, dt=DT, duration=20 * DT),
        "observation": pbcobs.observe(fit, recording, duty="u", measure={"v_out": "v"}),
        "operating point": pbcobs.operating_point(light, DT, 24),
        "switched trajectory": pbcobs.simulate(
            light, pi, duration=5 * DT, initial=[0, 23], events=events, pwm="center"
        ),
    }


def errors():
    kinds = pbcobs.DesignError, pbcobs.DesignWarning, pbcobs.NetlistError, pbcobs.UnobservableError
    kept = {kind.__name__: kind("why") for kind in kinds}
    return kept | {"RecordingError": pbcobs.RecordingError("line 3: why", "last_line=2")}


def use_fit(fit):
    found = pbcobs.observe(fit, capture(), duty="u", measure={"v_out": "v"})
    tables = fit.standard_errors, fit.residual, fit.initial, fit.corrections
    return [
        fit.converter.L,
        len(fit.undetermined),
        *(x for table in tables for x in table.values()),
        *fit.correlation.ravel(),
        *(series[-1] for series in (fit.t, fit.measured["i_L"], fit.modelled["i_L"])),
        abs(found.estimates["i_L"][-1] - fit.measured["i_L"][-1]) < 0.1,
    ]


def informed(knowledge):
    """What a user kept of one observer, given to a new one of the same design."""
    observer = pbcobs.AdaptiveGPEBO(pbcobs.topology("boost", **BOOST), DT, window=200 * DT)
    observer.knowledge = knowledge
    return [observer.learned.L, observer.learned.C, observer.standard_errors["L"]]


def use_observation(found):
    bands = [table["i_L"][-1] for table in (found.low, found.estimates, found.high)]
    return [found.t[-1], *bands, len(found.cause), *found.observer.step(0.5, 23.0)]


def carry_on(name, thing):
    """Use an object as its owner would have; return the numbers that it gives."""
    if isinstance(thing, pbcobs.Observer):
        u, y, t = (x[BEFORE:] for x in series(thing))
        estimates = thing.run(u, y, t if "times" in name else None)[::57]
        found = [*estimates.ravel(), thing.converged_at or 0, *thing.parameters.values()]
        thing.reset()
        return found + list(thing.run(u, y)[-1])
    if name == "designed for a netlist":
        return [thing.step(0.1 * error, 48 + 10 * error) for error in NOISE[:40]]
    if name.startswith("two duties"):
        return np.ravel([thing.step(np.array([4, 5, 3]) + e, 12 + e) for e in NOISE[:20]]).tolist()
    if isinstance(thing, pbcobs.Regulator):
        found = [thing.duty, *thing.estimate, *regulate(thing, AFTER)[::29]]
        thing.reference = 22
        return found + regulate(thing, 3)
    if isinstance(thing, Exception) and name == type(thing).__name__:
        return [len(str(thing)), len(thing.args)]
    if name == "LearningPIPBC":
        return [thing.reference, thing.kp, *thing.limits, len(thing.status)]
    if isinstance(thing, pbcobs.PIPBC):
        state = thing.converter.equilibrium(thing.reference).state
        return np.ravel([thing.step(state * (1.01 + error)) for error in NOISE[:9]]).tolist()
    return {
        "PI": lambda: [thing.step(y) for y in (np.nan, 3.0, 7.0, 5.0)],
        "DesignedController": lambda: [thing.reference, *thing.limits, thing.dt],
        "protection": lambda: [thing.retry, thing.least_on_time],
        "netlist": lambda: thing.replace(r_load=30).equilibrium(12).state,
        "interleaved netlist": lambda: thing.replace(v_in=13).equilibrium(5).state,
        "recording": lambda: [*thing.t, *thing["V"], *thing[3:]["i"]],
        "fit": lambda: use_fit(thing),
        "diagnosis": lambda: [
            *(thing.converter.L, thing.delay, thing.noise, thing.modelled["v_out"][-1]),
            bool(str(thing)),
        ],
        "loop gain": lambda: [
            *(thing.frequencies[9], abs(thing.response[9]), thing.phase_margin, thing.gain_margin),
            len(thing.plot().axes) > 0,
        ],
        "observation": lambda: use_observation(thing),
        "operating point": lambda: [*thing.state, thing.duty, thing.discontinuous],
        "switched trajectory": lambda: [
            *thing.mean_output,
            *thing.discontinuous,
            *(x for start, values in thing.plants for x in (start, values["r_load"])),
        ],
        "converter": lambda: thing.replace(r_load=30).equilibrium(-12).state,
        "model": lambda: [*np.column_stack(thing.dynamics(0.3)).ravel(), *thing.output("v_out", 1)],
        "equilibrium": lambda: [*thing.state, thing.duty],
        "knowledge": lambda: informed(thing),
        "fault": lambda: [thing.time, thing.changes["open_wire"]["v_out"]],
        "protected trajectory": lambda: [*thing.gates, *thing.power_good, *map(bool, thing.fault)],
        "fit of two runs": lambda: [*use_fit(thing.by_recording[1]), thing.each[1]["r_load"]],
        "comparison": lambda: [
            thing.scores["GPEBO"].rms,
            *thing.errors["Emulator"][-1],
            thing.t[-1],
        ],
        "event": lambda: [thing.time, thing.changes["r_load"]],
        "trajectory": lambda: [*np.ravel(list(thing.columns.values())), thing.settling_time(2)],
        "error": lambda: [thing.reference, thing.lowest, thing.highest],
        "warning": lambda: thing.args[1:],
        "report": lambda: [bool(thing), len(thing.findings)],
    }[name]()


def unpacked(text):
    return pickle.loads(zlib.decompress(base64.b64decode(text)))


if __name__ == "__main__":
    entries = {}
    for name, thing in fixtures().items():
        text = base64.b64encode(zlib.compress(pickle.dumps(thing), 9)).decode()
        entries[name] = {"pickle": text, "then": [float(x) for x in carry_on(name, thing)]}
    with open(sys.argv[1], "x") as file:
        rows = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        file.write("{\n" + ",\n".join(rows) + "\n}\n")

"""The export of an AdaptiveGPEBO, alone or in the regulator that learns: the kernel's sources."""

import itertools
import math

import numpy as np

from pbcobs._kernel import structs
from pbcobs.control.base import traits_of
from pbcobs.control.path import held_values
from pbcobs.converter.references import described
from pbcobs.export import designed
from pbcobs.export.precision import Precision
from pbcobs.export.tables import with_tables
from pbcobs.export.writer import (
    VECTORS,
    Constants,
    Parts,
    Rolled,
    Struct,
    accessors,
    indices,
    observer_interface,
)
from pbcobs.observers import knowledge
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import tuning_of
from pbcobs.observers.learning import Learning
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.plan import CAUTIOUS

# Of the map in float32, against a period's change. Each power of the duty costs time in every step,
# and the filter allows for far larger errors of the model.
_COARSE = 1e-3
_SQUARES = 7  # matrices in the scratch of passivity/riccati.h
_BASES = "of_map", "of_slopes"
_ALGEBRA = [VECTORS, "observer/memory.h", "observer/regression.h", "learning/triangle.h"]
_TRACKER = [f"learning/{name}.h" for name in ("model", "period", "innovations", "filter")]
_TRACKER += [f"learning/{name}.h" for name in ("window", "observer", "replay")]
_FIT = ["learning/fit.h", "learning/learn.h", "c/knowledge.c", "c/reasons.c"]
_STAGES = "model", "filter", "law", "diodes", "currents", "probe", "step"
_STEP = [f"passivity/{name}.h" for name in _STAGES]
_STEADY = ["algebra/elimination.h", "law/steady.h"]
_GAINS = ("riccati", "nodes", "law_gains", "filter_gains", "tables")
_TABLES = [f"passivity/{name}.h" for name in _GAINS]


def observer_parts(observer: AdaptiveGPEBO, precision: Precision) -> Parts:
    """Choose the sources of the observer alone."""
    learning = tuning_of(observer)
    parts = Parts(
        observer.converter,
        observer.measure,
        observer.pwm,
        role="AdaptiveGPEBO",
        timing=f"{observer.dt:g} s",
        tuning=f"window = {observer.window:g} s",
        switches={"PBC_MEASURES_INPUT": "v_in" not in learning.unknown},
        sizes={"PBC_PERIOD": observer.dt, "PBC_PERIODS": 1},
        source=observer_interface(learning.setting.circuit),
    )
    _add_learner(parts, learning, precision, "(s)->v_in")
    return parts


def regulator_parts(
    controller: LearningPIPBC, observer: AdaptiveGPEBO, delay: int, precision: Precision
) -> Parts:
    """Choose the sources of the regulator, and lay out its design."""
    plan, learning = traits_of(controller).plan, tuning_of(observer)
    spec, members = plan.spec, plan.members(len(learning.unknown))
    references = spec.references or sorted([0, math.copysign(math.inf, spec.reference)])
    ease = members["frame"]["ramp"]["ease"]
    parts = designed.frame_parts(controller, spec, references, ease, delay, precision)
    learner = _add_learner(parts, learning, precision, "(s)->law.frame.v_in")
    low, high = parts.sizes["PBC_DUTY_LOW"], parts.sizes["PBC_DUTY_HIGH"]
    least_drive = np.clip(members["frame"]["least_drive"], low, high)
    members["frame"] = members["frame"] | {"low": low, "high": high, "least_drive": least_drive}
    members["rule"], tables = with_tables(members["rule"])
    members = {name: x for name, x in members.items() if np.size(x)}
    cautious = plan.tables(CAUTIOUS, learning, delay).values()
    tables["CAUTIOUS_TABLES"] = np.concatenate([part.ravel() for part in cautious])
    tables["FIRST_HELD"] = held_values(controller.references, spec.circuit.m)
    nodes = {"PBC_NODES": members["ratios"], "PBC_LOADS": len(members["load"])}
    nodes |= {"PBC_RUNGS": len(members["dwell"]), "PBC_BINS": len(members["node_at"])}
    parts.role = f"The regulator that learns, to {described(controller.references)}"
    parts.switches["PBC_HAS_OTHERS"] = bool(spec.others)
    parts.sizes["PBC_POOL"] = _pool(learner, members["at"]["size"])
    parts.source += ["law/rule.h", nodes, "passivity/constants.h", tables]
    parts.source += [Struct("passivity PASSIVITY", members), Rolled(_STEADY)]
    parts.source += [*_STEP, "frame/step.h", Rolled(_TABLES), "c/passivity.c", "c/designed.c"]
    parts.source += accessors(controller.references)
    more = {"a": learner, "s": learner["sizes"], "m": spec.circuit.m}
    parts.instances |= designed.instances_of(controller, members, delay, **more)
    return parts


def _pool(own: Constants, size: int) -> int:
    """Return the length of the pool, with room to build tables of this size, and to keep them."""
    n, m, tracked = own["sizes"].values()
    shape = {"PBC_STATES": n, "PBC_DUTIES": m, "PBC_TRACKED": tracked}
    shape |= {"PBC_MONOMIALS": own["of_map"]["monomials"], "PBC_DIODES": max(own["diodes"], 1)}
    scratch = structs.struct("node", **shape).itemsize // 8 + _SQUARES * tracked**2
    return int(max(own["at"]["pool"], own["at"]["rows"] + size + scratch)) + size


def _add_learner(parts: Parts, learning: Learning, precision: Precision, v_in: str) -> Constants:
    """Put the observer before the other parts, and return its members. `v_in` is C for that."""
    members = learning.members(int, *[_COARSE] * (precision.dtype is np.float32))  # no padding
    circuit, names = learning.setting.circuit, list(learning.tolerances)
    tracked, own = members["sizes"]["tracked"], learning.setting.converter.parameters
    parts.tuning += f"; it learns {', '.join(names) or 'no value'}"
    parts.instances["shape"] = members["sizes"]
    parts.switches |= {
        "PBC_LEARNS": True,
        "PBC_FINDS_LOAD": "r_load" in learning.unknown,
        "PBC_FINDS_INPUT": "v_in" in learning.unknown,
    }
    parts.sizes |= {
        "PBC_TRACKED": tracked,
        "PBC_VALUES": max(len(names), 1),
        "PBC_POOL": members["at"]["pool"],
        "PBC_KNOWLEDGE": knowledge.length(learning),
        **indices("PBC_VALUE", names),
    }
    constants = {
        "PBC_THETA": tracked + len(names),
        "PBC_MONOMIALS": members["of_map"]["monomials"],
        "PBC_DIODES": max(members["diodes"], 1),
        "SHAPE": "ADAPTIVE.sizes",
        "INPUT(s)": v_in,
        "NOMINAL_INPUT": circuit.v_in,
        "NOMINAL_CONDUCTANCE": learning.load.nominal,
        "INPUT_VALUE": names.index("v_in") if "v_in" in names else -1,
        "UNKNOWN_COUNT": len(learning.unknown),
        "SIGNATURE": knowledge.signature(learning),
        "LARGEST_ENTRY": knowledge.LARGEST_ENTRY,
        "SLACK": knowledge.SLACK,
        "NOMINAL": np.array([own.get(name, 0.0) for name in names] or [0.0]),
        "CIRCUIT": members["circuit"].ravel(),
    }
    linked: Constants = members | {"circuit": "CIRCUIT"}
    for name, table in itertools.product(_BASES, ("node", "weight")):
        constants[symbol := f"{table}s_{name}".upper()] = members[name][table].ravel()
        linked[name] = linked[name] | {table: symbol}
    filled = {name: x for name, x in linked.items() if np.size(x)}
    parts.source[:0] = [
        "c/learning_platform.c",
        constants,
        "learning/constants.h",
        Struct("adaptive ADAPTIVE", filled),
        Rolled(_ALGEBRA),
        *["sampling/exponential.h", *_TRACKER],
        Rolled(_FIT),
    ]
    return members

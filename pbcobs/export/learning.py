"""The export of an AdaptiveGPEBO, alone or in the regulator that learns: the kernel's sources."""

import itertools
import math
from typing import Any

import numpy as np

from pbcobs._kernel import structs
from pbcobs.control.base import guard_of, traits_of
from pbcobs.control.path import held_values
from pbcobs.converter.references import described
from pbcobs.export import designed, protection
from pbcobs.export.precision import Precision
from pbcobs.export.tables import with_tables
from pbcobs.export.writer import (
    VECTORS,
    Parts,
    Rolled,
    Struct,
    given_duties,
    indices,
    other_references,
)
from pbcobs.observers import knowledge
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import tuning_of
from pbcobs.observers.learning import Learning
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.plan import CAUTIOUS

# Of the map in float32, against a period's change. Each power of the duty costs time in every step,
# and the filter doubts the model by far more.
_COARSE = 1e-3
_SQUARES = 7  # matrices in the room of passivity/riccati.h
_BASES = "of_map", "of_slopes"
_ALGEBRA = [
    VECTORS,
    "observer/memory.h",
    "observer/regression.h",
    "learning/triangle.h",
]
_TRACKER = [f"learning/{name}.h" for name in ("model", "period", "innovations", "filter")]
_TRACKER += [f"learning/{name}.h" for name in ("window", "observer", "replay")]
_FIT = ["learning/fit.h", "learning/learn.h", "c/knowledge.c", "c/reasons.c"]
_STAGES = "model", "filter", "law", "diodes", "currents", "probe", "step"
_STEP = [f"passivity/{name}.h" for name in _STAGES]
_GAINS = ("riccati", "nodes", "law_gains", "filter_gains", "tables")
_TABLES = [f"passivity/{name}.h" for name in _GAINS]


def members_of(learning: Learning, precision: Precision) -> dict[str, Any]:
    """Return the observer's constants, without padding."""
    return learning.members(int, *[_COARSE] * (precision.dtype is np.float32))


def observer_parts(observer: AdaptiveGPEBO, precision: Precision) -> Parts:
    """Choose the sources of the observer alone."""
    learning = tuning_of(observer)
    learner = members_of(learning, precision)
    switches, sizes, source = _learner(learning, learner, precision, "(s)->v_in")
    switches |= {"PBC_DESIGNED": False, "PBC_REGULATOR": False, "PBC_PROTECTED": False}
    return Parts(
        observer.converter,
        observer.measure,
        observer.pwm,
        role="AdaptiveGPEBO",
        timing=f"{observer.dt:g} s",
        tuning=f"window = {observer.window:g} s; {_learns(learning)}",
        switches=switches | {"PBC_MEASURES_INPUT": "v_in" not in learning.unknown},
        sizes=sizes | {"PBC_PERIOD": observer.dt, "PBC_PERIODS": 1},
        header="learning.h",
        source=[*source, *given_duties(learning.setting.circuit), "c/adaptive.c"],
        instances={"shape": learner["sizes"]},
    )


def regulator_parts(
    controller: LearningPIPBC, observer: AdaptiveGPEBO, delay: int, precision: Precision
) -> Parts:
    """Choose the sources of the regulator, and lay out its design."""
    plan, learning = traits_of(controller).plan, tuning_of(observer)
    spec, members = plan.spec, plan.members(len(learning.unknown))
    designed.require_enough_digits(members["frame"]["ramp"]["ease"], spec.turn, precision)
    learner = members_of(learning, precision)
    switches, sizes, source = _learner(learning, learner, precision, "(s)->law.frame.v_in")
    references = spec.references or sorted([0, math.copysign(math.inf, spec.reference)])
    sizes |= designed.sizes_of(controller, spec, references, delay, precision)
    sizes["PBC_POOL"] = _pool(learner, members["at"]["size"])
    low, high = sizes["PBC_DUTY_LOW"], sizes["PBC_DUTY_HIGH"]
    least_drive = np.clip(members["frame"]["least_drive"], low, high)
    members["frame"] = members["frame"] | {"low": low, "high": high, "least_drive": least_drive}
    members["rule"], tables = with_tables(members["rule"])
    members = {name: x for name, x in members.items() if np.size(x)}
    cautious = plan.tables(CAUTIOUS, learning, delay).values()
    tables["CAUTIOUS_TABLES"] = np.concatenate([part.ravel() for part in cautious])
    nodes = {"PBC_NODES": members["ratios"], "PBC_LOADS": len(members["load"])}
    nodes |= {"PBC_RUNGS": len(members["dwell"]), "PBC_BINS": len(members["node_at"])}
    tables["FIRST_HELD"] = held_values(controller.references, spec.circuit.m)
    switches["PBC_HAS_OTHERS"] = bool(spec.others)
    guard = guard_of(controller)
    protected = guard is not None
    switches |= {"PBC_DESIGNED": True, "PBC_REGULATOR": True, "PBC_PROTECTED": protected}
    return Parts(
        spec.converter,
        spec.measure,
        spec.pwm,
        role=f"The regulator that learns, to {described(controller.references)}",
        timing=designed.timing_of(spec, delay),
        tuning=f"{designed.ranges_of(spec, sizes)}; {_learns(learning)}",
        switches=switches | {"PBC_MEASURES_INPUT": bool(spec.measure_v_in)},
        sizes=sizes,
        header="learning.h",
        source=[
            *source,
            *protection.sources_of(controller, precision),
            *["protection/memory.h", "protection/supervisor.h"] * (not protected),
            "law/rule.h",
            nodes,
            "frame/constants.h",
            "frame/back_off.h",
            "passivity/constants.h",
            tables,
            Struct("passivity PASSIVITY", members),
            Rolled(["algebra/elimination.h", "law/steady.h"]),
            *[*_STEP, "frame/step.h"],
            Rolled(_TABLES),
            "c/passivity.c",
            *other_references(controller.references),
        ],
        instances=designed.instances_of(members, guard, delay, a=learner, s=learner["sizes"]),
    )


def _pool(own: dict[str, Any], size: int) -> int:
    """Return the length of the pool, with room to build tables of this size, and to keep them."""
    n, m, tracked = own["sizes"].values()
    shape = {"PBC_STATES": n, "PBC_DUTIES": m, "PBC_TRACKED": tracked}
    shape |= {"PBC_MONOMIALS": own["of_map"]["monomials"], "PBC_DIODES": max(own["diodes"], 1)}
    room = structs.struct("node", **shape).itemsize // 8 + _SQUARES * tracked**2
    return int(max(own["at"]["pool"], own["at"]["rows"] + size + room)) + size


def _learns(learning: Learning) -> str:
    return f"it learns {', '.join(learning.tolerances) or 'no value'}"


def _learner(
    learning: Learning, members: dict[str, Any], precision: Precision, v_in: str
) -> tuple[dict[str, bool], dict[str, Any], list[Any]]:
    """Return the observer's switches, macros and sources. `v_in` is where the state has that."""
    circuit, names = learning.setting.circuit, list(learning.tolerances)
    tracked, own = members["sizes"]["tracked"], learning.setting.converter.parameters
    sizes = {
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
        "EPSILON": precision.epsilon,
        "TINY": precision.tiny,
        "LEAST_VARIANCE": max(precision.tiny, 1e-30),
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
    linked: dict[str, Any] = members | {"circuit": "CIRCUIT"}
    for name, table in itertools.product(_BASES, ("node", "weight")):
        constants[symbol := f"{table}s_{name}".upper()] = members[name][table].ravel()
        linked[name] = linked[name] | {table: symbol}
    filled = {name: x for name, x in linked.items() if np.size(x)}
    source = [
        "c/learning_platform.c",
        constants,
        "learning/constants.h",
        Struct("adaptive ADAPTIVE", filled),
        Rolled(_ALGEBRA),
        *["sampling/exponential.h", *_TRACKER],
        Rolled(_FIT),
    ]
    switches = {
        "PBC_LEARNS": True,
        "PBC_FINDS_LOAD": "r_load" in learning.unknown,
        "PBC_FINDS_INPUT": "v_in" in learning.unknown,
    }
    return switches, sizes, source

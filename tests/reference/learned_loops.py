"""Regulators that have learned a board, caught in mid-run beside that board's values and state.

python -m reference.learned_loops stored/format3-learned.pickle    # in tests/, with 1.2.0
"""

import io
import pickle
import sys

import numpy as np

from reference.circuits import Plant
from reference.designs import board

LOOPS = {
    "buck": ("twist_buck", {}),
    "boost, blind and bare": ("hv_boost", {"measure_v_in": False, "protection": False}),
}


def outputs(name, regulator, plant, radians):
    """Close the loop, and return the mean output of each period as a share of the reference."""
    b, found = board(LOOPS[name][0]), []
    v_in = [b.values["v_in"]] * LOOPS[name][1].get("measure_v_in", True)
    for _ in range(round(radians * b.radian / b.dt)):
        duty = regulator.duty
        regulator.step(plant.v_out, *v_in)
        plant.step(duty, b.dt)
        found.append(plant.mean / b.reference)
    return np.array(found)


def caught(name):
    b = board(LOOPS[name][0])
    regulator = b.design(method="passivity", **LOOPS[name][1])
    values = dict(b.corner(L=0.7, C=-0.7, r=0.5, r_load=1.5 * b.r_load).parameters)
    plant = Plant(b.kind, values, [0, b.values["v_in"] * (b.kind == "boost")], "center")
    outputs(name, regulator, plant, 200)
    assert "learned" in regulator.controller.status
    return {
        "regulator": portable(regulator),
        "plant": (b.kind, values, plant.z.tolist(), "center"),
        "parameters": dict(regulator.observer.parameters),
        "knowledge": regulator.observer.knowledge,
    }


class Portable(pickle.Pickler):
    """Writes arrays as lists, which a NumPy of any age can open."""

    def reducer_override(self, thing):
        if isinstance(thing, np.ndarray):
            return np.reshape, (thing.ravel().tolist(), thing.shape)
        if isinstance(thing, np.generic):
            return type(thing.item()), (thing.item(),)
        return NotImplemented


def portable(thing):
    Portable(file := io.BytesIO(), 4).dump(thing)
    return file.getvalue()


if __name__ == "__main__":
    with open(sys.argv[1], "xb") as file:
        file.write(portable({name: caught(name) for name in LOOPS}))

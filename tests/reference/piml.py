"""The simulated buck of ms140429/PIML_Converter: three runs, each with another load."""

import numpy as np
from scipy.io import loadmat

import pbcobs

TRUE = {
    "L": 725e-6, "C": 164.5e-6, "r_L": 0.314, "r_C": 0.201, "r_on": 0.221, "v_diode": 1, "v_in": 48,
}  # fmt: skip
LOADS = [3.1, 10.2, 6.1]
PUBLISHED = {"buckSimulation_0.mat": 0.0003, "buckSimulation_5.mat": 0.0371}  # mean errors
START = {
    "L": 500e-6, "C": 220e-6, "r_L": 0.2, "r_C": 0.1, "r_on": 0.1, "v_diode": 0.7, "v_in": 40,
    "r_load": 5,
}  # fmt: skip


def runs(path):
    """The even rows are samples at the switching instants."""
    data = loadmat(path, squeeze_me=True)
    return [
        pbcobs.Recording(
            np.r_[0, np.cumsum(data["dt"][rows])[:-1]],
            {name: data[name][rows] for name in ("Dswitch", "Voltage", "Current")},
        )
        for rows in (slice(start, start + 480, 2) for start in (0, 480, 960))
    ]


def fit(recordings):
    return pbcobs.fit(
        pbcobs.topology("buck", **START),
        recordings,
        free=list(TRUE),
        each="r_load",
        duty="Dswitch",
        measure={"v_out": "Voltage", "i_L": "Current"},
    )


def errors(result):
    """The relative error of each of the ten values."""
    found = [result.converter.parameters[name] for name in TRUE]
    found += [own["r_load"] for own in result.each]
    return np.abs(np.divide(found, [*TRUE.values(), *LOADS]) - 1)

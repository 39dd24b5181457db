"""Signs that a stage's power flows in a way which averaging over the period cannot describe."""

import itertools

import numpy as np

from pbcobs.netlists.conduction import Settled, settle
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.model import solutions
from pbcobs.netlists.network import Network
from pbcobs.netlists.stage import Stage

_LEAST_GAIN = 1e-5  # well above what leaks through the open switches of `settle`


def require_direct_current(stage: Stage, settled: Settled) -> None:
    """Refuse a stage whose input does not reach its output on average, as through a tank."""
    # A bridge gives nothing at half duty, and yet is a converter.
    others = (settle(stage, np.full(stage.m, duty)) for duty in (0.3, 0.7))
    if all(abs(found.gain) < _LEAST_GAIN for found in itertools.chain([settled], others)):
        raise NetlistError(
            f"averaged over a period, the input does not reach v({stage.load.a}). Is a diode "
            "reversed? A converter that passes its power as alternating current, as a resonant "
            "one or a dual active bridge, cannot be modelled"
        )


def require_balanced_flux(stage: Stage) -> None:
    """Refuse a transformer that one voltage drives both ways: it balances at one duty only."""
    firsts = [
        next((b for b in stage.of_kind("L") if b.name in windings), None)
        for factor, *windings in stage.couplings
        if abs(stage.values[factor]) == 1
    ]
    network = Network(stage, stage.values)
    voltages = [*(branch.kind == "C" for branch in network.states), True]  # and the input
    for winding in filter(None, firsts):
        found = solutions(network, list(range(2**stage.m)))
        rows = np.array([x.voltage[network.place[winding.name], : len(voltages)] for x in found])
        rows = rows[:, voltages]
        sizes = np.linalg.norm(rows, axis=1)
        directions = rows[sizes > 1e-4] / sizes[sizes > 1e-4, None]
        cosines = directions @ directions.T
        if (cosines < 0).any() and (np.abs(cosines) > 0.999).all():
            raise NetlistError(
                f"the same voltage drives {winding.name} one way and then the other, so its flux "
                "must rest for a part of each period. Such a forward, push-pull or bridge "
                "converter cannot be modelled"
            )

"""Signs that a stage's power flows in a way which averaging over the period cannot describe."""

import itertools
from collections.abc import Iterator

import numpy as np

from pbcobs.netlists.conduction import Conduction, find_conduction
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.model import approximations
from pbcobs.netlists.network import Network, Solution
from pbcobs.netlists.stage import Stage

_LEAST_GAIN = 1e-5  # well above what leaks through the open switches of `find_conduction`


def require_direct_current(stage: Stage, nominal: Conduction) -> None:
    """Refuse a stage whose input does not reach its output on average, as through a tank."""
    # A bridge gives nothing at half duty, and yet is a converter.
    others = (find_conduction(stage, np.full(stage.m, duty)) for duty in (0.3, 0.7))
    if all(abs(found.gain) < _LEAST_GAIN for found in itertools.chain([nominal], others)):
        raise NetlistError(
            f"averaged over a period, the input does not reach v({stage.load.a}). Is a diode "
            "reversed? A converter that passes its power as alternating current, as a resonant "
            "one or a dual active bridge, cannot be modelled"
        )


def require_balanced_flux(network: Network, found: Solution) -> None:
    """Refuse a transformer that one voltage drives both ways: it balances at one duty only."""
    stage, voltages = network.stage, np.r_[network.is_voltage, True]  # and the input
    for factor, *windings in stage.couplings:
        winding = next((b for b in stage.of_kind("L") if b.name in windings), None)
        if winding is None or abs(stage.values[factor]) != 1:
            continue
        rows = found.voltage[:, network.place[winding.name], : len(voltages)][:, voltages]
        sizes = np.linalg.norm(rows, axis=1)
        directions = rows[sizes > 1e-4] / sizes[sizes > 1e-4, None]
        cosines = directions @ directions.T
        if (cosines < 0).any() and (np.abs(cosines) > 0.999).all():
            raise NetlistError(
                f"the same voltage drives {winding.name} one way and then the other, so its flux "
                "must rest for a part of each period. Such a forward, push-pull or bridge "
                "converter cannot be modelled"
            )


def omissions(network: Network, found: Solution) -> Iterator[str]:
    """Say what an affine model leaves out of a stage, and refuse the stage if that is much."""
    products, constant = approximations(network, found)
    if products > 0.2:
        raise NetlistError(
            "the switches do not act independently, which would need products of their duties. "
            "Give switches=NAMES to move them as one"
        )
    if constant > 0.05:
        raise NetlistError(
            f"{constant:.2g} of the input reaches v({network.stage.load.a}) without passing an "
            "inductor, and an output must follow from the states. Give output=NODE, across a "
            "capacitor"
        )
    if products > 1e-4:
        yield f"a resistance of {products:.2g} Ω that the phases share is only approximated"
    if constant > 1e-3:
        yield f"v_out omits {constant:.2g} of v_in, which reaches it through resistors alone"

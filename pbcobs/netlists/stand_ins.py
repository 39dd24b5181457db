"""What ngspice gets in place of the models that a netlist lacks, and of slow edges."""

import dataclasses

from pbcobs.netlists import sources
from pbcobs.netlists.gates import Drivers, Gate, edge_share, sampled
from pbcobs.netlists.ngspice_run import NoComparison
from pbcobs.netlists.parts import GROUND, Part

_SHARP = 1e-4  # of a period, for an edge
_USUAL_THRESHOLD = 2.5  # V
_IDEAL_DIODE = "d(is=1e-6 n=0.01 rs=1e-4)"  # about 4 mV
_IDEAL_CHANNEL = "kp=1e3 rd=1e-4 rs=1e-4"  # about 1 mΩ; without rd and rs it may not converge


def stand_in(name: str, part: Part, drivers: Drivers) -> str:
    """Return a model as ideal as the part was taken to be."""
    if part.role == "D":
        model = _IDEAL_DIODE
        return _wrapped(name, "a k", "d", model) if part.kind == "X" else f".model {name} {model}"
    levels = (gate := drivers.gate(part)).levels or (1, 0)
    if part.kind == "S":
        return f".model {name} sw(ron=1e-4 roff=1e9 vt={sum(levels) / 2!r})"
    p_type = drivers.is_p_type(part)
    if part.kind == "Q":
        return f".model {name} {'pnp' if p_type else 'npn'}(bf=1e4)"
    threshold = sum(levels) / 2 if gate.wave is not None and gate.wave.any() else 1.0
    if gate.lift < -0.5 and not gate.base and not drivers.is_near(part.nodes[2], GROUND):
        if gate.edges > 50 * _SHARP:
            raise NoComparison(f"{part.name} has no model to tell where on its edges it switches")
        threshold = min(abs(levels[0] - levels[1]) / 2, _USUAL_THRESHOLD)
    model = f"{'pmos(vto=-' if p_type else 'nmos(vto='}{abs(threshold)!r} {_IDEAL_CHANNEL} is=0)"
    return _wrapped(name, "d g s", "m", model) if part.kind == "X" else f".model {name} {model}"


def sharpened(source: Part, gates: list[Gate]) -> Part:
    """Return a pulse with sharp edges where a gate that has its slow ones is taken to switch."""
    x = sources.pulse_of(source)
    volts, edge = sampled(x, x.period), _SHARP * x.period
    own = [g.wave for g in gates if abs(g.edges - edge_share(volts)) < _SHARP < g.edges / 20]
    if source.scope.parent or not own or (wave := own[0]) is None:
        return source
    high = wave == wave[abs(volts - x.low).argmax()]
    gained = (high.mean() * x.period - x.width) / (x.rise + x.fall)  # of each edge
    delay, width = x.delay + (1 - gained) * x.rise, high.mean() * x.period - edge
    pulse = x._replace(delay=max(delay - edge / 2, 0), rise=edge, fall=edge, width=width)
    return dataclasses.replace(source, words=["pulse", *(repr(float(y)) for y in pulse)])


def _wrapped(name: str, pins: str, letter: str, model: str) -> str:
    bulk = " s" * (letter == "m")
    return f".subckt {name} {pins}\n{letter}1 {pins}{bulk} ideal\n.model ideal {model}\n.ends"

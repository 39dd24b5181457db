"""What averaging cannot describe is refused by its name, and never given a wrong model."""

import re

import numpy as np
import pytest

import pbcobs
from pbcobs import NetlistError

COMMON = """
Vin in 0 48
Vg g 0 PULSE(0 10 0 1n 1n 3.999u 10u)
Vn n 0 PULSE(0 10 4.05u 1n 1n 5.899u 10u)
Vp gp 0 PULSE(0 10 5u 1n 1n 3.999u 10u)
Va ga 0 PULSE(0 10 0.05u 1n 1n 4.9u 10u)
Vb gb 0 PULSE(0 10 5.05u 1n 1n 4.9u 10u)
Vc gc 0 PULSE(0 10 1.05u 1n 1n 4.9u 10u)
Vd gd 0 PULSE(0 10 6.05u 1n 1n 4.9u 10u)
Co out 0 100u Rser=0.02
.model on SW(Ron=0.05 Vt=5)
.model d D(Vfwd=0.5 Ron=0.01)
"""
LOAD, CHOKE = "Rload out 0 10", "L1 sw out 100u Rser=0.1|"

SECONDARY = "Ls b 0 250u|D1 b sw d|D2 0 sw d|" + CHOKE
SINGLE = "Lp in x 1m|S1 x 0 g 0 on|" + SECONDARY
CENTRE_TAP = "Ls1 a 0 250u|Ls2 0 b 250u|D1 a sw d|D2 b sw d|" + CHOKE
PUSH_PULL = "Lp in x 1m|Lq y in 1m|S1 x 0 g 0 on|S2 y 0 gp 0 on|K1 Lp Lq Ls1 Ls2 {k}|" + CENTRE_TAP
HALF = "S1 in h ga 0 on|S2 h 0 gb 0 on|"
FULL = HALF + "S3 in k gb 0 on|S4 k 0 ga 0 on|"
FORWARD = {
    "reset winding": SINGLE + "Lr 0 r 1m|Dr r in d|K1 Lp Ls Lr {k}|",
    "slow reset winding": SINGLE + "Lr 0 r 4m|Dr r in d|K1 Lp Ls Lr {k}|",
    "two switches": SINGLE.replace("Lp in", "S2 in y g 0 on|Lp y")
    + "Da x in d|Db 0 y d|K1 Lp Ls {k}|",
    "RCD clamp": SINGLE + "Dc x c d|Cc c in 4.7u|Rc c in 1k|K1 Lp Ls {k}|",
    "resonant reset": SINGLE + "Cd x 0 1n|K1 Lp Ls {k}|",
    "push-pull": PUSH_PULL,
    "push-pull behind a filter": re.sub(r"\bin\b", "f", PUSH_PULL) + "Lf in f 22u|Cf f 0 47u|",
    "full bridge": FULL + "Lp h k 1m|K1 Lp Ls1 Ls2 {k}|" + CENTRE_TAP,
}

TANK, WINDINGS = "Cr h t {cr}|Lr t p {lr}|", "Ls1 a 0 31u|Ls2 0 b 31u|K1 Lp Ls1 Ls2 1|"
BRIDGE = "K1 Lp Ls 1|D1 a out d|D2 b out d|D3 0 a d|D4 0 b d|"
RESONANT = {
    "LLC": HALF + TANK + "Lp p 0 125u|D1 a out d|D2 b out d|" + WINDINGS,
    "LLC, bridges": FULL + TANK + "Lp p k 125u|Ls a b 31u|" + BRIDGE,
    "LLC, synchronous": HALF + TANK + "Lp p 0 125u|S5 a out ga 0 on|S6 b out gb 0 on|" + WINDINGS,
    "series": FULL + TANK + "Lp p k 10m|Ls a b 10m|" + BRIDGE,
    "series, no transformer": HALF + TANK + "D1 p out d|D2 0 p d|",
    "series, synchronous": HALF + TANK + "S5 p out ga 0 on|S6 0 p gb 0 on|",
    "parallel": HALF + "Cb h t 10u|Lr t a {lr}|Cr a 0 {cr}|D1 a sw d|D2 0 sw d|" + CHOKE,
}


@pytest.fixture
def read(tmp_path):
    def read(lines, told=False, **values):
        """`told` names the switches of the first half period, as an error may have asked for."""
        text = f"title\n.param k=1 lr=25u cr=100n\n{lines}{COMMON}".replace("|", "\n")
        (tmp_path / "a.cir").write_text(text)
        switches = re.findall(r"(S\d) \w+ \w+ g[ac]? 0", text) if told else None
        return pbcobs.from_netlist(tmp_path / "a.cir", switches=switches, **values)

    return read


@pytest.mark.parametrize("k", [1, 0.995])
@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("kind", FORWARD)
def test_a_forward_converter_is_refused(read, kind, told, k):
    with pytest.raises(NetlistError, match=r"forward.*cannot be modelled"):
        read(FORWARD[kind] + LOAD, told, k=k)


@pytest.mark.parametrize("load", [LOAD, "Iload out 0 2"])
@pytest.mark.parametrize(("lr", "cr"), [(2.5e-6, 1e-6), (25e-6, 1e-7), (1e-4, 4.7e-6)])
@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("kind", RESONANT)
def test_a_resonant_converter_is_refused(read, kind, told, lr, cr, load):
    with pytest.raises(NetlistError, match=r"resonant.*cannot be modelled"):
        read(RESONANT[kind] + load, told, lr=lr, cr=cr)


@pytest.mark.parametrize(
    "switch",
    [
        "S1 in t g 0 on|Ds t u d|Lr u sw 5u|Cr sw 0 100n|",
        "S1 in t g 0 on|Ds t u d|Lr u sw 0.9u|Cr sw 0 470n|",
        "S1 in t g 0 on|Cr in t 47n|Dr t in d|Lr t sw 5u|",
        "S1 in t g 0 on|Cr in t 10n|Dr t in d|Lr t sw 20u|",
    ],
)
def test_a_quasi_resonant_buck_is_refused(read, switch):
    with pytest.raises(NetlistError, match=r"resonant.*cannot be modelled"):
        read(switch + "D1 0 sw d|" + CHOKE + LOAD)


@pytest.mark.parametrize("told", [False, True])
def test_a_dual_active_bridge_is_refused(read, told):
    second = "S5 a out gc 0 on|S6 a 0 gd 0 on|S7 b out gd 0 on|S8 b 0 gc 0 on|"
    with pytest.raises(NetlistError, match="dual active bridge"):
        read(FULL + "Lr h p 20u Rser=0.1|Lp p k 10m|Ls a b 10m|K1 Lp Ls 1|" + second + LOAD, told)


def test_an_active_clamp_forward_is_modelled(read):
    """Its magnetising current flows all through the period."""
    forward = read(SINGLE + "S2 x c n 0 on|Cc c in 4.7u Rser=0.1|K1 Lp Ls 1|" + LOAD)
    for duty in (0.2, 0.4, 0.6):
        state = dict(zip(forward.model().states, forward.steady_state(duty).state, strict=True))
        current = (24 * duty - 0.5) / (10 + 0.1 + 0.01 + duty * 0.05 / 4)
        clamp = (48 - 0.05 * current / 2) * duty / (1 - duty)
        found = state["i_L1"], state["v_Co"], state["v_Cc"]
        np.testing.assert_allclose(found, (current, 10 * current, clamp), rtol=1e-6)


def test_a_bridge_that_gives_nothing_at_half_duty_is_modelled(read):
    lines = FULL + "L1 h p 100u Rser=0.1|C1 p k 100u|Rload p k 10"
    bridge = read(lines, told=True, output="p,k")
    assert bridge.equilibrium(12).duty == pytest.approx((1 + 12 / 48 * 1.02) / 2)


@pytest.mark.parametrize("text", ["", "a title\n.end\n", "* only a comment\n"])
def test_a_netlist_without_parts_is_called_that(tmp_path, text):
    (tmp_path / "empty.cir").write_text(text)
    with pytest.raises(NetlistError, match="has no parts"):
        pbcobs.from_netlist(tmp_path / "empty.cir")

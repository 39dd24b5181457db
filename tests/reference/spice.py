"""Switched ngspice netlists of the built-ins and the SEPIC, with self-commutating diodes."""

import shutil
import subprocess

import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")

EDGE = 1e-9
_STAGES = {
    "buck": """
        Xs in sw gate switch
        Xd 0 sw diode
        L1 sw a {L} ic={z[0]}
        R1 a out {r_L}
        C2 out c {C} ic={z[1]}
        Rc c 0 {r_C}""",
    "boost": """
        L1 in a {L} ic={z[0]}
        R1 a sw {r_L}
        Xs sw 0 gate switch
        Xd sw out diode
        C2 out c {C} ic={z[1]}
        Rc c 0 {r_C}""",
    "cuk": """
        L1 in a {L1} ic={z[0]}
        R1 a sw {r_L1}
        Xs sw 0 gate switch
        C1 sw mid {C1} ic={z[1]}
        Xd mid 0 diode
        L2 mid b {L2} ic={z[2]}
        R2 b out {r_L2}
        C2 out c {C2} ic={z[3]}
        Rc c 0 {r_C2}""",
    "sepic": """
        L1 in a {L1} ic={z[0]}
        R1 a sw {r_L1}
        Xs sw 0 gate switch
        C1 sw mid {C1} ic={z[1]}
        L2 0 b {L2} ic={z[2]}
        R2 b mid {r_L2}
        Xd mid out diode
        C2 out 0 {C2} ic={z[3]}""",
    "quadratic": """
        L1 in a {L1} ic={z[0]}
        R1 a anodes {r_L1}
        Xd1 anodes mid diode
        Xd2 anodes sw diode
        C1 mid 0 {C1} ic={z[1]}
        L2 mid b {L2} ic={z[2]}
        R2 b sw {r_L2}
        Xs sw 0 gate switch
        Xd3 sw out diode
        C2 out c {C2} ic={z[3]}
        Rc c 0 {r_C2}""",
}
_PROBES = {
    "buck": "i(L1) v(out,c)",
    "boost": "i(L1) v(out,c)",
    "cuk": "i(L1) v(sw,mid) i(L2) v(out,c)",
    "sepic": "i(L1) v(sw,mid) i(L2) v(out)",
    "quadratic": "i(L1) v(mid) i(L2) v(out,c)",
}
_NETLIST = """{name}
    Vin in 0 {v_in}
    Rload out 0 {r_load}
    {stage}
    Vgate gate 0 PWL(0 0 {gate})
    .subckt switch a b g
    S a b g 0 contact
    .ends
    .subckt diode a k
    A a k ideal
    .ends
    .model contact sw vt=0.5 ron={r_on} roff={r_off}
    .model ideal sidiode vfwd={v_diode} ron=1e-4 roff={r_off} vrev=1e4
    .options reltol={reltol} method=gear
    .control
    set wr_singlescale
    set wr_vecnames
    tran {step} {end} 0 {longest} uic
    {linearize}
    wrdata capture.txt {probes} v(out) v(gate)
    quit
    .endc
    .end
"""


def capture(folder, name, values, start, duties, dt, pwm="trailing", step=None, r_off=1e8):
    """Run ngspice and return its file: time, the states, v_out and the gate.

    Everything is 4 ns late, so that a sample at a whole period falls just before the switch moves.
    With `step` the rows are evenly spaced, as a scope's are. A node that floats while every
    diode blocks needs a lower `r_off`.
    """
    corners = []
    for k, u in enumerate(duties):
        rise = (k + {"trailing": 0, "leading": 1 - u, "center": (1 - u) / 2}[pwm]) * dt + 4 * EDGE
        corners.append(f"{rise} 0 {rise + EDGE} 1 {rise + u * dt} 1 {rise + u * dt + EDGE} 0")
    netlist = _NETLIST.format(
        name=name,
        stage=_STAGES[name].format(z=list(map(float, start)), **values),
        gate="\n+ ".join(corners),
        probes=_PROBES[name],
        step=step or dt / 50,
        longest=dt / 50,
        r_off=r_off,
        reltol=1e-6 if r_off > 1e6 else 1e-5,
        end=len(duties) * dt,
        linearize="linearize" if step else "",
        **values,
    )
    (folder / "circuit.cir").write_text("\n".join(map(str.strip, netlist.splitlines())))
    done = subprocess.run(
        ["ngspice", "-b", "circuit.cir"], cwd=folder, check=True, capture_output=True, timeout=25
    )
    assert b"aborted" not in done.stdout + done.stderr, done.stderr
    return folder / "capture.txt"

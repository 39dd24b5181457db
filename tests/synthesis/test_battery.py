"""A battery as the load: from a netlist or in a topology, through the design to C."""

import copy
import dataclasses
import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from reference.firmware import Host, needs_cc

NETLIST = Path(__file__).parents[2] / "examples/charger.cir"
DT, VOLTS, AMPERES = 5e-6, 14.4, 8.0
# The same board for the reference plant, which has no resistance in its low-side switch.
BOARD = dict(L=33e-6, C=330e-6, v_in=24, r_L=0.022, r_C=0.01)


@dataclasses.dataclass(frozen=True)
class Charger(pbcobs.Topology):
    L: float = 33e-6
    C: float = 330e-6
    r_L: float = 0.022
    v_in: float = 24.0
    emf: float = 12.4
    cable: float = 0.08
    r_load: float = math.inf

    def model(self):
        return pbcobs.PortHamiltonian(
            J=[[[0, -1], [1, 0]], np.zeros((2, 2))],
            R=np.diag([self.r_L, 1 / self.r_load + 1 / self.cable]),
            G=[[[0, 0], [0, 1 / self.cable]], [[1, 0], [0, 0]]],
            Q=np.diag([1 / self.L, 1 / self.C]),
            E=[self.v_in, self.emf],
            states=["i_L", "v_C"],
            outputs={"v_out": [0, 1]},
        )


@pytest.fixture(scope="module")
def charger():
    return pbcobs.from_netlist(NETLIST)


@pytest.fixture(scope="module")
def regulator(charger):
    return pbcobs.design(
        charger, DT, VOLTS, measure=("v_out", "i_L"), current_limit={"i_L": AMPERES}
    )


def charge(step, duty, emf, ohms=0.08, periods=3000, **changes):
    """Return each period's mean output and current on the reference plant."""
    pytest.importorskip("numba")
    from reference.trial.plant import Plant

    plant = Plant("buck", BOARD | changes | dict(r_load=ohms, i_load=-emf / ohms), precharge=emf)
    rows = []
    for _ in range(periods):
        duty, applied = step([plant.v_out, plant.z[0]], 24.0), duty
        rows.append(plant.step(applied, DT)[:2])
    return np.transpose(rows)


@pytest.mark.parametrize("ports", [{}, {"output": "out"}, {"load": "Rbat"}, {"source": "Vin"}])
def test_a_netlist_with_a_battery_obeys_ohms_law(ports):
    charger = pbcobs.from_netlist(NETLIST, **ports)
    current = (0.55 * 24 - 12.4) / (0.010 + 0.012 + 0.080)
    rest = charger.equilibrium(12.4 + 0.080 * current)
    assert (rest.duty, rest.state[0]) == pytest.approx((0.55, current))
    assert "the load is the battery Vbat" in charger.summary


def test_a_source_with_a_resistance_is_not_taken_for_the_battery(tmp_path):
    text = NETLIST.read_text().replace("Vin in 0 24", "Vin a 0 24\nRs a in 50m\nCin in 0 100u")
    (tmp_path / "filtered.cir").write_text(text)
    assert pbcobs.from_netlist(tmp_path / "filtered.cir").v_in == 24


@pytest.mark.parametrize(("emf", "held"), [(11.0, AMPERES), (13.5, AMPERES), (14.2, 2.5)])
def test_it_holds_the_current_and_then_the_voltage(regulator, emf, held):
    regulator = copy.copy(regulator)
    v_out, current = charge(regulator.step, regulator.duty, emf)
    assert current[-200:] == pytest.approx(held, abs=0.03 * AMPERES)
    assert v_out.max() < 1.005 * VOLTS
    assert current.max() < 1.1 * AMPERES


@pytest.fixture(scope="module", params=["linear", "passivity"])
def protected(charger, request):
    options = {"measure": ("v_out", "i_L"), "current_limit": {"i_L": AMPERES}, "protection": True}
    return pbcobs.design(charger, DT, VOLTS, v_in=(20, 30), method=request.param, **options)


def on_a_source(regulator, emf, v_in, periods, panel=None, unplugged=math.inf):
    """Return each period's output, current and input. A panel's current charges 470 µF."""
    pytest.importorskip("numba")
    from reference.trial.plant import Plant

    regulator, rows = copy.copy(regulator), []
    battery, duty = dict(r_load=0.08, i_load=-emf / 0.08), regulator.duty
    plant = Plant("buck", BOARD | battery, precharge=emf)
    for k in range(periods):
        plant.rebuild(BOARD | dict(v_in=v_in) | (battery if k < unplugged else dict(r_load=1e6)))
        duty, applied = regulator.step([plant.v_out, plant.z[0]], v_in), duty
        v_out, current, _ = plant.step(applied, DT) if regulator.gates else plant.coast(DT)
        v_in += DT / 470e-6 * (panel(k, v_in) - applied * current) if panel else 0
        rows.append((v_out, current, v_in))
        assert regulator.fault is None
    return np.transpose(rows)


def test_it_backs_off_to_hold_a_panel_up(protected):
    def panel(k, volts):
        return (2.0, 9.0, 0.3)[k // 3000] * (1 - math.exp((volts - 29) / 1.5))

    _, current, v_in = on_a_source(protected, 12.4, 29.0, 9000, panel).reshape(3, 3, -1)[..., -200:]
    assert v_in[::2] == pytest.approx(20, rel=0.005)
    assert current[0] == pytest.approx(2 * 20 / 12.7, rel=0.03)
    assert current[1] == pytest.approx(AMPERES, rel=0.02)


def test_a_stiff_source_at_the_lowest_input_gives_the_whole_limit(protected):
    assert on_a_source(protected, 12.4, 20.0, 3000)[1, -200:] == pytest.approx(AMPERES, rel=0.02)


def test_it_holds_the_voltage_when_the_battery_is_disconnected(protected):
    v_out = on_a_source(protected, 14.2, 24.0, 9000, unplugged=6000)[0]
    assert v_out[5000:] == pytest.approx(VOLTS, rel=0.02)
    assert v_out[-200:] == pytest.approx(VOLTS, rel=0.002)


@pytest.mark.parametrize("ohms", [0.056, 0.104])
def test_the_measured_sensitivity_is_within_the_promised(regulator, ohms):
    """A sine on the sample comes back through the loop, as on a network analyser."""

    def sensitivity(cycles):
        fresh, seen = copy.copy(regulator), []
        sine = 0.005 * np.sin(2 * np.pi * cycles * np.arange(4000) / 2000)

        def step(samples, v_in):
            seen.append(samples[0] + sine[len(seen)])
            return fresh.step([seen[-1], samples[1]], v_in)

        charge(step, fresh.duty, VOLTS - 3 * ohms, ohms, 4000, L=0.85 * 33e-6, C=0.8 * 330e-6)
        return abs(np.fft.rfft(seen[2000:])[cycles] / np.fft.rfft(sine[2000:])[cycles])

    sizes = [sensitivity(cycles) for cycles in (1, 10, 25, 50, 100, 200, 400)]
    assert sizes[0] < 0.3
    assert 1 < max(sizes) < 2


def test_the_corners_have_the_battery(regulator):
    """It damps the resonance, and so takes most of the loop's bandwidth."""
    bare = pbcobs.topology("buck", **BOARD, r_load=VOLTS / (0.95 * AMPERES))
    without = pbcobs.design(bare, DT, VOLTS).report
    assert regulator.report.worst.bandwidth < without.worst.bandwidth / 2


def test_a_topology_with_a_battery_under_any_names():
    regulator = pbcobs.design(Charger(), DT, 13.0)
    assert "into 1.73" in str(regulator.report)  # Ω: it takes 7.5 A at 13 V
    run = pbcobs.simulate(
        Charger(),
        regulator.controller,
        regulator.observer,
        duration=0.01,
        initial=[0, 12.4],
        pwm="center",
    )
    assert run.state[-1] == pytest.approx([7.5, 13.0], rel=0.01)


def test_a_simulation_starts_at_the_battery_voltage(charger, regulator):
    loop = charger, regulator.controller, regulator.observer
    run = pbcobs.simulate(*loop, duration=0.01, pwm="center")
    assert (run["i_L"][0], run["v_out"][0]) == pytest.approx((0, 12.4))
    assert run.mean_output.min() > 12
    assert not pbcobs.simulate(*loop, duration=1e-4, initial=[0, 0]).state[0].any()


def test_a_reference_below_the_battery_needs_a_full_load():
    with pytest.raises(ValueError, match=r"battery emf takes no current.*current_limit"):
        pbcobs.design(Charger(), DT, 12.0)


@needs_cc
def test_a_stored_charger_exports_and_charges(regulator, tmp_path):
    pbcobs.export_c(pickle.loads(pickle.dumps(regulator)), tmp_path)
    c = Host(tmp_path, np.float32)
    _, current = charge(lambda *samples: c.call("step", *samples), c.call("duty"), 12.4)
    assert current[-200:] == pytest.approx(AMPERES, rel=0.03)


def test_a_boost_with_a_diode_charges_too(tmp_path):
    (tmp_path / "boost.cir").write_text(
        "* boost\nVin in 0 12\nL1 in a 47u\nRL a sw 30m\nS1 sw 0 g 0 fet\nD1 sw out schottky\n"
        "C1 out c 220u\nRC c 0 20m\nVbat out b 25\nRbat b 0 0.15\n"
        "Vg g 0 PULSE(0 1 0 1n 1n 2.75u 5u)\n.model fet SW(Ron=20m Roff=1Meg Vt=0.5)\n"
        ".model schottky D(Is=1u Rs=10m)\n"
    )
    boost = pbcobs.from_netlist(tmp_path / "boost.cir")
    regulator = pbcobs.design(boost, DT, 28.0, measure=("v_out", "i_L1"), current_limit={"i_L1": 6})
    run = pbcobs.simulate(
        boost,
        regulator.controller,
        regulator.observer,
        duration=0.04,
        initial=boost.equilibrium(25.0).state,
        events=[pbcobs.Event(0.02, Vbat=27.8)],
        pwm="center",
    )
    assert run.state[3900, 0] == pytest.approx(6, rel=0.03)
    assert run.mean_output[-1] == pytest.approx(28, rel=1e-3)


def test_the_example_goes_from_constant_current_to_constant_voltage():
    run = runpy.run_path(str(NETLIST.with_suffix(".py")))["run"]
    early, late = (run.t > 0.005) & (run.t < 0.065), run.t > 0.08
    assert run.state[early, 0] == pytest.approx(AMPERES, rel=0.03)
    assert run.mean_output[late] == pytest.approx(VOLTS, rel=0.002)
    assert run.state[-1, 0] == pytest.approx((VOLTS - 14.3) / 0.08, rel=0.02)
    assert run.state[:, 0].min() > -0.1 * AMPERES  # the start does not drain the battery


def test_the_check_passes_although_the_battery_feeds_the_input_at_half_duty(charger):
    assert charger.steady_state(0.5).state[0] < 0
    assert pbcobs.check(charger).failures == {}

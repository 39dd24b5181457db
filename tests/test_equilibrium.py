"""Behind a source resistance, an equilibrium is the one that draws less current.

The expected values come from the balance of charge on each capacitor, which gives every current
as a multiple of the load's, and of volt-seconds on each inductor.
"""

import dataclasses
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import pbcobs
from pbcobs.converter.equilibrium import Branch, output_resistance, steady_states

V_IN, R_SOURCE, R_FILTER, R_COIL, R_LOAD = 20.0, 0.3, 0.1, 0.04, 12.0
COMMON = f"""
Vin src 0 {V_IN}
Rload out 0 {R_LOAD}
Vg g 0 PULSE(0 10 0 1n 1n 3.999u 10u)
.model sw SW(Ron=0 Vt=5)
.model d D(Vfwd=0 Ron=0)
"""
COIL, OUT = f"200u Rser={R_COIL}", "|Co out 0 220u"

# The lines, and the resistance between the source and the stage.
FEEDS = {
    "resistor": (f"Rs src in {R_SOURCE}|Cin in 0 680u", R_SOURCE),
    "resistor and filter": (
        f"Rs src x {R_SOURCE}|Cx x 0 47u|Lf x in 10u Rser={R_FILTER}|Cin in 0 680u",
        R_SOURCE + R_FILTER,
    ),
    "filter": (f"Lf src in 10u Rser={R_SOURCE}|Cin in 0 680u", R_SOURCE),
}

# The lines; the ideal gain, and L1's current over the load's, by the duty. Only L1 has a loss.
STAGES = {
    "boost": (
        f"L1 in a {COIL}|S1 a 0 g 0 sw|D1 a out d" + OUT,
        lambda u: (1 / (1 - u), 1 / (1 - u)),
    ),
    "buck-boost": (
        f"S1 in a g 0 sw|L1 a 0 {COIL}|D1 out a d" + OUT,
        lambda u: (-u / (1 - u), 1 / (1 - u)),
    ),
    "cuk": (
        f"L1 in a {COIL}|S1 a 0 g 0 sw|C1 a b 22u|D1 b 0 d|L2 b out 300u" + OUT,
        lambda u: (-u / (1 - u), u / (1 - u)),
    ),
    "cuk without an output capacitor": (
        f"L1 in a {COIL}|S1 a 0 g 0 sw|C1 a b 22u|D1 b 0 d|L2 b out 3m",
        lambda u: (-u / (1 - u), u / (1 - u)),
    ),
    "sepic": (
        f"L1 in a {COIL}|S1 a 0 g 0 sw|C1 a b 22u|L2 0 b 300u|D1 b out d" + OUT,
        lambda u: (u / (1 - u), u / (1 - u)),
    ),
    "flyback": (
        "L1 in a 200u|S1 a 0 g 0 sw|L2 0 b 800u|K1 L1 L2 1|D1 b out d" + OUT,
        lambda u: (2 * u / (1 - u), 0),
    ),
    "quadratic": (
        f"L1 in a {COIL}|D1 a b d|D2 a c d|C1 b 0 47u|L2 b c 600u|S1 c 0 g 0 sw|D3 c out d" + OUT,
        lambda u: ((1 - u) ** -2, (1 - u) ** -2),
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "a.cir").write_text("title\n" + "|".join(lines).replace("|", "\n") + COMMON)
        return pbcobs.from_netlist(tmp_path / "a.cir", output="out")

    return read


@pytest.fixture
def boost(read):
    return read(FEEDS["resistor"][0], STAGES["boost"][0])


def kirchhoff(stage, r_feed, u, r_load=R_LOAD):
    """Return v_out, and the series resistances as the output sees them."""
    gain, coil = STAGES[stage][1](u)
    r_out = r_feed * gain**2 + R_COIL * coil**2
    return gain * V_IN / (1 + r_out / r_load), r_out


def plugin(converter, solver=None, inverted=False):
    """Return its model as a plugin's, optionally with a solver or the duty of the other switch."""

    def terms(x):
        return [x[0] + x[1], -x[1]] if inverted else x

    @dataclasses.dataclass(frozen=True)
    class Plugin(pbcobs.Topology):
        def model(self):
            m = converter.model()
            matrices = dict(J=terms(m.J), G=terms(m.G), R=terms(m.R), Q=m.Q, E=m.E)
            outputs = {"v_out": terms(m.outputs["v_out"])}
            return pbcobs.PortHamiltonian(**matrices, states=m.states, outputs=outputs)

    if solver:
        Plugin.equilibrium = solver
    return Plugin()


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("stage", STAGES)
def test_every_output_up_to_the_peak_takes_the_lower_duty(read, stage, feed):
    lines, r_feed = FEEDS[feed]
    converter = read(lines, STAGES[stage][0])
    inverted = plugin(converter, inverted=True)
    duties = np.linspace(0.001, 0.999, 9981)
    outputs = kirchhoff(stage, r_feed, duties)[0]
    peak = np.abs(outputs).argmax()
    assert duties[peak] < 0.95
    for k in (peak // 5, peak // 2, peak - 100):
        assert converter.equilibrium(outputs[k]).duty == pytest.approx(duties[k], abs=1e-6)
        assert inverted.equilibrium(outputs[k]).duty == pytest.approx(1 - duties[k], abs=1e-6)
    with pytest.raises(pbcobs.UnreachableError) as refusal:
        converter.equilibrium(1.01 * outputs[peak])
    farthest = max(refusal.value.lowest, refusal.value.highest, key=abs)
    assert farthest == pytest.approx(outputs[peak], rel=1e-5)


@pytest.mark.parametrize("r_load", [1.0, 1e3, math.inf])
@pytest.mark.parametrize("stage", ["boost", "buck-boost", "sepic", "quadratic"])
def test_from_an_overload_to_no_load(read, stage, r_load):
    converter = read(FEEDS["resistor"][0], STAGES[stage][0]).replace(r_load=r_load)
    reference = kirchhoff(stage, R_SOURCE, 0.2, r_load)[0]
    assert converter.equilibrium(reference).duty == pytest.approx(0.2, abs=1e-6)


def test_a_current_sink_takes_the_lower_root_of_the_power_balance(read):
    converter = read(FEEDS["resistor"][0], STAGES["boost"][0], "Iload out 0 2")
    converter = converter.replace(r_load=math.inf)
    i_L1 = converter.equilibrium(30).state[converter.model().states.index("i_L1")]
    assert i_L1 == pytest.approx(np.roots([R_SOURCE + R_COIL, -V_IN, 30 * 2]).min())


@pytest.mark.parametrize("stage", STAGES)
def test_the_output_resistance_is_the_series_resistances_beside_the_load(read, stage):
    duties, model = np.array([0.1, 0.5, 0.9]), read(FEEDS["resistor"][0], STAGES[stage][0]).model()
    expected = 1 / (1 / kirchhoff(stage, R_SOURCE, duties)[1] + 1 / R_LOAD)
    omitted = R_LOAD if "without" in stage else 0  # with L2's current held, the load is all
    found = output_resistance(model, duties[:, None]) + omitted
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("r_L", [0, 0.05, 0.5])
def test_beside_a_pole_the_choice_does_not_depend_on_the_loss(r_L):
    """The ideal gain is (1 − u) / (1 − 2u), as a Z-source's, so both ends are efficient."""
    model = pbcobs.PortHamiltonian(
        J=[[[0, -1], [1, 0]], [[0, 2], [-2, 0]]],
        G=[[1, 0], [-1, 0]],
        R=np.diag([r_L, 1 / R_LOAD]),
        Q=1e4 * np.eye(2),
        E=[V_IN],
        states=["i_L", "v_C"],
        outputs={"v_out": [0, 1]},
    )
    u = 0.8
    reference = (1 - u) * V_IN / (1 - 2 * u + r_L / R_LOAD / (1 - 2 * u))
    assert Branch(model).duty(reference) == pytest.approx(u)


@pytest.mark.parametrize("wasteful", [False, True])
def test_check_tells_which_root_a_plugins_solver_takes(boost, wasteful):
    peak = 1 - math.sqrt((R_SOURCE + R_COIL) / R_LOAD)

    def solver(self, reference):
        ends = (peak, 1 - 1e-9) if wasteful else (0, peak)
        return self.steady_state(
            brentq(lambda u: kirchhoff("boost", R_SOURCE, u)[0] - reference, *ends)
        )

    report = pbcobs.check(plugin(boost, solver), reference=30.0, dt=10e-6)
    assert bool(report) != wasteful
    assert ("high-loss" in report.failures.get("equilibrium", "")) == wasteful


def test_check_states_the_power_only_where_the_model_tells_it(read, boost):
    assert " W" not in pbcobs.check(boost).findings["energy balance"]
    report = pbcobs.check(read(FEEDS["filter"][0], STAGES["boost"][0]))
    watts = V_IN * 2 * kirchhoff("boost", R_SOURCE, 0.5)[0] / R_LOAD
    assert f"supplies {watts:.4g} W" in report.findings["energy balance"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*conduction")
def test_a_design_regulates_on_the_efficient_branch(boost):
    regulator = pbcobs.design(boost, 10e-6, 30.0)
    run = pbcobs.simulate(
        boost, regulator.controller, regulator.observer, duration=0.2, pwm="center"
    )
    assert run.mean_output[-1] == pytest.approx(30, rel=0.005)
    assert kirchhoff("boost", R_SOURCE, run.duty[-1])[0] == pytest.approx(30, rel=0.005)
    assert run.duty[-1] < 0.5


def test_a_singular_matrix_spoils_only_its_own_steady_state():
    A = np.tile([[0.0, -2.0], [4.0, -1.0]], (2, 3, 1, 1))
    A[1, 1] = [[0, 0], [0, -1]]
    B = np.tile([[6.0, 0.0], [0.0, 8.0]], (2, 3, 1, 1))
    expected = np.tile([[0.75, -2.0], [3.0, 0.0]], (2, 3, 1, 1))
    expected[1, 1] = np.nan
    np.testing.assert_allclose(steady_states(A, B), expected, atol=1e-15)
    np.testing.assert_allclose(steady_states(A, B, leak=1e-9)[1, 1], [[6e9, 0], [0, 8]])

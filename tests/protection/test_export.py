"""The protection as C."""

import ctypes
import math
import shutil

import numpy as np
import pytest

import pbcobs
from pbcobs.protection.settings import FAULTS
from reference.firmware import STRICT, CortexM4, Firmware, Host, needs_arm, needs_cc, run

pytest.importorskip("numba")

from reference.bench import Bench
from reference.trial import regulators
from reference.trial.boards import BOARDS

pytestmark = [needs_cc, pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

BUCK = BOARDS["twist_buck"]


def passive(observer, board=BUCK, delay=1, **options):
    return pbcobs.Regulator(
        pbcobs.PIPBC(board.converter, board.dt, board.reference, limits=(0, 0.9)),
        observer(board.converter, board.dt, pwm="center", **options),
        delay=delay,
        protection=pbcobs.Protection(least_on_time=0.02 * board.dt),
    )


SENSED = {"measure": ("v_out", "i_L"), "current_limit": {"i_L": 10.0}}
REGULATORS = {
    "designed": lambda: regulators.design_for(BUCK, protection=True),
    "designed, sensed": lambda: regulators.design_for(BUCK, protection=True, **SENSED),
    "designed, blind": lambda: regulators.design_for(BUCK, blind=True, protection=True),
    "GPEBO": lambda: passive(pbcobs.GPEBO),
    "GPEBO, sensed, at once": lambda: passive(pbcobs.GPEBO, delay=0, measure=SENSED["measure"]),
    "tracking the load": lambda: passive(pbcobs.TrackingGPEBO, unknown="r_load"),
    "tracking both": lambda: passive(pbcobs.TrackingGPEBO, unknown=("r_load", "v_in")),
}


def set_limit(c, which, least, most):
    function = c.library.pbc_set_current_limit
    function.restype = ctypes.c_bool
    return function(c.state, which, c.real(least), c.real(most))


class Both:
    """Steps a regulator and its export with the same samples, and requires them to agree."""

    def __init__(self, regulator, host, blind):
        self.regulator, self.c, self.blind = regulator, Firmware(host), blind

    def __getattr__(self, name):
        return getattr(self.regulator, name)

    def step(self, y, v_in):
        ours, c, samples = self.regulator, self.c, (y, math.nan if self.blind else v_in)
        duty = ours.step(*samples)
        assert c.step(*samples) == pytest.approx(duty, abs=1e-6)
        self.compare()
        return duty

    def enable(self, on):
        self.regulator.enable(on), self.c.enable(on)
        self.compare()

    def compare(self):
        ours, c = self.regulator, self.c
        good = c.host.call("power_good", returns=ctypes.c_bool)
        assert (c.gates, FAULTS[c.fault or 0], good) == (ours.gates, ours.fault, ours.power_good)


@pytest.mark.parametrize("name", REGULATORS)
def test_float64_is_the_kernel_through_faults(tmp_path, name):
    regulator, blind = REGULATORS[name](), name in ("designed, blind", "tracking both")
    pbcobs.export_c(regulator, tmp_path, dtype="float64")
    both = Both(regulator, c := Host(tmp_path, np.float64), blind)
    bench, faults = Bench(BUCK, both), set()
    bench.run(2, v_in=math.nan)
    for false in (
        {"v_in": 0},
        {"v_in": 90},
        {"reading": lambda y: 0.0},
        {"reading": lambda y: 3 * y},
        {"reading": lambda y: math.nan},
        {"reading": lambda y: 23.5},
    ):
        assert bench.settles(130)
        faults |= bench.run(20, **false).faults
    both.enable(False), both.enable(True)
    bench.run(40)
    regulator.reference = 15
    assert c.call("set_reference", 15, returns=ctypes.c_bool)
    bench.connect(v_in=46)
    bench.run(60)
    if not name.startswith("designed") or "sensed" in name:
        regulator.current_limit = {"i_L": (-1, 2)}
        assert set_limit(c, 0, -1, 2)
        assert bench.run(60).volts[-1] < 13
    bench.connect(r_load=0.02)
    faults |= bench.run(150).faults
    both.enable(False)
    assert faults >= {"under_voltage", "over_voltage", "missing_reading"}
    assert blind or faults >= {"input_under_voltage", "input_over_voltage"}


@pytest.mark.parametrize("name", REGULATORS)
def test_float32_compiles_under_the_strict_flags(tmp_path, name):
    pbcobs.export_c(REGULATORS[name](), tmp_path, name="board")
    for compiler in filter(shutil.which, ("gcc", "clang")):
        assert not run(compiler, *STRICT, "-fsyntax-only", tmp_path / "board.c")


@needs_arm
@pytest.mark.parametrize("name", ["designed, sensed", "tracking the load"])
def test_it_links_for_a_cortex_m4_without_a_library(tmp_path, name):
    pbcobs.export_c(REGULATORS[name](), tmp_path)
    assert {"pbc_gates", "pbc_set_current_limit"} <= CortexM4(tmp_path).symbols.keys()


@pytest.mark.parametrize("flags", [[], ["-O2", "-ffast-math"]], ids=["strict", "fast-math"])
def test_a_bad_limit_is_refused_and_wild_samples_stop_the_gates(tmp_path, flags):
    pbcobs.export_c(REGULATORS["designed, sensed"](), tmp_path)
    c = Host(tmp_path, np.float32, *flags)
    for bad in [(1, -1, 1), (-1, -1, 1), (0, 1, 2), (0, -2, -1), (0, 0, 0), (0, math.nan, 1)]:
        assert not set_limit(c, *bad)
    assert set_limit(c, 0, -math.inf, math.inf)
    for wild in (math.nan, math.inf, -1e30):
        firmware = Firmware(c.another())
        duties = [firmware.step([y, 0], 48) for y in [0, 0] + [wild] * 20]
        assert all(0 <= duty <= 0.9 for duty in duties)
        assert (firmware.gates, FAULTS[firmware.fault]) == (False, "missing_reading")

"""Both regulators under real compilers and their flags."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import pbcobs
from reference.designs import BOARDS, Board
from reference.firmware import CORTEX_M4F, STRICT, CortexM4, needs_arm, needs_cc, run

pytestmark = [needs_cc, pytest.mark.slow]
BUCK = Board(*BOARDS["twist_buck"])
METHODS = pytest.mark.parametrize("method", ["linear", "passivity"])


@pytest.fixture(params=["gcc", "clang"])
def cc(request):
    return shutil.which(request.param) or pytest.skip(f"{request.param} is not installed")


@pytest.fixture
def export(tmp_path, monkeypatch):
    """Write the buck's regulator into the current folder, with a program beside it."""
    monkeypatch.chdir(tmp_path)

    def write(method, program="", **options):
        pbcobs.export_c(BUCK.regulator(method=method, protection=True), tmp_path, **options)
        (tmp_path / "main.c").write_text(program)

    return write


@METHODS
@pytest.mark.parametrize("flags", ["-O0", "-Og", "-Os", "-O2", "-O2 -ffast-math", "-O2 -flto"])
def test_the_replay_passes(export, cc, method, flags):
    export(method, replay=True)
    run(cc, *STRICT, *flags.split(), "pbc.c", "pbc_replay.c", "-o", "replay")
    assert subprocess.run("./replay").returncode == 0


@needs_arm
@METHODS
def test_no_level_of_gcc_costs_much_more_than_the_best(export, tmp_path, method):
    export(method)
    samples = np.minimum(np.arange(400) / 10, 24) + np.random.default_rng(0).normal(0, 0.05, 400)

    def worst_step(level):
        chip, counts = CortexM4(tmp_path, level), []
        chip.count_instructions()
        for v_out in samples:
            chip.call("step", v_out, 48)
            counts.append(chip.instructions)
        return max(counts)

    best = worst_step("-O2")
    assert best > 300
    assert max(map(worst_step, ["-O0", "-Og", "-Os"])) < 1.5 * best


POLLING = """#define _DEFAULT_SOURCE
#include <signal.h>
#include <sys/time.h>
#include "pbc.h"
static pbc_state regulator;
static volatile float v_out;
static void interrupt(int signal) {  /* 20 periods of an averaged buck */
    static float current, duty;
    for (int k = 0; k < 20; k++) {
        const float coming = pbc_step(&regulator, v_out + 0.01f * (float)(k % 3), 48);
        current += 5e-6f / 33e-6f * (48 * duty - 0.04f * current - v_out) * pbc_gates(&regulator);
        v_out += 5e-6f / 61.1e-6f * (current - v_out / 4.8f);
        duty = coming;
    }
}
int main(void) {
    const struct itimerval every = {{0, 200}, {0, 200}};
    pbc_init(&regulator);
    signal(SIGALRM, interrupt);
    setitimer(ITIMER_REAL, &every, 0);
    while (!pbc_power_good(&regulator)) {}
    while (v_out > 21) { pbc_set_reference(&regulator, 20); }
    pbc_enable(&regulator, false);
    while (pbc_status(&regulator)) {}
    return 0;
}
"""


@METHODS
def test_the_main_loop_sees_the_interrupt_under_link_time_optimisation(export, cc, method):
    export(method, POLLING)
    run(cc, "-O2", "-flto", "pbc.c", "main.c", "-o", "main")
    assert subprocess.run("./main", timeout=30).returncode == 0


def test_the_square_root_holds_under_fast_maths(export, cc):
    checks = """#include "pbc.c"
    int main(void) {
        volatile float x = 0;
        int wrong = size_of(root(x)) != 0;
        for (x = 1e-15f; x < 1e15f; x *= 1.7f) {
            wrong += !is_usable(root(x * x) / x) || magnitude(root(x * x) / x - 1) > 1e-6f;
        }
        return wrong;
    }"""
    export("passivity", checks)
    run(cc, "-O2", "-ffast-math", "-DPBC_AS_BUILT", "-flto", "main.c", "-o", "main")
    assert subprocess.run("./main").returncode == 0


@pytest.mark.parametrize(("arguments", "warns"), [("s, 24", True), ("s, 24, 48", False)])
def test_a_forgotten_input_compiles_with_a_warning(export, cc, arguments, warns):
    export(
        "linear", f'#include "pbc.h"\nfloat f(pbc_state *s) {{ return pbc_step({arguments}); }}\n'
    )
    done = subprocess.run([cc, *STRICT, "-c", "main.c"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert bool(re.search("warning.*without v_in", done.stderr)) == warns


@METHODS
@pytest.mark.parametrize("standard", ["c++11", "c++20"])
def test_it_compiles_as_c_plus_plus(export, cc, method, standard):
    export(method)
    command = [cc, "-xc++", f"-std={standard}", "-Wall", "-Werror", "-fsyntax-only", "pbc.c"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@needs_arm
@METHODS
def test_the_step_needs_nothing_outside_of_fast_ram(export, method):
    export(method)
    placed = [f'-DPBC_FAST_{x}=__attribute__((section(".fast.{x}")))' for x in ("CODE", "TABLES")]
    run("arm-none-eabi-gcc", *STRICT, *CORTEX_M4F, "-O2", *placed, "-c", "pbc.c")
    table = run("arm-none-eabi-objdump", "-t", "pbc.o")
    sections = {name: section for section, name in re.findall(r"(\S+)\t\w+ (\S+)$", table, re.M)}
    needed = run("arm-none-eabi-objdump", "-r", "-j", ".fast.CODE", "pbc.o")
    assert (sections["pbc_step"], sections["pbc_init"]) == (".fast.CODE", ".text")
    assert {sections[name] for name in re.findall(r"R_ARM\w+ +(\S+)", needed)} == {".fast.TABLES"}


@METHODS
def test_the_interrupt_holds_only_what_the_design_uses(export, tmp_path, method):
    export(method)
    interrupt = (tmp_path / "pbc.c").read_text().split("/* ====")[0]
    functions = set(re.findall(r"(\w+)\)?\(", interrupt))
    assert {"pbc_step", "guard_step"} <= functions
    of_diodes = {"emulate_conduction", "is_discontinuous", "light_load_pi", "fall"}
    assert not functions & {*of_diodes, "look_up", "rule_value", "back_off", "study", "pbc_init"}

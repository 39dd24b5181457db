"""Converters from netlists, against the same files in ngspice."""

import functools
import warnings

import numpy as np
import pytest

import pbcobs
from pbcobs.cli import main
from pbcobs.converter.model import at_duty, corners
from pbcobs.netlists.converter import locate, shipped_names, stage_of
from pbcobs.netlists.ngspice import compare_with_ngspice, waveforms
from reference.spice import needs_ngspice

pytestmark = pytest.mark.slow

BUCK = locate("filtered_buck").read_text()


@functools.cache
def shipped(name):
    converter = pbcobs.from_netlist(name)
    return converter, waveforms(locate(name), converter, {})


def written(folder, text):
    path = folder / "board.cir"
    path.write_text(text, encoding="utf-8")
    return path


def compared(folder, text):
    path = written(folder, text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        converter = pbcobs.from_netlist(path)
    return compare_with_ngspice(path, converter, {})


def random_netlist(seed):
    """A buck, boost, buck-boost or SEPIC, with random values and random further parts.

    The seed also picks one of parallel capacitors, series inductors and coupled inductors for sure.
    """
    rng, lines = np.random.default_rng(seed), []
    parallel, series, coupled = (rng.random(3) < 0.3) | (np.arange(3) == seed % 3)

    def add(kind, a, b, low, high):
        lines.append(f"{kind}{len(lines)} {a} {b} {low * (high / low) ** rng.random():.4g}")
        return lines[-1].split()[0]

    def inductor(a, b, split=False):
        inner = f"n{len(lines)}"
        name = add("L", a, inner, 50e-6, 300e-6)
        if split:
            add("L", *rng.permutation([inner, inner := f"{inner}b"]), 20e-6, 100e-6)
        add("R", inner, b, 0.05, 0.5)
        return name

    def capacitor(a, b, esr):
        inner = f"n{len(lines)}" if esr else b
        add("C", *rng.permutation([a, inner]), 10e-6, 60e-6)
        if esr:
            add("R", inner, b, 0.01, 0.3)

    bus, rail = ("bus" if coupled or rng.random() < 0.5 else "in"), rng.choice(["out", "rail"])
    main_switch, other, ends = [
        (f"{bus} sw", "0 sw", ("sw", rail)),
        ("sw 0", f"sw {rail}", (bus, "sw")),
        (f"{bus} sw", f"{rail} sw", ("sw", "0")),
        ("sw 0", f"mid {rail}", (bus, "sw")),
    ][seed % 4]
    windings = [inductor(*ends, split=series)]
    if seed % 4 == 3:
        capacitor("sw", "mid", esr=True)
        windings.append(inductor("0", "mid"))
    if bus != "in":
        windings.append(inductor("in", bus))
        capacitor(bus, "0", esr=True)
    if rail != "out":
        capacitor(rail, "0", esr=True)
        windings.append(inductor(rail, "out"))
    esr = rng.random() < 0.6
    for _ in range(1 + parallel):
        capacitor("out", "0", esr)
    if coupled:
        lines.append(f"K1 {windings[0]} {windings[1]} {rng.uniform(0.2, 0.8):.3f}")
    if rng.random() < 0.5:
        add("R", *ends, 200, 2000)
    return "\n".join(
        [
            f"Random circuit {seed}",
            *lines,
            f"Vin in 0 {rng.uniform(10, 48):.3g}",
            f"Rload out 0 {rng.uniform(4, 20):.3g}",
            f"S1 {main_switch} gate 0 high",
            f"D1 {other} junction" if rng.random() < 0.5 else f"S2 {other} 0 gate low",
            f"Vgate gate 0 PULSE(0 1 0 1n 1n {rng.uniform(3, 6.5):.2f}u 10u)",
            ".model high SW(Ron=20m Roff=1Meg Vt=0.5)",
            ".model low SW(Ron=20m Roff=1Meg Vt=-0.5)",
            ".model junction D(Is=1u Rs=20m)",
        ]
    )


@needs_ngspice
@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_netlist_matches_within_a_hundredth_of_the_peak(name):
    assert max(shipped(name)[1].errors().values()) < 0.01


@needs_ngspice
@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_netlist_is_observed_from_ngspices_samples(name):
    converter, found = shipped(name)
    dt, duty, m = stage_of(converter).period, stage_of(converter).duty, stage_of(converter).m
    # Halfway through the time off, where a centred carrier samples and each ripple is at its mean.
    rows = np.abs(found.t / dt % 1 - (1 + duty) / 2) < 0.01
    measure, pwm = (("v_out",), "center") if m == 1 else (("v_out", "i_L1"), None)
    y = np.column_stack([found.theirs[x][rows] for x in measure])
    observer = pbcobs.TrackingGPEBO(converter, dt, measure=measure, pwm=pwm)
    estimates = observer.run(np.full((len(y), m), duty), y)
    truth = np.column_stack([found.theirs[x][rows] for x in converter.model().states])
    errors = np.abs(estimates - truth)[len(y) // 2 :] / np.abs(truth).max(axis=0)
    assert errors.max() < 0.01


@pytest.mark.parametrize("name", sorted(set(shipped_names()) - {"two_phase_buck"}))
def test_a_shipped_netlist_is_regulated_through_a_load_step(name):
    converter = pbcobs.from_netlist(name)
    reference, full = converter.example_reference, converter.r_load
    regulator = pbcobs.design(converter, stage_of(converter).period, reference)
    steps = [pbcobs.Event(0.04, r_load=2 * full), pbcobs.Event(0.06, r_load=full)]
    loop = regulator.controller, regulator.observer
    run = pbcobs.simulate(converter, *loop, duration=0.08, events=steps, pwm="center")
    error = np.abs(run["v_out"] / reference - 1)
    settled = (run.t > 0.03) & (run.t % 0.02 > 0.015) & (run.t % 0.02 < 0.0195)
    assert error[run.t > 0.035].max() < 0.05
    assert error[settled].max() < 0.005


@needs_ngspice
@pytest.mark.parametrize("seed", range(6))
def test_a_random_circuit_agrees(tmp_path, seed):
    path = written(tmp_path, random_netlist(seed))
    assert max(waveforms(path, pbcobs.from_netlist(path), {}).errors().values()) < 0.01


@pytest.mark.parametrize("seed", range(40))
def test_a_random_circuit_has_a_skew_J_and_a_semidefinite_R(tmp_path, seed):
    model = pbcobs.from_netlist(written(tmp_path, random_netlist(seed))).model()
    assert np.array_equal(model.J, -model.J.swapaxes(1, 2))
    for R in at_duty(model.R, corners(model.m)):
        assert np.allclose(R, R.T, rtol=0, atol=1e-14)
        assert np.linalg.eigvalsh(R)[0] > -1e-12 * np.abs(R).max()


@needs_ngspice
@pytest.mark.parametrize(
    ("name", "part"), [("buck_boost", "L1"), ("flyback", "Lp"), ("two_phase_buck", "C1")]
)
def test_a_value_that_is_a_tenth_off_fails(name, part):
    converter = pbcobs.from_netlist(name)
    wrong = converter.replace(**{part: 1.1 * converter.parameters[part]})
    assert compare_with_ngspice(locate(name), wrong, {})[0] == "FAIL"


@needs_ngspice
def test_a_typed_parameter_reaches_ngspice_and_a_typed_part_is_set_aside():
    changed = {"duty": 0.4, "L1": 1e-3}
    converter = pbcobs.from_netlist("buck_boost", **changed)
    verdict, text = compare_with_ngspice(locate("buck_boost"), converter, changed)
    assert verdict == "ok"
    assert "the file's own L1" in text


@needs_ngspice
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("C1 out c 68u\nRC1 c 0 30m", 'C1 out 0 68µ Rser=30m Rpar=1k mfg="A B"'),
        ("L1 sw a 100u", "X1 sw a choke\n.subckt choke p q\nL1 p q 100u Rser=50m\n.ends"),
        ("Rload out 0 6", "Rload out 0 12\nIload out 0 1"),
        ("Rload out 0 6", "Rload out 0 100"),
        ("PULSE(0 1 0 ", "PULSE(0 1 47u "),
        ("10n 10n {duty/fsw - 10n}", "5u 5u 0"),
        ("D(Is=1u Rs=20m)", "D(Vfwd=0.5 Ron=20m)"),
    ],
    ids=["LTspice", "subcircuit", "sink", "discontinuous", "delayed gate", "triangle", "Vfwd"],
)
def test_variants_agree(tmp_path, old, new):
    assert old in BUCK
    verdict, text = compared(tmp_path, BUCK.replace(old, new))
    assert verdict == "ok", text


@needs_ngspice
def test_no_command_in_a_netlist_is_run(tmp_path, monkeypatch):
    touch = f"shell touch {tmp_path / 'touched'}"
    (tmp_path / ".spiceinit").write_text(f"{touch}\n")
    (tmp_path / "more.lib").write_text(f".control\n{touch}\n.endc\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    commands = f".control\n{touch}\n.endc\n*# {touch}\n.include more.lib\n.end"
    assert compared(tmp_path, BUCK.replace(".end", commands))[0] == "ok"
    assert not (tmp_path / "touched").exists()


@needs_ngspice
@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (".end", "B9 x 0 V=absent(1)", "cannot run this file"),
        ("Vgate gate 0", "Vgate elsewhere 0", "the duty are unknown"),
        ("Vin in 0 24", "Vin in 0 PWL(0 24 1m 30)", "Vin varies in time"),
        (".end", "S9 out x g 0 switch\nR9 x 0 20\nV9 g 0 PWL(0 0 1m 0 1.1m 1)", "S9 steps"),
    ],
)
def test_a_skip_gives_its_reason(tmp_path, old, new, reason):
    verdict, text = compared(tmp_path, BUCK.replace(old, new))
    assert verdict == "skip"
    assert reason in text


def test_without_ngspice_it_is_skipped(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert compared(tmp_path, BUCK) == ("skip", "it is not installed")


@needs_ngspice
def test_check_prints_the_comparison(capsys):
    assert main(["check", str(locate("buck_boost"))]) == 0
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith("ok    ngspice: ")
    assert "i_L1" in last
    assert "v_out" in last

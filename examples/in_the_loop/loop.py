"""Run an exported regulator, compiled, in closed loop with a circuit in ngspice.

The netlist has no analysis and no .control block, and has

    Vgate gate 0 external   1 V while the switch is to be on, else 0 V
    Vsync sync 0 external   optional: its complement, with the dead time
    adc_out, adc_in         the nodes sampled as v_out and v_in, scaled to the converter's volts;
                            adc_in only if the regulator measures the input
    out                     the node that is judged, by its mean over each period

While a protected regulator has its gates off, both Vgate and Vsync are 0 V. One that learns
does so after each step, and the values that it ends with are printed.

It makes its own load and line steps; --steps says when, to split the report into stages. The exit
status is 1 unless every stage stays within 0.5 % of the reference over its last tenth.

With --sweep, an export that has the analyser measures its loop gain, and prints the table that
`pbcobs loop-gain --table` reads. The run must be long enough, and its load and line steady.
"""

import argparse
import ctypes
import itertools
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from libngspice import Ngspice

TOLERANCE = 0.005

# The same functions whatever the export's precision, and whether it takes v_in or is protected.
WRAPPER = """
#include "pbc.h"
static pbc_state s;
double loop_start(void) { pbc_init(&s); return pbc_duty(&s); }
#if PBC_MEASURES_INPUT
double loop_step(double v_out, double v_in) { return pbc_step(&s, v_out, v_in); }
#else
double loop_step(double v_out) { return pbc_step(&s, v_out); }
#endif
int loop_gates(void) { return GATES; }
#if PBC_LEARNS
int loop_learn(void) { pbc_learn(&s); return (pbc_status(&s) & PBC_CONVERGED) != 0; }
double loop_value(int which) { return pbc_value(&s, which); }
#endif
#if PBC_ANALYSER
int loop_sweep(const double *given, int count)
{
    REAL hertz[PBC_POINTS];
    for (int k = 0; k < count && k < PBC_POINTS; k++) hertz[k] = given[k];
    return pbc_sweep_start(&s, 0, hertz, count);
}
int loop_poll(void) { return pbc_sweep_poll(&s); }
void loop_stop(void) { pbc_sweep_stop(&s); }
const char *loop_line(int k)
{
    static char line[PBC_SWEEP_LINE];
    return pbc_sweep_line(&s, k, line) ? line : "";
}
#endif
"""


class Firmware:
    """The export of a designed regulator in `folder`, compiled and started."""

    def __init__(self, folder, name="pbc"):
        header = Path(folder, f"{name}.h").read_text(encoding="utf-8")
        defined = dict(re.findall(rf"#define {name.upper()}_(\w+) \(?(-?\d[\d.e+-]*)", header))
        words = " ".join(header.replace("*", " ").split())
        if "PERIODS" not in defined or "Sampling: v_out. The on-time is centred" not in words:
            raise ValueError(
                f"{folder} must hold a regulator from pbcobs.design with measure='v_out' and "
                "pwm='center', which are the defaults"
            )
        self.periods, self.delay = int(defined["PERIODS"]), int(defined["DELAY"])
        self.period = float(defined["PERIOD"]) / self.periods  # the header's is that of a step
        self.reference = float(defined["REFERENCE"])
        self.nodes = ["adc_out", "adc_in"][: 1 + int(defined["MEASURES_INPUT"])]

        self.learns, self.learned = defined.get("LEARNS") == "1", False
        self.places = {key[6:]: int(k) for key, k in defined.items() if key.startswith("VALUE_")}
        self.analyses, self.wanted, self.started, self.time = (
            "ANALYSER" in defined,
            None,
            False,
            0.0,
        )

        wrapper = WRAPPER.replace("REAL", "double" if defined["DOUBLE"] == "1" else "float")
        wrapper = wrapper.replace("pbc", name).replace("PBC", name.upper())
        gates = f"{name}_gates(&s)" if f"{name}_gates(" in header else "1"
        wrapper = wrapper.replace("return GATES", f"return {gates}")
        with tempfile.TemporaryDirectory() as scratch:
            built = Path(scratch, "firmware.so")
            sources = [f"-I{folder}", Path(folder, f"{name}.c"), "-xc", "-"]
            command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "-o", built, *sources]
            subprocess.run(command, input=wrapper, text=True, check=True)
            self.library = ctypes.CDLL(str(built))
        self.library.loop_start.restype = self.library.loop_step.restype = ctypes.c_double
        self.duty = self.library.loop_start()

    def step(self, samples):
        """The duty to apply from now on: with a delay, the one from the last step's samples."""
        last, self.duty = self.duty, self.library.loop_step(*map(ctypes.c_double, samples))
        self.learned = self.learns and bool(self.library.loop_learn())
        self.time += self.period * self.periods
        if self.started:
            self.library.loop_poll()
        elif self.wanted and self.time >= self.wanted[0]:
            self.started = bool(self.library.loop_sweep(self.wanted[1], len(self.wanted[1])))
        return last if self.delay else self.duty

    def sweep(self, after, hertz):
        """Have the analyser start at that time in s, or as soon after as it can."""
        if not self.analyses:
            raise ValueError("--sweep needs an export with --analyser")
        self.wanted = after, (ctypes.c_double * len(hertz))(*hertz)

    def table(self):
        """End the sweep, and return its lines."""
        self.library.loop_stop()
        self.library.loop_line.restype = ctypes.c_char_p
        lines = map(self.library.loop_line, itertools.count())
        return b"".join(itertools.takewhile(bool, lines)).decode().replace("\r", "")

    @property
    def values(self):
        """What it has learned, in SI units."""
        self.library.loop_value.restype = ctypes.c_double
        return {name: self.library.loop_value(k) for name, k in self.places.items()}

    @property
    def gates(self):
        """Whether the switches may be driven. It acts at once, whatever the delay."""
        return bool(self.library.loop_gates())


class Timer:
    """Centre-aligned PWM with a complementary output. The dead time delays each turn-on."""

    NO_PULSE = -1.0, -1.0  # long before the run

    def __init__(self, period, dead_time):
        self.period, self.dead_time, self.slope = period, dead_time, period / 1000
        self.tick = period / 20_000  # ngspice gives up between corners that nearly coincide
        self.last = self.pulse = self.NO_PULSE
        self.enabled, self.changed = False, -1.0  # the outputs' enable, and when it last changed

    def load(self, start, duty, enabled):
        """Begin a period; return the times in it at which an output has a corner, and its end."""
        if enabled != self.enabled:
            self.enabled, self.changed = enabled, start
        middle, half = start + self.period / 2, enabled * duty * self.period / 2
        self.last = self.pulse  # its dead time may reach into this period
        self.pulse = (middle - half, middle + half) if 2 * half > self.tick else self.NO_PULSE
        lags = 0, self.slope, self.dead_time, self.dead_time + self.slope
        edges = *self.last, *self.pulse, self.changed
        corners, end = [start], start + self.period
        for time in sorted(edge + lag for edge in edges for lag in lags):
            if corners[-1] + self.tick < time < end - self.tick:
                corners.append(time)
        return [*corners[1:], end]

    def gate(self, time):
        return min(self._level(time, self.dead_time, 0), self._enable(time))

    def sync(self, time):
        return min(1 - self._level(time, 0, self.dead_time), self._enable(time))

    def _enable(self, time):
        moved = min(max((time - self.changed) / self.slope, 0.0), 1.0)
        return moved if self.enabled else 1 - moved

    def _level(self, time, rise_lag, fall_lag):
        level = 0.0
        for rise, fall in (self.last, self.pulse):
            inside = min(time - rise - rise_lag, fall + fall_lag + self.slope - time)
            if inside > 0:
                level += inside / self.slope
        return min(level, 1.0)


def close_loop(netlist, firmware, stop, dead_time=0.0, hold=np.inf):
    """Return each period's middle in s, its mean of v(out) in V, its duty, and its gates.

    From the time `hold` on, the duty stays as it is.
    """
    spice, period = Ngspice(netlist), firmware.period
    timer, times, outputs, duties, gates = Timer(period, dead_time), [], [], [], []

    def accept(time, v_out, *samples):
        times.append(time)
        outputs.append(v_out)
        start = len(duties) * period
        if time < start - 1e-6 * period:
            return
        if "vgate" not in spice.driven:
            raise ValueError("the netlist needs the line `Vgate gate 0 external`")
        due = len(duties) % firmware.periods == 0 and start <= hold
        duties.append(firmware.step(samples) if due else duties[-1])
        gates.append(firmware.gates)
        for corner in timer.load(start, duties[-1], gates[-1]):
            spice.land_on(corner)

    sources = {"Vgate": timer.gate, "Vsync": timer.sync}
    spice.transient(stop, period / 25, sources, ["out", *firmware.nodes], accept)

    t, v = np.array(times), np.array(outputs)
    area = np.append(0, np.cumsum(np.diff(t) * (v[1:] + v[:-1]) / 2))
    bounds = period * np.arange(int(stop / period + 1e-6) + 1)
    means = np.diff(np.interp(bounds, t, area)) / period
    return (
        bounds[1:] - period / 2,
        means,
        np.array(duties[: len(means)]),
        np.array(gates[: len(means)]),
    )


def report(t, error, steps):
    """Print each stage's peak and its worst error in its last tenth; return whether all settle."""
    settled = []
    for k, stage in enumerate(np.split(error, np.searchsorted(t, steps))):
        end = stage[-max(len(stage) // 10, 1) :]
        settled.append(max(end, key=abs))
        if k == 0:
            peak = f"{'start':<18}overshoot {100 * max(stage.max(), 0):+6.2f} %"
        else:
            label = f"step at {1e3 * steps[k - 1]:g} ms"
            peak = f"{label:<18}deviation {100 * max(stage, key=abs):+6.2f} %"
        print(f"{peak}   settled {100 * settled[-1]:+7.3f} %")
    return bool(np.all(np.abs(settled) <= TOLERANCE))


def report_gates(t, gates):
    """Print each time for which the gates were off."""
    period = t[1] - t[0]
    for off, on in np.flatnonzero(np.diff(gates, prepend=True, append=True)).reshape(-1, 2):
        print(f"gates off from {1e3 * off * period:.3f} to {1e3 * on * period:.3f} ms")


def plot(path, t, v_out, duty, reference):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(3, sharex=True, figsize=(8, 7), layout="constrained")
    error = 100 * (v_out / reference - 1)
    labels = "v(out), V", "error, %", "duty"
    for axis, values, label in zip(axes, (v_out, error, duty), labels, strict=True):
        axis.plot(1e3 * t, values, linewidth=1)
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
    axes[1].axhspan(-100 * TOLERANCE, 100 * TOLERANCE, color="tab:green", alpha=0.2)
    reach = 1.2 * max(np.abs(error[np.argmax(error > -100 * TOLERANCE) :]).max(), 1)
    axes[1].set_ylim(-reach, reach)  # leave the soft start out
    axes[2].set_xlabel("time, ms")
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("netlist")
    add("folder", help="written by pbcobs export-c")
    add("--stop", type=float, required=True, metavar="S", help="the length of the run")
    add("--steps", type=float, nargs="+", default=[], metavar="S", help="when the netlist steps")
    add("--dead-time", type=float, default=50e-9, metavar="S", help="by default 50e-9")
    add("--hold", action="store_true", help="freeze the duty at the first step, for comparison")
    add(
        "--sweep", type=float, nargs="+", metavar=("S", "HZ"), help="when, and at which frequencies"
    )
    add("--name", default="pbc", help="the export's prefix")
    add("--plot", metavar="FILE")
    given = parser.parse_args()
    try:
        firmware = Firmware(given.folder, given.name)
        if not np.all(np.diff([0, *given.steps, given.stop]) >= 2 * firmware.period):
            raise ValueError(f"--steps {given.steps} must rise between 0 and --stop {given.stop}")
        if not 0 <= given.dead_time < firmware.period / 2:
            raise ValueError(f"--dead-time {given.dead_time} must be from 0 to half a period")
        if given.sweep:
            firmware.sweep(given.sweep[0], given.sweep[1:])
        hold = given.steps[0] if given.hold and given.steps else np.inf
        t, v_out, duty, gates = close_loop(
            given.netlist, firmware, given.stop, given.dead_time, hold
        )
    except (OSError, RuntimeError, ValueError, subprocess.CalledProcessError) as error:
        parser.exit(2, f"{parser.prog}: {error}\n")
    settles = report(t, v_out / firmware.reference - 1, given.steps)
    report_gates(t, gates)
    if firmware.learned:
        print("learned", ", ".join(f"{name} = {x:.3g}" for name, x in firmware.values.items()))
    elif firmware.learns:
        print("it has not learned the circuit, and keeps its cautious gains")
    if given.sweep:
        print(firmware.table() or "no sweep started: check its time and its frequencies")
    if given.plot:
        plot(given.plot, t, v_out, duty * gates, firmware.reference)
    return 0 if settles else 1


if __name__ == "__main__":
    sys.exit(main())

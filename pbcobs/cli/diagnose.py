"""Say what differs between a board and its design, from its log or a capture."""

import argparse

import pbcobs
from pbcobs._units import prefixed
from pbcobs.cli import captures, flags, naming, options, values
from pbcobs.cli.flags import Flag, Group

_DESIGN = (
    Flag("--delay STEPS", values.quantity, "from a sample to its duty; 1, or 0 with --gate"),
    Flag("--periods N", int, "switching periods to a step (default 1)", default=1),
    Flag("--noise V", values.quantity, "RMS noise on v_out"),
    flags.PWM,
    *flags.TOLERANCES,
)
FLAGS = (*captures.capture_flags(log=True), Group("the design", _DESIGN), flags.PLOT)


def run(arguments: argparse.Namespace) -> None:
    """Print the values and the sentences, and save the plot if it was asked for."""
    capture = captures.read(arguments, within=False, log=True)
    found = pbcobs.diagnose(
        capture.converter,
        capture.recording,
        duty=capture.duty,
        measure=capture.measure | capture.references,
        v_in=capture.v_in,
        pwm=arguments.pwm or "center",
        delay=float(not arguments.gate) if arguments.delay is None else arguments.delay,
        periods=arguments.periods,
        tolerances=options.tolerances(arguments, capture.converter),
        noise=arguments.noise,
    )
    errors = found.standard_errors
    rows = [
        (naming.topology_name(arguments.name), values.assignments(found.converter.parameters, 3)),
        ("delay", f"{found.delay:.2f} ± {errors['delay']:.2f} steps"),
        ("lag of v_out", f"{prefixed(found.lag, 's', 2)} ± {prefixed(errors['lag'], 's', 2)}"),
        ("noise on v_out", f"{prefixed(found.noise, 'V', 2)} RMS"),
        ("offset on the duty", f"{found.duty_offset:.3f}"),
        *[("gain of v_in", f"{found.v_in_gain:.3f}")] * bool(capture.v_in),
    ]
    options.print_table(rows)
    print(f"\n{found}")
    if arguments.plot:
        found.plot(arguments.plot)

"""Run the passivity-based regulator on the paper's Ćuk, with parts that are off."""

import argparse

from pbcobs.cli import flags, options
from pbcobs.cli.values import seconds
from pbcobs.experiments import demo


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    flags.add(parser, flags.PLOT)
    parser.set_defaults(name="cuk")


def run(arguments: argparse.Namespace) -> None:
    """Print what was learned and how the load steps went, and save the figure if asked."""
    options.check_outputs(arguments)
    result = demo.run()
    learned = seconds(result.passivity.converged_at, "no window")
    print(
        f"The paper's Ćuk, from v_out and v_in alone. It has learned the board after {learned}.\n"
    )
    rows = [("off nominal", "on the board", "learned, ±2 standard errors")]
    for name, share in result.true.items():
        value, error = result.learned[name]
        rows.append((name, f"{100 * share:+.1f} %", f"{100 * value:+.1f} ± {100 * error:.1f} %"))
    options.print_table(rows)
    print()
    rows = [("load steps", "peak error", "RMS error")]
    for name, (peak, rms) in result.step_errors().items():
        rows.append((name, f"{peak:.2f} V", f"{rms:.2f} V"))
    options.print_table(rows)
    if arguments.plot:
        result.plot(arguments.plot)

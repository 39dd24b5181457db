"""Run the paper's method on its Ćuk, and the regulator that learns on one whose parts are off."""

import argparse

from pbcobs.cli import flags, options
from pbcobs.cli.values import seconds
from pbcobs.experiments import demo

FLAGS = (flags.PLOT,)


def run(arguments: argparse.Namespace) -> None:
    """Print both results, and save the figure if asked."""
    options.check_outputs(arguments)
    result = demo.run()
    _print_observers(result)
    print()
    _print_board(result)
    if arguments.plot:
        result.plot(arguments.plot)


def _print_observers(result: demo.Demo) -> None:
    print("The paper's method: its Ćuk with known values, from v_out alone and without noise.\n")
    rows = [("every state's error", "under 1 % after", f"under {demo.EXACT:.0e} after")]
    for name, loop in result.observers.items():
        near, exact = (seconds(demo.time_to(x, loop), "never") for x in (0.01, demo.EXACT))
        rows.append((name, near, exact))
    options.print_table(rows)


def _print_board(result: demo.Demo) -> None:
    learning = result.regulators["learning"]
    print(
        "Our addition, the regulator that learns: a typical board, from noisy v_out and v_in.\n"
        f"It has learned the board after {seconds(learning.converged_at, 'no window')}. Its "
        f"estimate of the steady input current is {100 * demo.current_error(learning):.1f} % off.\n"
    )
    rows = [("off nominal", "on the board", "learned, ±2 standard errors")]
    for name, share in result.true.items():
        error = result.standard_errors.get(name)
        bar = "" if error is None else f" ± {200 * error:.1f}"
        rows.append((name, f"{100 * share:+.1f} %", f"{100 * result.learned[name]:+.1f}{bar} %"))
    options.print_table(rows)
    print()
    rows = [("load steps", "peak error", "RMS error")]
    for name, loop in result.regulators.items():
        peak, rms = demo.step_errors(loop)
        rows.append((name, f"{peak:.2f} V", f"{rms:.2f} V"))
    options.print_table(rows)

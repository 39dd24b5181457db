"""The regulators against a tuned PID: on the chip, with free computing, and on the bench.

Each ratio is the geometric mean of the RMS error over the PID's. chip.py, trial.py and bench.py
give the figures behind the three columns. It needs arm-none-eabi-gcc and Unicorn.
"""

import statistics
import warnings

from trial import print_row  # which also sets the path

from reference.trial import bench, chip, regulators
from reference.trial.boards import BOARDS
from reference.trial.figures import mean_ratios, worst_figures

IN_PYTHON = {
    "passivity": regulators.passivity,
    "linear": regulators.designed,
    "paper": regulators.paper,
}


def on_the_chip(method):
    pairs = [chip.beside_the_pid(board, method=method) for board in BOARDS.values()]
    return f"{mean_ratios(pairs)['load_rms']:.2f}"


def with_free_computing(method):
    rivals = IN_PYTHON[method], regulators.pid
    pairs = [[worst_figures(board, make) for make in rivals] for board in BOARDS.values()]
    return f"{mean_ratios(pairs)['load_rms']:.2f}"


def protected(method, board, condition):
    """The paper has no protection, and only the regulator that learns has a fit to be slow."""
    if method == "passivity":
        return bench.regulator_for(board, condition)
    if method == "paper":
        return regulators.paper(board)
    stated = {} if condition.noise_stated else {"noise": None}
    return regulators.designed(board, protection=True, **stated)


def on_the_bench(method):
    pairs = [
        [bench.run(board, x, case) for x in (protected(method, board, case), regulators.pid(board))]
        for case in bench.CONDITIONS.values()
        for board in BOARDS.values()
    ]
    ratio = statistics.geometric_mean(ours.rms / pids.rms for ours, pids in pairs)
    verdicts = [bench.verdict(*pair) for pair in pairs]
    return f"{ratio:.2f}", str(verdicts.count("trips")), str(verdicts.count("worse"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # light loads are a part of the trial
    print_row("regulator", "on the chip", "free computing", "on the bench", "trips", "worse")
    print_row("---", *["---:"] * 5)
    for method in IN_PYTHON:
        print_row(method, on_the_chip(method), with_free_computing(method), *on_the_bench(method))

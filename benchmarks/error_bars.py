"""How often AdaptiveGPEBO's error bars hold the truth, on the trial's plain and rough plants."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pbcobs
from reference import probing
from reference.trial.boards import BOARDS
from reference.trial.plant import Plant
from reference.trial.rough import RoughPlant


def learned(board, seed, rough):
    """Return each value's error in standard errors, and whether a window was kept."""
    rng, nominal = np.random.default_rng(seed), board.converter
    true = probing.off_nominal(nominal, rng, L=0.15, C=0.2, r=0.3, v=0.02)
    true = true.replace(v_diode=nominal.v_diode)
    rated = [board.rated_currents] * rough
    plant = (RoughPlant if rough else Plant)(board.kind, true.parameters, *rated)
    duty, turn = nominal.equilibrium(board.reference).duty, round(board.time_scale / board.dt)
    for u in np.minimum(np.linspace(0, 3, 100 * turn), 1) * duty:
        plant.step(u, board.dt)
    u, y = probing.probe(duty, turn, 75, rng), []
    for each in u:
        y.append(board.lsb * round((plant.v_out + board.noise * rng.normal()) / board.lsb))
        plant.step(each, board.dt)
    observer = pbcobs.AdaptiveGPEBO(nominal, board.dt, pwm="center")
    observer.run(u, y)
    found, spread = observer.parameters, observer.standard_errors
    errors = {name: abs(x - getattr(true, name)) for name, x in found.items() if x < np.inf}
    return {name: error / spread[name] for name, error in errors.items()}, observer.identified


if __name__ == "__main__":
    for rough in (False, True):
        runs = [learned(board, seed, rough) for board in BOARDS.values() for seed in range(5)]
        scores = np.concatenate([[*each.values()] for each, _ in runs])
        print(
            f"{'rough' if rough else 'plain'}: {np.mean(scores < 2):.0%} within two standard "
            f"errors, the worst at {scores.max():.1f}; "
            f"{sum(kept for _, kept in runs)} of {len(runs)} learned"
        )

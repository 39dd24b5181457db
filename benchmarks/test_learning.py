"""AdaptiveGPEBO against an extended Kalman filter with the same unknowns, from v_out alone.

The load is unknown to both, so voltages give the products L·C and not the scale of the impedances.
Errors are RMS over four corners. Ours is untuned; the filter gets the best of 12 tunings, chosen
with the true states in hand.
"""

import itertools
import time

import numpy as np
import pytest

import pbcobs
from extended_kalman import VALUES, filter_of
from reference.trial.boards import BOARDS, CORNERS, Board
from reference.trial.plant import Plant
from reference.trial.rough import RoughPlant

CUK = dict(L1=10e-3, L2=10e-3, C1=22e-6, C2=22.9e-6, r_L1=1.7, r_L2=1.7, r_C2=0.1)
ON_TRIAL = {
    "buck": BOARDS["st_buck"],
    "cuk": Board("cuk", CUK | {"r_load": 20, "v_in": 12}, 10e-6, -12.0, (12, 12), 0.005, 0.005),
}
RADIANS, PROBE = 500, 0.02
TUNINGS = [*itertools.product((1e-6, 1e-5, 1e-4, 1e-3), (1e-6, 1e-4, 1e-2))]


def record(board, corner, rough, probe, load_step=1.0):
    """Return duties, samples and states. A load step comes after three quarters of the run."""
    values, radian = corner.apply(board.values), round(board.time_scale / board.dt)
    plant = (
        RoughPlant(board.kind, values, board.rated_currents) if rough else Plant(board.kind, values)
    )
    rng, duty = np.random.default_rng(0), board.converter.equilibrium(board.reference).duty
    for _ in range(100 * radian):
        plant.step(duty, board.dt)
    u = duty + probe * np.repeat(rng.choice([-1.0, 1.0], 2 * RADIANS), radian // 2)
    rows, period = [], plant.period()
    for k, each in enumerate(u.tolist()):
        rows.append((plant.v_out, *plant.z))
        plant.v_out = period(each, board.dt, values["r_load"] * load_step ** (k > 0.75 * len(u)))[0]
    rows = np.array(rows)
    y = board.lsb * np.round((rows[:, 0] + rng.normal(0, board.noise, len(u))) / board.lsb)
    return u, y, rows[:, [1, 4] if board.kind == "buck" else [1, 2, 3, 4]], values


def ours_for(board):
    rest = board.converter.equilibrium(board.reference).state
    observer = pbcobs.AdaptiveGPEBO(board.converter, board.dt, pwm="center", initial=rest)
    assert observer.parameters.keys() == {"r_load", *VALUES[board.kind]}

    def run(u, y):
        observer.reset()
        return observer.run(u, y), observer.parameters

    return run


def peer_for(board, tuning):
    rest = board.converter.equilibrium(board.reference).state
    return filter_of(board.kind, board.values, rest, board.dt, board.noise, *tuning)


def errors(run, records):
    """Return those of the worst L·C, the worst L or C, and the worst state in the second half."""
    found = []
    for u, y, states, true in records:
        estimates, values = run(u, y)
        ratios = {name: x / true[name] for name, x in values.items()}
        L, C = ([x for name, x in ratios.items() if name[0] == letter] for letter in "LC")
        late = (estimates - states)[len(u) // 2 :] / np.abs(states).max(axis=0)
        worst = np.abs(np.outer(L, C) - 1).max(), np.abs(np.array(L + C) - 1).max()
        found.append([*worst, np.sqrt(np.mean(late**2, axis=0)).max()])
    return np.nan_to_num(np.sqrt(np.mean(np.square(found), axis=0)), nan=np.inf)


@pytest.mark.parametrize("load_step", [1.0, 2.0], ids=["steady load", "load step"])
@pytest.mark.parametrize("rough", [False, True], ids=["plain", "rough"])
@pytest.mark.parametrize("kind", ON_TRIAL)
def test_errors(report, kind, rough, load_step):
    board = ON_TRIAL[kind]
    records = [record(board, corner, rough, PROBE, load_step) for corner in CORNERS[1:]]
    ours = errors(ours_for(board), records)
    peer = min((errors(peer_for(board, x), records) for x in TUNINGS), key=lambda found: found[2])
    row = f"{kind}, {'rough' if rough else 'plain'}{', load step' * (load_step != 1)}"
    for column, mine, theirs in zip(("L·C", "L or C", "state"), ours, peer, strict=True):
        report("learning: errors, ours / filter", row, column, f"{mine:.2%} / {theirs:.2%}")
    if not rough and load_step == 1:  # as stated, the products are off by 3 to 38 %
        assert max(ours[0], peer[0]) < 0.03


@pytest.mark.parametrize("probe", [PROBE, 0], ids=["probed", "quiet"])
@pytest.mark.parametrize("kind", ON_TRIAL)
def test_time(report, kind, probe):
    board = ON_TRIAL[kind]
    u, y, states, _ = record(board, CORNERS[1], False, probe)
    runs, times = (ours_for(board), peer_for(board, (1e-5, 1e-4))), np.empty((15, 2))
    for turn, k in np.ndindex(times.shape):  # in turns, so that a busy spell slows both
        start = time.thread_time()
        estimates, _ = runs[k](u, y)
        times[turn, k] = (time.thread_time() - start) / len(u)
        assert estimates[-1, -1] == pytest.approx(states[-1, -1], rel=0.01)
    ours, peer = times.min(axis=0)
    cells = {"ours": f"{ours * 1e9:,.0f} ns", "peer": f"{peer * 1e9:,.0f} ns"}
    for column, text in (cells | {"ratio": f"{peer / ours:.3g}×"}).items():
        report(
            "ratios", f"AdaptiveGPEBO, {kind}, {'probed' if probe else 'quiet'} / EKF", column, text
        )

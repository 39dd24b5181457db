"""Recovery and noise of three estimators after an untold load step, as a Markdown table.

All three get the same samples: the paper's Ćuk, regulated at −15 V and 10 µs with 20 mV of noise,
as its load steps from 20 to 30 Ω.
"""

import numpy as np
from scipy.linalg import expm

import pbcobs

DT, NOISE, STEP, END, RUNS = 10e-6, 0.02, 0.03, 0.07, 12
CUK = pbcobs.example("cuk")


def record(seed):
    """Return a closed-loop run and its step time, which moves through a window with the seed."""
    observer = pbcobs.TrackingGPEBO(CUK, DT, unknown="r_load")
    at = STEP + round(seed / RUNS * observer.window / DT) * DT
    controller, events = pbcobs.PIPBC(CUK, DT, -15), [pbcobs.Event(at, r_load=30)]
    run = pbcobs.simulate(
        CUK, controller, observer, duration=END, events=events, noise=NOISE, seed=seed
    )
    return run, at


def extended_kalman(u, y, drifts):
    """Run, for each drift at once, a filter whose fifth state is the load's conductance.

    The conductance is a random walk of `drift` times its nominal value in a second. The filter
    knows the noise exactly, and the rest of the model is exact.
    """
    model, g = CUK.replace(r_load=np.inf).model(), 1 / CUK.r_load
    (off, drive), (on, _) = model.dynamics(0), model.dynamics(1)
    x = np.tile([0, 0, 0, 0, g], (len(drifts), 1))
    P = np.tile(np.diag([1, 400, 1, 400, (g / 2) ** 2]), (len(drifts), 1, 1))
    estimates = np.empty((len(u), len(drifts), 4))
    for k, (duty, sample) in enumerate(zip(u, y, strict=True)):
        gain = P[:, 3] / (P[:, 3, 3:4] + NOISE**2)
        x = x + gain * (sample - x[:, 3:4])
        P = P - gain[:, :, None] * P[:, None, 3]
        estimates[k] = x[:, :4]
        M = np.zeros((len(drifts), 6, 6))
        M[:, :4, :4], M[:, :4, 5] = off + duty * (on - off), drive
        M[:, 3, 3], M[:, 3, 4] = -x[:, 4] / CUK.C2, -x[:, 3] / CUK.C2
        F = expm(M * DT)
        x[:, :4] = (F[:, :4, :4] @ x[:, :4, None])[..., 0] + F[:, :4, 5]
        P = F[:, :5, :5] @ P @ F[:, :5, :5].swapaxes(1, 2)
        P = (P + P.swapaxes(1, 2)) / 2
        P[:, 4, 4] += (g * drifts) ** 2 * DT
    return estimates.swapaxes(0, 1)


def score(run, at, estimates):
    """Return the ms until both currents stay within 1 %, and their RMS error in mA at the end."""
    error = (estimates - run.state)[:, [0, 2]]
    outside = np.flatnonzero((np.abs(error / run.state[-1, [0, 2]]) > 0.01).any(axis=1))
    recovery = (
        np.inf if outside[-1] == len(error) - 1 else 1e3 * max(run.t[outside[-1] + 1] - at, 0)
    )
    return recovery, 1e3 * np.sqrt(np.mean(error[-1500:] ** 2))


def main():
    drifts = np.array([0.01, 0.03, 0.1, 0.3])
    scores = {}
    for seed in range(RUNS):
        run, at = record(seed)
        u, y = run.duty, run.measurement
        estimates = {
            "`TrackingGPEBO`, untuned": run.estimate,
            "`GPEBO`, the paper's gains": pbcobs.GPEBO(CUK, DT, gamma=1e12, lam=5).run(u, y),
        }
        for drift, estimate in zip(drifts, extended_kalman(u, y, drifts), strict=True):
            estimates[f"Kalman with a load state, drift {drift:g}/√s"] = estimate
        for name, estimate in estimates.items():
            scores.setdefault(name, []).append(score(run, at, estimate))

    print(
        "| estimator | recovery, median | recovery, worst | steady error, RMS |\n|---|---|---|---|"
    )
    for name, rows in scores.items():
        recovery, noise = np.transpose(rows)
        times = [
            f"{t:.1f} ms" if t < np.inf else "never" for t in (np.median(recovery), recovery.max())
        ]
        print(f"| {name} | {times[0]} | {times[1]} | {np.sqrt(np.mean(noise**2)):.3g} mA |")


if __name__ == "__main__":
    main()

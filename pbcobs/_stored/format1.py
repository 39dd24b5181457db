"""From pickle format 1 to format 2.

Format 1 holds C structs by their field names: arrays at full length, and matrices as columns
that are padded to a multiple of four.
"""

from typing import Any

import numpy as np

State = dict[str, Any]

_DREM, _EMULATOR, _OUTPUT_GRADIENT, _FILTERED_GRADIENT, _KALMAN = range(5)  # 5 was tracking


def _observer(state: State) -> State:
    converter, dt, measure, pwm, initial = state["arguments"]
    n, m, seam = len(initial), converter.model().m, state["seam"]
    tuning = _tuning(state["tuning"], n)
    size = n + len(tuning.get("unknown", ()))
    return {
        "setting": dict(converter=converter, dt=dt, measure=measure, pwm=pwm, initial=initial),
        "tuning": tuning,
        "memory": _memory(state["memory"], n, m, size),
        "seam": seam and {"memory": _memory(seam[0], n, m, size), "time": seam[1], "row": seam[2]},
    }


def _tuning(old: State, n: int) -> State:
    kind = old["kind"]
    if kind == _DREM:
        return _pick(old, "gamma lam mu floor faded") | {"scale": np.array(old["scale"][:n])}
    if kind in (_OUTPUT_GRADIENT, _FILTERED_GRADIENT):
        return _pick(old, "gamma lam faded") | {"filtered": kind == _FILTERED_GRADIENT}
    if kind == _KALMAN:
        return _pick(old, "S variance density") | {"H0": _matrix(old["covariance"], n, n)}
    if kind == _EMULATOR:
        return {}
    windows = old["windows"]
    return _pick(windows, "early_floor joint_floor window fewest channel") | {
        "scale": np.array(old["scale"][:n]),
        "floor": old["floor"],
        "prior": np.array(windows["prior"][:n]),
        "unknown": tuple(("r_load", "v_in")[i] for i in windows["unknown"][: windows["q"]]),
        "nominal": np.array(windows["nominal"]),
        "unit": np.array(windows["unit"]),
        "initial_variance": windows["first_doubt"],
        "identified_variance": windows["precision"],
        "chi2": 1 / windows["credence"],
        "inflation": windows["fading"],
    }


def _memory(old: State, n: int, m: int, size: int) -> State:
    """Return every kind's memory; each observer takes its own names from it."""
    banks, tracker = old["bank"], old["tracker"]
    memory = {
        **_pick(old, "v_in interval drift converged_at steps blind keep weight faded"),
        **_pick(tracker, "anchored older age residual identified"),
        **{name: [bank[name] for bank in banks] for name in ("energy", "samples")},
        "windows_done": 3 * (old["converged_at"] >= 0),
        "discontinuous": False,
        "strikes": 0,
        "standing_in": False,
        "probation": 0,
        "refuted": 0.0,
        "switches": old["switches"][:m],
        "covariance": _matrix(old["covariance"], n, n),
        "theta": banks[0]["theta"][:n],
        "learned": banks[0]["learned"],
        "estimate": tracker["estimate"][:n],
        "port": tracker["port"][:n],
        "parameters": tracker["parameter"],
        "prior_mean": tracker["remembered"],
        "prior_variance": tracker["doubt"],
        "noise_variance": tracker["quiet"],
    }
    for suffix, bank in (("", banks[0]), ("_0", banks[0]), ("_1", banks[1])):
        memory[f"xi{suffix}"], memory[f"Y{suffix}"] = bank["xi"][:n], bank["Y"][:size]
        memory[f"Phi{suffix}"] = _matrix(bank["Phi"], n, size)
        memory[f"Omega{suffix}"] = _matrix(bank["Omega"], size, size)
    return memory


def _pi(state: State) -> State:
    arguments, memory = state["arguments"], state["memory"]
    kept = {"reference": arguments["reference"], "integral": memory["integral"][:1]}
    return {"arguments": arguments, "memory": kept | {"duty": memory["duty"]}}


def _pipbc(state: State) -> State:
    converter, dt, kp, ki, limits = state["arguments"]
    target, n, m = state["target"], len(state["ahead"]), len(kp)
    arguments = dict(converter=converter, dt=dt, kp=kp, ki=ki, limits=limits)
    return {
        "arguments": arguments | {"reference": target["reference"]},
        "following": state["following"],
        "warned": state["conduction"][1],
        "memory": {
            **target,
            "state": target["state"][:n],
            "duty": target["duty"][:m],
            "ahead": state["ahead"],
            "integral": state["memory"]["integral"][:m],
        },
    }


def _regulator(state: State) -> State:
    loop, model = state["loop"], state["observer"].converter.model()
    memory = {**loop, "estimate": loop["estimate"][: model.n], "duty": loop["duty"][: model.m]}
    return _pick(state, "controller observer delay") | {"memory": memory | {"measuring": False}}


def _pick(state: State, names: str) -> State:
    return {name: state[name] for name in names.split()}


def _matrix(flat: list[float], rows: int, columns: int) -> Any:
    padded = (rows + 3) // 4 * 4
    return np.array(flat[: columns * padded]).reshape(columns, padded)[:, :rows].T


MIGRATIONS = {"observer": _observer, "PI": _pi, "PIPBC": _pipbc, "regulator": _regulator}

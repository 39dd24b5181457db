import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import pbcobs
from pbcobs import _progress

pd = pytest.importorskip("pandas")

CUK = pbcobs.example("cuk")
LOOP = CUK, pbcobs.PIPBC(CUK, 1e-5, -15), pbcobs.TrackingGPEBO(CUK, 1e-5, unknown="r_load")


def study(**changes):
    arguments = {
        "grid": {"kp": [0.003, 0.1], "noise": [0, 0.02]},
        "tolerances": {"L1": 0.1, "C2": 0.2},
    }
    return pd.DataFrame(
        pbcobs.sweep(*LOOP, **{"duration": 0.03, "runs": 10, "seed": 7, **arguments, **changes})
    )


def test_each_row_can_be_reproduced_by_simulate():
    table = study()
    assert table.groupby(["kp", "noise"]).size().tolist() == [10] * 4
    assert 0.07 < np.abs(table.L1 / CUK.L1 - 1).max() <= 0.1
    row = next(table.tail(1).itertuples())
    controller = pbcobs.PIPBC(CUK, 1e-5, -15, kp=row.kp, ki=LOOP[1].ki)
    plant = CUK.replace(L1=row.L1, C2=row.C2)
    run = pbcobs.simulate(plant, controller, LOOP[2], duration=0.03, noise=row.noise, seed=row.seed)
    assert row.settling_time == run.settling_time()
    assert row.overshoot == pytest.approx(run["v_out"].min() / -15 - 1)
    assert row.steady_error == pytest.approx(np.abs(run["v_out"][-300:] / -15 - 1).max())
    # Noise reaches the output only through the samples.
    quiet, noisy = table.groupby("noise").steady_error.median()
    assert 2 * quiet < noisy < 0.01


def test_threads_and_processes_give_the_same_table():
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(1), ThreadPoolExecutor(7), ProcessPoolExecutor(2, spawn)):
        with pool:
            pd.testing.assert_frame_equal(study(executor=pool), study(), check_exact=True)
    assert not study(seed=8).equals(study())


@pytest.mark.filterwarnings("ignore")  # Dask's own, about its sockets
def test_a_bare_dask_client_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        n_workers=1,
        dashboard_address="127.0.0.1:0",
    ) as client:
        table = study(executor=client, runs=1)
        assert client.status == "running"
    pd.testing.assert_frame_equal(table, study(runs=1), check_exact=True)


@pytest.mark.filterwarnings("ignore")  # Dask's own, about its sockets
def test_a_local_dask_cluster_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        pd.testing.assert_frame_equal(
            study(executor=client.get_executor()), study(), check_exact=True
        )


def test_a_case_that_fails_is_a_row():
    table = study(grid={"reference": [-10, -20], "r_load": [20, -1]}, runs=1)
    assert table.settling_time.notna().tolist() == [True, False, False, False]
    assert [bool(error) for error in table.error] == [False, True, True, True]
    assert "unreachable" in table.error[2]


def test_discontinuous_conduction_is_a_column():
    buck = pbcobs.example("buck")
    table = pbcobs.sweep(
        buck, pbcobs.PIPBC(buck, 1e-5, 12), duration=1e-3, grid={"r_load": [6, 600]}
    )
    assert table["discontinuous"].tolist() == [False, True]


def test_progress_is_shown_once_it_takes_long(capsys, monkeypatch):
    study(runs=1)
    assert capsys.readouterr().err == ""
    seconds = iter(range(0, 10**6, 10))
    monkeypatch.setattr(_progress, "monotonic", lambda: next(seconds))
    study(runs=1)
    assert "4 of 4 cases" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"grid": {"l1": [1]}}, "did you mean 'L1'"), ({"tolerances": {"L1": 10}}, "share"),
     ({"grid": {"L1": []}}, "has 0"), ({"runs": 10**8}, "cases"),
     ({"tolerances": {"r_on": 0.1}}, "is zero"), ({"dellay": 1}, "dellay")],
)  # fmt: skip
def test_a_bad_study_is_refused_at_once(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study(**changes)

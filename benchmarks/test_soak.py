import tracemalloc

import numpy as np

import pbcobs


def test_a_hundred_million_steps_of_load_steps_noise_and_dropouts(benchmark):
    cuk, dt, loads = pbcobs.example("cuk"), 10e-6, np.random.default_rng(0).uniform(16, 60, 1000)
    events = [pbcobs.Event(float(second), r_load=load) for second, load in enumerate(loads)]
    loop = cuk, pbcobs.PIPBC(cuk, dt, -15), pbcobs.TrackingGPEBO(cuk, dt, unknown="r_load")
    stress = {"events": events, "noise": 0.02, "dropout": 0.05, "seed": 0}

    tracemalloc.start()
    run = benchmark.pedantic(pbcobs.simulate, loop, {"duration": 1000, "every": 2000, **stress})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert np.isfinite(run.estimate).all()
    # Every row from 20 ms after each step on.
    assert np.abs(run["v_out"].reshape(1000, 50)[:, 1:] / -15 - 1).max() < 0.01
    assert np.abs(run.parameters["r_load"].reshape(1000, 50)[:, -1] / loads - 1).max() < 0.01
    assert peak < 40e6  # the rows kept and a model for each load; a byte a step would be 100 MB

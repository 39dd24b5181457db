import numpy as np

import pbcobs


def test_run(benchmark):
    cuk = pbcobs.example("cuk")
    run = pbcobs.simulate(cuk, pbcobs.PIPBC(cuk, 10e-6, -15), duration=0.5, initial=[1, 15, -1, -9])
    estimates = benchmark(lambda: pbcobs.GPEBO(cuk, 10e-6).run(run.duty, run["v_out"]))
    np.testing.assert_allclose(estimates[500:], run.state[500:], rtol=1e-8)

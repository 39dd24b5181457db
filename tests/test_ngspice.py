import numpy as np
import pytest

import pbcobs
from reference.circuits import relative_error
from reference.spice import capture, needs_ngspice

DT = 20e-6


@needs_ngspice
@pytest.mark.parametrize("pwm", ["trailing", "leading", "center"])
def test_states_from_v_out_alone(name, lossy, pwm, tmp_path):
    esr = "r_C" if "r_C" in lossy.parameters else "r_C2"
    converter = lossy.replace(**{esr: 1.0 if name == "cuk" else 0.2})
    t = np.arange(400) * DT
    u = 0.55 + 0.03 * np.sin(900 * t)
    start = converter.steady_state(0.53).state
    rows = np.loadtxt(capture(tmp_path, name, converter.parameters, start, u, DT, pwm), skiprows=1)
    *states, v_out, _ = (np.interp(t, rows[:, 0], column) for column in rows.T[1:])

    def error(cls, believed=converter, **arguments):
        observer = cls(believed, DT, **arguments)
        estimates = observer.run(u, v_out)
        return relative_error(estimates, np.transpose(states))[t >= observer.converged_at].max()

    assert error(pbcobs.GPEBO, pwm=pwm) < 1e-3
    assert error(pbcobs.TrackingGPEBO, pwm=pwm) < 1e-3
    # The comparison is sharp enough to see the ESR and the diodes' drop.
    assert error(pbcobs.TrackingGPEBO, converter.replace(**{esr: 0}), pwm=pwm) > 1e-3
    assert error(pbcobs.TrackingGPEBO, converter.replace(v_diode=0), pwm=pwm) > 1e-3

import numpy as np
import pytest

import pbcobs

ROWS = 10**6
FORMS = {
    "commas": lambda text: text,
    "semicolons, decimal commas, CRLF": lambda t: (
        t.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    ),
    "spaces": lambda text: text.replace(",", "  "),
    "empty cells": lambda text: text.replace(",0.5000,", ",,"),
    "quotes and empty rows": lambda text: text.replace(",0.5000,", ',"0.5",').replace(
        "99\n", "99\n\n"
    ),
}


@pytest.fixture(scope="module")
def text():
    rows = np.column_stack([np.arange(ROWS) * 1e-7, *np.random.default_rng(0).random((3, ROWS))])
    return "t,a,b,c\n" + "".join(
        "{:.7e},{:.4f},{:.4f},{:.4f}\n".format(*row) for row in rows.tolist()
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_million_rows(timed, report, tmp_path, text, form):
    (tmp_path / "capture.csv").write_bytes(FORMS[form](text).encode())
    recording, seconds = timed(lambda: pbcobs.read_recording(tmp_path / "capture.csv"), rounds=2)
    assert len(recording) == ROWS
    assert np.nanmean(recording["c"]) == pytest.approx(0.5, abs=0.01)
    report("read_recording, a million rows of four columns", form, "time", f"{seconds:.2f} s")

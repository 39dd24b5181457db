"""What the exported header tells a firmware's author, and the macros that it keeps."""

import re

import pytest

import pbcobs

BUCK, DT = pbcobs.example("buck"), 10e-6


def header_of(exported, folder):
    pbcobs.export_c(exported, folder)
    return (folder / "pbc.h").read_text(encoding="utf-8")


@pytest.mark.parametrize("protection", [False, True])
@pytest.mark.parametrize("designed", [False, True])
def test_it_says_whether_a_step_may_interrupt_a_new_reference(tmp_path, designed, protection):
    if designed:
        regulator = pbcobs.design(BUCK, DT, 12, protection=protection)
    else:
        loop = pbcobs.PIPBC(BUCK, DT, 12), pbcobs.TrackingGPEBO(BUCK, DT, unknown="r_load")
        regulator = pbcobs.Regulator(*loop, protection=protection)
    comment = header_of(regulator, tmp_path).split("bool pbc_set_reference(")[0].split("/*")[-1]
    source = (tmp_path / "pbc.c").read_text(encoding="utf-8")
    body = source.split("bool pbc_set_reference(")[1].split("\n}")[0]
    assert ("stores one number" in comment) == ("reference = volts;" in body)
    assert ("must not interrupt" in comment) == (not designed and not protection)


def test_an_observer_alone_keeps_the_released_switches_of_a_law(tmp_path):
    off = re.findall(r"#define PBC_(\w+) 0$", header_of(pbcobs.GPEBO(BUCK, DT), tmp_path), re.M)
    assert {"REGULATOR", "PROTECTED", "STANDS_IN", "BY_RULE", "COUPLED", "HAS_OTHERS"} <= {*off}

"""The bridge from Python to the kernel's structs."""

import copy
import gc
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs._kernel import kernel, structs

HEADERS = "designed/kernel", "learning/kernel", "passivity/kernel", "loops/memory"
STRUCTS = ["design", "pbc_observer", "pbc_compensator", "adaptive", "pbc_learner", "passivity"]
STRUCTS += ["pbc_passivity", "protection", "pbc_supervisor", "shared_steady", "pbc_pi"]
STRUCTS += ["pbc_target", "observer_memory", "regulator_memory"]


@pytest.fixture(scope="module")
def regulator():
    buck = pbcobs.example("buck")
    return pbcobs.design(buck, 1e-5, 12, tolerances={}, protection=True)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_every_member_is_where_the_compiler_puts_it(tmp_path):
    lines = [f'#include "{x}.h"' for x in HEADERS]
    for name in STRUCTS:
        layout = structs.struct(name)
        claims = [f"sizeof({name}) == {layout.itemsize}"]
        claims += [f"offsetof({name}, {x}) == {at}" for x, (_, at) in layout.fields.items()]
        lines += [f'_Static_assert({claim}, "");' for claim in claims]
    (tmp_path / "a.c").write_text("\n".join(lines))
    flags = ["-fsyntax-only", "-DCYTHON_INLINE=inline", f"-I{Path(structs.__file__).parent}"]
    subprocess.run(["cc", *flags, "a.c"], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda d: d.pop("leak"),
        lambda d: d.update(output=1),
        lambda d: d.update(low=np.nan),
        lambda d: d.update(smoothing=2.0),
        lambda d: d.update(map=d["map"][:, 1:]),
        lambda d: d.update(map=np.zeros((2, 5, 9))),
        lambda d: d.update(map=np.zeros((17, 20, 2))),
        lambda d: d.update(sensor=np.zeros((9, 5, 2))),
        lambda d: d.update(limits=d["limits"] * 5),
        lambda d: d["schedule"].update(state=d["schedule"]["state"][:, :1]),
    ],
)
def test_a_damaged_design_is_refused(regulator, damage):
    make, arguments, state = regulator.controller.__reduce__()
    state = copy.deepcopy(state)
    damage(state["blueprint"]["design"])
    with pytest.raises(ValueError, match="design"):
        make(*arguments).__setstate__(state)


def test_a_copy_has_a_memory_of_its_own_which_its_views_keep_alive(regulator):
    before, twin = pickle.dumps(regulator), copy.copy(regulator)
    views = kernel.live_memory(twin.controller)
    duties = [twin.step(1.0, 24.0) for _ in range(100)]
    assert pickle.dumps(regulator) == before
    del twin
    gc.collect()
    assert views["duty"] == duties[-1]
    assert views["supervisor.enabled"] == 1


def test_a_design_opens_under_the_name_of_its_first_class():
    stored = b"\x80\x02cpbcobs._kernel.records\nSoftStart\n)\x81}X\x04\0\0\0rateK\x02sb."
    assert pickle.loads(stored).rate == 2

"""Stored knowledge: what passes between Python and C, and what both refuse."""

import ctypes
import itertools
import json
import zlib
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from reference import fixtures
from reference.firmware import Host, macros, needs_cc

pytestmark = needs_cc

STORED = Path(__file__).parents[1] / "stored"
OLD, SEALED = (
    fixtures.unpacked(json.loads((STORED / name).read_text())["knowledge"]["pickle"])
    for name in ("1.2.0.json", "1.3.0.json")
)
PASSAGES = {
    "as it is": list,
    "float32": np.float32,
    "JSON": lambda numbers: json.loads(json.dumps(numbers)),
    "9 digits into float32": lambda numbers: np.float32([f"{x:.9g}" for x in numbers]),
} | {
    f"{n} digits": lambda numbers, n=n: [json.loads(f"{x:.{n}g}") for x in numbers]
    for n in range(9, 18)
}


def new_observer(**changes):
    boost = pbcobs.topology("boost", **fixtures.BOOST | changes)
    return pbcobs.AdaptiveGPEBO(boost, fixtures.DT, window=200 * fixtures.DT)


def resaved(numbers, **changes):
    observer = new_observer(**changes)
    observer.knowledge = numbers
    return observer.knowledge


@pytest.fixture(scope="module", params=[np.float32, np.float64])
def c(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    pbcobs.export_c(new_observer(), folder, dtype=request.param.__name__)
    assert macros(folder)["KNOWLEDGE"] == len(OLD)
    return Host(folder, request.param, "-O2", "-ffast-math")


def restores(c, numbers):
    with np.errstate(invalid="ignore"):
        array = np.array(numbers, c.dtype)  # not number by number, which would change a NaN's bits
    c.library.pbc_restore.restype = ctypes.c_bool
    return c.library.pbc_restore(c.state, array.ctypes)


def assert_refused(c, arrays):
    observer, c = new_observer(), c.another()
    before = bytes(c.state)
    for numbers in arrays:
        assert not restores(c, numbers)
        with pytest.raises(ValueError, match="damaged"):
            observer.knowledge = numbers
    assert bytes(c.state) == before
    assert not observer.identified


def test_what_was_stored_with_a_seal_is_restored(c):
    assert restores(c.another(), SEALED)
    assert resaved(SEALED) == SEALED


def test_the_format_is_as_the_manual_says():
    single = np.array(OLD[1:], "<f4")
    checksum = zlib.crc32(single.tobytes(), int(OLD[0])) % 2**23
    assert resaved(OLD) == [-(2**25 + 4 * checksum) - 6 * 2**-27, *single.tolist()]


@pytest.mark.parametrize("small", [None, -0.0, 1e-42], ids=["as stored", "-0", "subnormal"])
def test_both_formats_pass_every_way(c, small):
    old = OLD if small is None else [OLD[0], small, *OLD[2:]]
    new = resaved(old)
    for numbers in [old, np.float32(old), *(passage(new) for passage in PASSAGES.values())]:
        fresh = c.another()
        assert restores(fresh, numbers)
        saved = fresh.saved(len(OLD))
        assert np.array(saved, c.dtype).tobytes() == np.array(new, c.dtype).tobytes()
        assert resaved(numbers) == resaved(saved) == new


@pytest.mark.parametrize("first", [OLD[1], 0.0])
def test_every_flipped_bit_is_refused(c, first):
    good = np.array(resaved([OLD[0], first, *OLD[2:]]), c.dtype)
    flips = np.packbits(np.eye(8 * good.nbytes, dtype=bool), axis=1)
    assert_refused(c, (good.view(np.uint8) ^ flips).view(c.dtype))


def test_the_checksum_sees_every_bit_of_a_far_larger_design():
    """A CRC is linear, so a bit's effect depends only on its distance from the end."""
    for bit in range(8):
        flipped, plain = zlib.crc32(bytes([1 << bit])), zlib.crc32(b"\0")
        for _ in range(4 * 1000):
            assert (flipped ^ plain) % 2**23
            flipped, plain = zlib.crc32(b"\0", flipped), zlib.crc32(b"\0", plain)


def test_swapped_zeroed_and_missing_numbers_are_refused(c):
    good, places = np.array(resaved(OLD)), np.arange(len(OLD))
    bad = [np.where(places == j, 0, good) for j in places]
    bad += [np.where(places >= j, erased, good) for j in places for erased in (0, np.nan)]
    for i, j in itertools.combinations(places, 2):
        bad.append(swapped := good.copy())
        swapped[[i, j]] = good[[j, i]]
    assert_refused(c, [numbers for numbers in bad if (numbers != good).any()])
    observer = new_observer()
    for j in places:
        with pytest.raises(ValueError, match=f"cut short.* has {j} numbers"):
            observer.knowledge = good[:j]


def test_a_flipped_bit_in_the_old_signature_is_refused(c):
    old = np.array(OLD, c.dtype)
    flips = np.packbits(np.eye(8 * old.itemsize, 8 * old.nbytes, dtype=bool), axis=1)
    assert_refused(c, (old.view(np.uint8) ^ flips).view(c.dtype))


def test_another_design_of_the_same_size_refuses_both_formats():
    for numbers in OLD, resaved(OLD):
        with pytest.raises(ValueError, match="another design: its checksum"):
            resaved(numbers, L=1.01 * fixtures.BOOST["L"])

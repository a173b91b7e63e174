"""Building, saving, reading and caching lookup tables of logical operators."""

import io
import os

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.families import PAPER_CODES
from chameleon_cli.codes.loader import load_code
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.lut.cache import cache_path, obtain_lut
from chameleon_cli.lut.reader import parse_lut, read_lut, unseal
from chameleon_cli.lut.writer import lut_to_bytes, seal
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError
from tests.helpers import HAMMING, ROOT, brute_operators, finish, many_logicals_code, product_code, table_rows

# From an independent enumeration. The paper gives the totals 2,497 (surface:7) and 4,078 (color:7).
COUNTS = {
    "surface:3": {3: 8, 5: 5},
    "surface:5": {5: 52, 7: 191},
    "surface:7": {7: 296, 9: 2201},
    "surface:9": {9: 1556, 11: 17747},
    "surface:11": {11: 7768, 13: 119929},
    "color:3": {3: 7},
    "color:5": {5: 36, 7: 75},
    "color:7": {7: 140, 9: 686, 11: 3252},
    "color:9": {9: 464, 11: 3678},
    "bb18": {4: 45, 6: 285},
    "bb36": {6: 96, 8: 900},
    "bb72": {6: 84, 8: 990, 10: 13248, 12: 127020},
    "bb90": {10: 558, 12: 10290},
    "bb108": {10: 54, 12: 3132},
    "bb144": {12: 1884, 14: 19728},
}


def as_set(rows):
    return {tuple(row) for row in rows.tolist()}


@pytest.mark.parametrize("name", COUNTS)
def test_operator_counts_match_an_independent_enumeration(name):
    assert build_lut(load_code(name), max_weight=max(COUNTS[name])).counts == {
        "x": COUNTS[name],
        "z": COUNTS[name],
    }


@given(st.integers(0, 10**6), st.integers(0, 6))
def test_enumeration_equals_brute_force_on_random_codes(seed, excess):
    generator = np.random.default_rng(seed)
    code = product_code(generator.integers(2, size=(2, 3)), generator.integers(2, size=(2, 3)))
    cutoff = max(brute_operators(code, kind, code.n).sum(axis=1).min() for kind in "xz") + excess
    lut = build_lut(code, max_weight=int(cutoff))
    for kind in "xz":
        assert as_set(table_rows(lut, kind)) == as_set(brute_operators(code, kind, cutoff))


def test_translation_symmetry_changes_nothing():
    code = load_code("bb36")
    bare = CssCode(name="bare", n=36, x_checks=code.x_checks, z_checks=code.z_checks)
    assert build_lut(code, max_weight=10).digest == build_lut(bare, max_weight=10).digest


def test_each_class_has_its_own_default_cutoff():
    repetition = CssCode(name="repetition", n=9, x_checks=(), z_checks=tuple((q, q + 1) for q in range(8)))
    assert build_lut(repetition).counts == {"x": {9: 1}, "z": {1: 9, 3: 84}}


@pytest.mark.parametrize(
    "make", [lambda: load_code("bb36"), lambda: product_code(HAMMING, HAMMING), many_logicals_code]
)
def test_sampling_finds_true_operators_and_the_lightest(make):
    code = make()
    cutoff = 2 if code.k > 64 else None
    exact, sampled = (
        build_lut(code, max_weight=cutoff, method=method, trials=300) for method in ("exact", "sampled")
    )
    assert exact.complete and not parse_lut(lut_to_bytes(sampled)).complete
    for kind in "xz":
        assert as_set(table_rows(sampled, kind)) <= as_set(table_rows(exact, kind))
        assert sampled.counts[kind][exact.code.distance] == exact.counts[kind][exact.code.distance]


@pytest.mark.parametrize("name", PAPER_CODES)
def test_shipped_tables_are_current(name):
    shipped, fresh = read_lut(ROOT / "luts" / f"{name.replace(':', '')}.h5"), build_lut(load_code(name))
    assert (shipped.digest, shipped.code) == (fresh.digest, fresh.code)


def test_same_bytes_on_any_number_of_cores(chameleon, tmp_path):
    document = chameleon.json("build-lut", "surface:7", "-o", "all.h5")
    assert document["operators"]["z"] == {"7": 296, "9": 2201} and document["complete"] is True
    one_core = {min(os.sched_getaffinity(0))}
    assert (
        finish(
            "build-lut", "surface:7", "-o", "one.h5", preexec_fn=lambda: os.sched_setaffinity(0, one_core)
        )[0]
        == 0
    )
    assert (tmp_path / "all.h5").read_bytes() == (tmp_path / "one.h5").read_bytes()
    with h5py.File(tmp_path / "all.h5") as file:
        assert file["x/9"].compression == "gzip" and file["x/9"].fletcher32


SMALL_LUT_FILE = (ROOT / "luts" / "surface3.h5").read_bytes()


@given(st.integers(0, len(SMALL_LUT_FILE) - 1), st.integers(0, 7), st.booleans())
def test_any_damage_is_refused(position, bit, truncate):
    damaged = bytearray(SMALL_LUT_FILE)
    damaged[position] ^= 1 << bit
    with pytest.raises(ChameleonError):
        parse_lut(SMALL_LUT_FILE[:position] if truncate else bytes(damaged))


def replace_dataset(file, **options):
    del file["x/3"]
    file.create_dataset("x/3", **options)


def link(file, target):
    del file["x"]
    file["x"] = target


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda file: link(file, h5py.ExternalLink("other.h5", "/x")), "links are never followed"),
        (lambda file: link(file, h5py.SoftLink("/z")), "links are never followed"),
        (
            lambda file: replace_dataset(file, shape=(8, 3), dtype="<u2", external=[("other.bin", 0, 48)]),
            "external",
        ),
        (lambda file: replace_dataset(file, shape=(10**12, 3), dtype="<u2", chunks=(10, 3)), "limit"),
        (lambda file: replace_dataset(file, data=np.array([[0, 1, 2]], "<u2")), "not a logical operator"),
        (lambda file: replace_dataset(file, data=np.array([[0, 3, 6]] * 2, "<u2")), "repeats"),
        (lambda file: replace_dataset(file, data=np.array([[0, 3, 60]], "<u2")), "not a list of supports"),
        (lambda file: file.attrs.update(version=2), "version 2"),
        (lambda file: file.attrs.update(fingerprint=np.bytes_("0")), "disagree"),
    ],
)
def test_a_crafted_file_with_a_good_checksum_is_refused(edit, cause):
    stream = io.BytesIO(unseal(SMALL_LUT_FILE))
    with h5py.File(stream, "r+") as file:
        edit(file)
    with pytest.raises(ChameleonError, match=cause):
        parse_lut(seal(stream.getvalue()))


def test_a_table_for_another_code_is_refused(chameleon):
    assert "another code" in chameleon.refuses(
        "compile", "xyz:10", "--code", "color:3", "--lut", ROOT / "luts/surface3.h5", "-o", "f.json"
    )


@pytest.mark.parametrize(
    ("code", "weight", "advice"),
    [("bb72", 30, "--method sampled"), ("surface:5", 3, "use 5 or more"), ("bb144", 100, "limit of 64")],
)
def test_impossible_cutoffs_are_refused(chameleon, tmp_path, code, weight, advice):
    assert advice in chameleon.refuses("build-lut", code, "--max-weight", weight, "-o", "t.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["surface:7", "bb72"])
def test_the_operator_limit_stops_a_search(monkeypatch, name):
    monkeypatch.setattr(limits, "OPERATORS", 2000)
    with pytest.raises(ChameleonError, match=r"limit of 2,000"):
        build_lut(load_code(name))


def test_the_cache_is_filled_reused_and_repaired():
    code = load_code("color:9")
    digest, path = obtain_lut(code).digest, cache_path(code, None)
    content, inode = path.read_bytes(), path.stat().st_ino
    assert obtain_lut(code).digest == digest and path.stat().st_ino == inode
    path.write_bytes(content[:1000])
    assert obtain_lut(code).digest == digest and path.read_bytes() == content


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("color:21", {}),
        ("surface:25", {}),
        ("bb144", {"max_weight": 24}),
        ("bb:12,12:x^3+y^2+y^7:y^3+x+x^2", {}),
    ],
)
def test_a_table_out_of_reach_is_refused_after_a_small_part_of_the_work(spec, options, monkeypatch):
    from chameleon_cli.lut import exact

    enumerators = []
    monkeypatch.setattr(exact.limits, "ENUMERATION_STEPS", 200_000_000)
    monkeypatch.setattr(
        exact,
        "Enumerator",
        lambda *given, kind=exact.Enumerator: enumerators.append(kind(*given)) or enumerators[-1],
    )
    with pytest.raises(ChameleonError, match=r"out of reach.*would pass"):
        build_lut(load_code(spec), **options)
    assert sum(sum(each._steps.values()) for each in enumerators) < 40_000_000

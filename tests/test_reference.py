"""Checks against outside reference data, which is not part of the project. Skipped where it is absent."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import stim
from scipy.stats import binomtest

import chameleon_cli as api
from chameleon_cli.codes.loader import load_code
from tests.helpers import REFERENCE, random_rates, write_table

SCORES = REFERENCE / "reference" / "scores.csv"
ROWS = list(csv.DictReader(SCORES.read_text().splitlines())) if SCORES.exists() else []
pytestmark = pytest.mark.skipif(not ROWS, reason="no reference data")


@pytest.mark.parametrize("row", ROWS, ids=[row["map"] for row in ROWS])
def test_reference_scores(chameleon, row):
    code, rates = (
        REFERENCE / "reference/codes" / f"{row['code']}.json",
        REFERENCE / "reference/maps" / f"{row['map']}.csv",
    )
    built_in = row["code"] if row["code"].startswith("bb") else f"{row['code'][:-1]}:{row['code'][-1]}"
    assert load_code(str(code)).checks == load_code(built_in).checks
    score = chameleon.json(
        "compile", rates, "--code", code, "--margin", 0, "--max-weight", row["max_weight"], "-o", "f.json"
    )["score"]
    assert [score[key] for key in ("undeformed_x", "undeformed_z")] == pytest.approx(
        [float(row["undeformed_x"]), float(row["undeformed_z"])], rel=1e-7
    )
    worst = max(score["x"], score["z"])
    assert (
        score["lower_bound"]
        <= worst
        <= min(float(row["published"]) * (1 + 1e-7), float(row["best_known"]) * 1.002)
    )
    assert score["lower_bound"] <= float(row["best_known"]) * (1 + 1e-7)
    assert "xyz" in row["map"] or score["gap"] <= 0.05


@pytest.mark.parametrize(
    ("name", "qubits", "layout"),
    [
        ("ibm_2019_vigo.csv", 5, "heavy-hex"),
        ("ibm_2021_armonk.csv", 1, "none"),
        ("ibm_2021_melbourne.csv", 15, "square lattice"),
        ("ibm_2026_berlin.csv", 120, "square lattice"),
        ("ibm_2026_fez.csv", 156, "heavy-hex"),
        ("braket_iqm_garnet_2025.json", 20, "square lattice"),
        ("braket_rigetti_2026.json", 107, "square lattice"),
        ("braket_iqm_emerald_2025.json", 54, "square lattice"),
        ("braket_ionq_forte.json", 36, "fully connected"),
        ("braket_rigetti_provider_m2.json", 80, "not a square lattice"),
        ("rigetti_qcs_aspen_m3.json", 80, "not a square lattice"),
    ],
)
def test_real_vendor_files(chameleon, name, qubits, layout):
    device = chameleon.json("inspect", REFERENCE / "calibration-files" / name, "--idle-ns", 1000)
    assert (len(device["qubits"]) + len(device["excluded"]), device["layout"]) == (qubits, layout)


def test_the_untouched_berlin_download_compiles(chameleon):
    chameleon(
        "compile", REFERENCE / "calibration-files/ibm_2026_berlin.csv", "--code", "surface:3", "-o", "f.json"
    )
    assert len(json.loads(Path("f.json").read_text())["ancillas"]) == 8


@pytest.mark.parametrize(
    ("name", "chip"),
    [
        *((name, "willow") for name in ("surface5", "sycamore3", "superdense3", "superdense5", "midout5")),
        ("heavyhex3", None),
    ],
)
def test_real_circuits_keep_their_detectors_and_lose_nothing(name, chip, tmp_path):
    paths = sorted((REFERENCE / "circuits").glob(f"{name}-?.stim"))
    original = stim.Circuit.from_file(paths[-1])
    chip = chip or write_table(tmp_path / "rates.csv", random_rates(original.num_qubits, 0, 0.001))
    frame = api.compile(chip, circuit=paths)
    framed = api.to_stim(frame, basis="z", noiseless=True)
    assert (framed.num_measurements, framed.num_detectors) == (
        original.num_measurements,
        original.num_detectors,
    )
    assert not framed.compile_detector_sampler().sample(20, append_observables=True).any()
    assert not api.validate(frame, max_shots=40_000, workers=1, type_a="off").harm_shown


def ours_and_theirs(name, code, **options):
    rows = csv.DictReader((REFERENCE / "paper-maps/counts.csv").read_text().splitlines())
    theirs = next(row for row in rows if (row["map"], row["policy"]) == (name, "css"))
    frame = api.compile(
        REFERENCE / "paper-maps" / f"{name}.csv", code=REFERENCE / code if "/" in code else code, method="css"
    )
    return api.validate(frame, against="none", measure_flip=0.01, workers=1, **options).results[0], theirs


def test_the_quick_decoders_type_a_rate_is_a_little_above_the_authors():
    ours, theirs = ours_and_theirs("bb18-willow-1", "bb18", max_shots=200_000)
    for kind in "xz":
        their_rate = int(theirs[f"{kind}_type_a"]) / int(theirs[f"{kind}_shots"])
        assert 1 < getattr(ours, kind).type_a.errors / 200_000 / their_rate < 1.5


@pytest.mark.parametrize(
    ("name", "code", "options"),
    [
        ("surface7-willow-0", "surface:7", {"max_shots": 400_000}),
        ("color7-berlin-0", "paper-maps/color7.json", {"max_shots": 300_000, "type_a": "joint"}),
    ],
)
def test_counts_match_the_authors_on_their_own_maps(name, code, options):
    ours, theirs = ours_and_theirs(name, code, **options)
    for kind in "xz":
        result, shots = getattr(ours, kind), int(theirs[f"{kind}_shots"])
        for count, key in ((result.type_a.errors, "type_a"), (result.errors, "errors")):
            share = result.shots / (result.shots + shots)
            assert binomtest(count, count + int(theirs[f"{kind}_{key}"]), share).pvalue > 0.002


@pytest.mark.parametrize("code", ["surface:7", "color:7", "bb18", "bb36", "bb72"])
def test_the_authors_thirty_device_maps_come_back_to_six_digits(code):
    for chip, seed in itertools.product(("berlin", "miami", "willow"), (0, 1)):
        path = REFERENCE / "paper-maps" / f"{code.replace(':', '')}-{chip}-{seed}.csv"
        frame = api.compile(f"paper-{chip}", code=code, resample=0.01, seed=seed, method="css")
        assert frame.rates == pytest.approx(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], rel=6e-6)
    assert (
        api.validate(frame, against="none", max_shots=16, workers=1).to_dict()["noise"]["measure_flip"]
        == 0.01
    )

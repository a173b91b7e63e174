"""Checks against outside reference data, which is not part of the project. Skipped where it is absent."""

import csv
import json
import os
from pathlib import Path

import pytest

from chameleon_cli.codes.load import load_code
from tests.helpers import ROOT

DATA = Path(os.environ.get("CHAMELEON_REFERENCE", ROOT.parent / "shared"))
SCORES = DATA / "reference" / "scores.csv"
ROWS = list(csv.DictReader(SCORES.read_text().splitlines())) if SCORES.exists() else []
pytestmark = pytest.mark.skipif(not ROWS, reason="no reference data")


@pytest.mark.parametrize("row", ROWS, ids=[row["map"] for row in ROWS])
def test_reference_scores(chameleon, row):
    code, rates = (
        DATA / "reference/codes" / f"{row['code']}.json",
        DATA / "reference/maps" / f"{row['map']}.csv",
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
    ],
)
def test_real_vendor_files(chameleon, name, qubits, layout):
    device = chameleon.json("inspect", DATA / "calibration-files" / name, "--idle-ns", 1000)
    assert (len(device["qubits"]) + len(device["excluded"]), device["layout"]) == (qubits, layout)


def test_the_untouched_berlin_download_compiles(chameleon):
    chameleon(
        "compile", DATA / "calibration-files/ibm_2026_berlin.csv", "--code", "surface:3", "-o", "f.json"
    )
    assert len(json.loads(Path("f.json").read_text())["ancillas"]) == 8

"""The choice of decoder, Tesseract, and the sorting of failures into Type A and Type B."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import integers

import chameleon_cli as api
from chameleon_cli.simulation.collection.collector import Job, collect
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.collection.worker import prepared_task
from chameleon_cli.simulation.decoders import choice, ldpc_and_tesseract
from chameleon_cli.simulation.sampler import distinct_rows
from tests.helpers import all_vectors, matrix, seen
from tests.simulation.test_splitting import experiment_on

VALIDATE = ("validate", "f.json", "--max-shots", 64, "--workers", 1)


def counted(task, shots):
    return collect([Job(task=task, max_shots=shots)], INLINE)[0]


def test_bposd_fast_is_the_default_unless_options_or_saved_counts_imply_bposd(chameleon):
    chameleon("compile", "xyz:10", "--code", "bb18", "-o", "f.json")
    assert chameleon.json(*VALIDATE, "-o", "new.csv")["decoder"] == "bposd-fast"
    assert chameleon.json(*VALIDATE, "-o", "new.csv")["decoder"] == "bposd-fast"
    for option in (("--bp-iterations", 1000), ("--osd-order", 7), ("--decoder", "bposd")):
        assert chameleon.json(*VALIDATE, *option, "-o", "old.csv")["decoder"] == "bposd"
    assert "is resumed" in chameleon(*VALIDATE, "--max-shots", 80, "-o", "old.csv").err
    rows = csv.DictReader(Path("old.csv").read_text().splitlines())
    assert [(row["decoder"], row["shots"]) for row in rows] == [("bposd", "80")] * 4


def test_a_missing_extra_is_named(chameleon, monkeypatch):
    chameleon("compile", "xyz:10", "--code", "color:3", "-o", "f.json")
    assert "--decoder tesseract" in chameleon(*VALIDATE).out
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    assert ".[tesseract]" in chameleon.refuses(*VALIDATE, "--decoder", "tesseract")


def test_tesseract_fails_far_less_than_chromobius():
    frame = api.compile("willow", code="color:5", resample=0.015)
    usual, better = (
        api.validate(frame, against="none", decoder=name, max_shots=40_000, workers=1).results[0]
        for name in (None, "tesseract")
    )
    assert 0.2 < (better.x.errors + better.z.errors) / (usual.x.errors + usual.z.errors) < 0.55


def test_giving_up_counts_as_the_decoders_failure(monkeypatch):
    monkeypatch.setattr(ldpc_and_tesseract.Tesseract, "_run_library", lambda *_: None)
    task = experiment_on("color:3", 0.05, "capacity", "tesseract", seed=404)
    counts, quiet = counted(task, 5000), (1 - task.memory.rates.sum(axis=1)).prod()
    assert counts.errors[0] / 5000 == pytest.approx(1 - quiet, abs=0.025) and counts.type_a[0] < 10


def test_joint_type_a_against_brute_force():
    """Search all 4⁷ errors for one with the same syndromes, the other logical flip and no more weight."""
    task = replace(experiment_on("color:3", 0.12, "capacity"), type_a="joint")
    code, gates, ready = task.memory.code, task.policies["frame"], prepared_task(task)
    x, z = np.hsplit(all_vectors(14), 2)
    probabilities, checks = seen(task.memory.rates, gates), matrix(code.x_checks, 7)
    costs = np.log((1 - probabilities) / probabilities)
    weights = (x * (1 - z)) @ costs[:, 0] + (x * z) @ costs[:, 1] + ((1 - x) * z) @ costs[:, 2]
    syndromes = np.c_[x @ checks.T, z @ checks.T] % 2 @ (1 << np.arange(6))
    flips = x @ matrix(code.flipped_logicals("x"), 7)[0] % 2
    events = ready.sampler.draw(4000, 0)
    roles = ready.error_model.mechanisms.seen_as(gates)[events[:, 1]]
    bits = (roles % 3 < 2) << roles // 3 | (roles % 3 > 0) << 7 + roles // 3
    errors = np.bincount(events[:, 0], bits, 4000).astype(int)
    failed, type_a, _ = ready.new_judge(gates).failures(events, 4000, classify=True)
    expected = [
        shot
        for shot, error in zip(failed, errors[failed], strict=True)
        if weights[(syndromes == syndromes[error]) & (flips != flips[error])].min() <= weights[error] + 1e-9
    ]
    assert type_a.tolist() == expected and 50 < len(expected) < len(failed)
    own, joint = counted(replace(task, type_a="own"), 4000), counted(task, 4000)
    assert own.errors == joint.errors and own.type_a > joint.type_a


@given(
    arrays(np.uint8, array_shapes(min_dims=2, max_dims=2, max_side=40), elements=integers(0, 2)),
    integers(0, 3),
)
def test_distinct_rows(table, width):
    width = min(width, table.shape[1])
    firsts, places = distinct_rows(table, width)
    kinds = np.vstack([table[firsts, :width], np.zeros((1, width), np.uint8)])
    assert (kinds[places] == table[:, :width]).all() and len({row.tobytes() for row in kinds}) == len(kinds)

"""Adapting surface codes round dead parts, and choosing their distance, checked against stim."""

import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chameleon_cli as api
from chameleon_cli.bench.made_up_chips import ChipMedians, square_chip
from chameleon_cli.compiler import correction
from chameleon_cli.support.qubits import coupler_name
from tests.helpers import ROOT, SAMPLES

INTACT = api.compile("willow", code="surface:5")
PATCH = set(INTACT.placement.qubit_ids)
REST = sorted(set(INTACT.device.rates) - PATCH)
PARTS = sorted([*PATCH, *(coupler_name(*pair) for pair in INTACT.device.couplers if pair <= PATCH)])


def worse_class(frame):
    return max(frame.device_score.x, frame.device_score.z)


@settings(max_examples=6)
@given(
    st.lists(st.sampled_from(PARTS), min_size=1, max_size=4, unique=True), st.sampled_from(["keep", "drop"])
)
def test_random_damage_gives_a_sound_program_of_the_stated_distance(dead, reset):
    frame = api.compile("willow", code="surface:5", exclude=[*dead, *REST], reset=reset)
    ids = frame.placement.qubit_map
    assert frame.adaptation and not set(dead) & set(ids.values())
    for basis, distance in zip("xz", frame.adaptation.distances, strict=True):
        circuit = api.to_stim(frame, basis=basis, noise="device", rounds=7)
        assert not circuit.without_noise().compile_detector_sampler().sample(8, append_observables=True).any()
        pairs = (pair for step in circuit if step.name == "CZ" for pair in step.target_groups())
        assert not {coupler_name(ids[a.value], ids[b.value]) for a, b in pairs} & set(dead)
        model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        assert len(model.shortest_graphlike_error()) == distance


@pytest.mark.parametrize(
    ("dead", "distance"),
    [("6_7-6_8", 7), ("6_6", 7), ("6_7", 6), ("5_6-6_6,7_9-8_9,3_7-3_8", 7), ("7_6,4_8,8_8-8_9", 6)],
)
def test_adapting_keeps_as_much_distance_as_snakes_and_ladders(dead, distance):
    frame = api.compile("willow", code="surface:7", exclude=dead.split(","))
    assert min(frame.adaptation.distances) == distance
    assert sorted(part.split()[1] for part in frame.adaptation.avoided) == sorted(dead.split(","))


def test_a_patch_that_is_cut_in_two_is_refused(chameleon):
    wall = ",".join(
        f"{row}_{col}" for row in (6, 7) for col in range(15) if f"{row}_{col}" in INTACT.device.rates
    )
    assert "cut apart" in chameleon.refuses(
        "compile", "willow", "-o", "f.json", "--code", "surface:7", "--exclude", wall
    )
    assert "blocked" in chameleon.refuses(
        "compile", "willow", "-o", "f.json", "--code", "surface:7", "--exclude", "6_6", "--no-adapt"
    )


def test_every_command_takes_an_adapted_frame(chameleon):
    said = chameleon("compile", "berlin", "--code", "surface:5", "-o", "f.json")
    chameleon("inspect", "f.json", "--plot", "f.png")
    assert "Works round coupler" in said.out and "surface:3 fails" in said.err
    jsonschema.validate(
        json.loads(Path("f.json").read_text()), json.loads((ROOT / "docs/frame.schema.json").read_text())
    )
    frame = api.read_frame("f.json")
    played = {coupler_name(a, b) for a, b in re.findall(r"cz \$(\d+), \$(\d+)", api.to_qasm(frame))}
    assert played and all(frame.device.couplers[frozenset(name.split("-"))] for name in played)
    assert "reset" not in api.to_qasm(frame).split("m;")[1]
    assert sum(chameleon.json("inspect", "f.json", "--budget")["budget"]["kinds"].values()) == pytest.approx(
        1
    )
    chameleon("export", "f.json", "-o", "f.dem", "--gates", "f.csv")
    assert chameleon.json("validate", "f.json", "--max-shots", 2000, "--workers", 1)["results"][0]["x"][
        "errors"
    ]
    bits = [api.to_stim(frame, basis=basis).compile_sampler(seed=1).sample(3000) for basis in "xz"]
    for run in api.learn(frame, measurements=bits).runs:
        assert run.predicted_detection_fraction == pytest.approx(run.detection_fraction, rel=0.03)
    assert np.array_equal(api.compile("berlin", code="surface:5", qubits=frame).gates, frame.gates)


def test_the_nightly_job_adapts_in_place_and_heals(chameleon):
    night = ("compile", "willow", "--code", "surface:7", "--previous", "f.json", "-o")
    chameleon(*night, "f.json")
    for dead, action, version in (
        (["--exclude", "6_7"], "moved", 3),
        (["--exclude", "6_7"], "kept", 3),
        ([], "moved", 1),
    ):
        frame = chameleon.json(*night, "new.json", *dead)
        assert (frame["previous"]["action"], frame["version"]) == (action, version)
        harm_check = (
            "--noise",
            "auto",
            "--against",
            "f.json",
            "--require-no-harm",
            "--max-shots",
            2000,
            "--workers",
            1,
        )
        chameleon("validate", "new.json", *harm_check)
        Path("new.json").replace("f.json")


def test_with_adapt_a_night_takes_the_better_of_adapting_and_moving():
    deployed = api.compile("willow", code="surface:3")
    night = {"code": "surface:3", "previous": deployed, "exclude": ["6_11"]}
    assert "6_11" in deployed.placement.ancillas
    moved = api.compile("willow", **night)
    weighed = api.compile("willow", adapt=True, **night)
    assert moved.adaptation is None and weighed.adaptation is not None
    assert worse_class(weighed) < worse_class(moved)

    # With the whole patch dead the frame must move, and --adapt must not make the new patch worse.
    night["exclude"] = list(deployed.placement.qubit_ids)
    moved = api.compile("willow", **night)
    weighed = api.compile("willow", adapt=True, **night)
    assert not set(weighed.placement.qubit_ids) & set(night["exclude"])
    assert worse_class(weighed) <= worse_class(moved) * 1.01


def test_a_move_to_more_distance_claims_no_gain_when_failures_are_too_rare_to_count(tmp_path, monkeypatch):
    # No budget could count this chip's failures, so a small one gives the same result sooner.
    for name in ("_SCREENING", "_CORRECTING", "_FORECASTING"):
        monkeypatch.setattr(correction, name, getattr(correction, name)._replace(max_us=1e4))
    quiet = ChipMedians(t1=2e5, t2=1e5, readout=1e-6, one_qubit=1e-7, two_qubit=1e-6)
    (chip := tmp_path / "chip.csv").write_text(square_chip(5, 0.3, 0, quiet))
    options = {"code": "surface:3", "reset_flip": 1e-6, "workers": 1}
    deployed = api.compile(chip, exclude=["12"], **options)
    assert min(deployed.adaptation.distances) == 2 and not deployed.estimate.is_rate

    healed = api.compile(chip, previous=deployed, **options)
    decision = healed.previous
    assert decision.action == "moved" and healed.adaptation is None and not decision.is_forced
    assert decision.gain is None
    assert "more distance" in decision.reason and "%" not in str(decision)
    assert api.compile(chip, previous=deployed, min_gain=0.9, **options).previous.action == "kept"


def test_the_distance_that_is_picked_fails_least():
    frame = api.compile("berlin", code="surface")
    assert [each.code for each in frame.distances] == ["surface:3", "surface:5"]
    rates = []
    for each in (frame, api.compile("berlin", code="surface:5")):
        result = api.validate(each, noise="device", rounds=10, against=[], max_shots=4000, workers=1).results[
            0
        ]
        rates.append(max(result.x.ler, result.z.ler))
    assert rates[0] < 0.6 * rates[1]
    assert api.compile("berlin", code="surface", previous=frame).previous.action == "kept"


def test_adapt_drops_a_coupler_that_does_more_harm_than_good(tmp_path):
    chip = api.load_calibration("willow").to_dict()
    next(each for each in chip["coupler_errors"] if each["id"] == "6_7-6_8")["two_qubit_pauli_error"] = 0.4
    (tmp_path / "chip.json").write_text(json.dumps(chip))
    frames = [api.compile(tmp_path / "chip.json", code="surface:7", adapt=adapt) for adapt in (None, True)]
    assert frames[0].adaptation is None and frames[1].adaptation.avoided == ("coupler 6_7-6_8",)
    results = [
        api.validate(each, noise="device", against=[], max_shots=8000, workers=1).results[0]
        for each in frames
    ]
    assert max(results[1].x.ler, results[1].z.ler) < max(results[0].x.ler, results[0].z.ler)


def test_a_frame_of_version_3_is_read_without_loss():
    frame = api.read_frame(SAMPLES / "frame-v3.json")
    assert frame.to_dict() == json.loads((SAMPLES / "frame-v3.json").read_text())
    for basis, distance in zip("xz", frame.adaptation.distances, strict=True):
        assert len(api.to_stim(frame, basis=basis, noise="circuit").shortest_graphlike_error()) == distance

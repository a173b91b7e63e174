"""Choosing placements and frames by the circuit score, and the error budget that comes from it."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chameleon_cli as api
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.circuits.memory.frame_experiments import experiment_of
from chameleon_cli.circuits.noise.chip_noise import ChipNoise
from chameleon_cli.circuits.noise.parameters import QUBIT_KINDS
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.choice import choose_placement
from chameleon_cli.compiler.placement import best_placement
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.score.circuit_scorer import FittedConstants, PlacedCircuit
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.options import Options
from chameleon_cli.frames.swaps import SwapChoices
from chameleon_cli.simulation.collection.collector import collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from tests.helpers import chip_table, physical_ids, scorer_for

COMPILE = ("compile", "chip.csv", "--code", "surface:3", "-o", "f.json")


def target_for(name, spec="surface:3", **options):
    scorer = scorer_for(spec)
    device = load_device(str(name), Settings(), n=0)
    target = Target.of(circuits_of(scorer.code), device, Options(**options), idle_scorer=scorer)
    return target, candidate_patches(device, target.circuits)


def best_on(target, patches):
    return choose_placement([best_placement.CandidateGroup(target, patches)]).search


def sum_over_stims_paths(circuit, is_own):
    """Return a distance-3 circuit's score, by brute force over stim's detector error model.

    The sum is over every set of three or four errors that flips the observable and no detector.
    `is_own` says which detectors belong to the class.
    """
    merged = {}
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error":
            key = frozenset(
                str(t) for t in error.targets_copy() if t.is_logical_observable_id() or is_own[t.val]
            )
            p, q = error.args_copy()[0], merged.get(key, 0)
            merged[key] = p + q - 2 * p * q
    errors = [(key, (p * (1 - p)) ** 0.5) for key, p in merged.items() if key]
    pairs = {}
    for (i, (a, _)), (j, (b, _)) in itertools.combinations(enumerate(errors), 2):
        pairs.setdefault(a ^ b, []).append({i, j})
    halves = [(key, [{i}]) for i, (key, _) in enumerate(errors)] + list(pairs.items())
    found = {
        frozenset(a | b)
        for key, sets in halves
        for a in sets
        for b in pairs.get(key ^ {"L0"}, ())
        if not a & b
    }
    return sum(
        FittedConstants().scale * np.prod([FittedConstants().each_error * errors[i][1] for i in each])
        for each in found
    )


@pytest.mark.parametrize("code", ["surface:3", "color:3"])
def test_the_circuit_score_is_the_sum_over_stims_error_model(code):
    frame = api.compile("willow", code=code, rounds=3)
    per_round = dict(
        zip("xz", Target.of_frame(frame).circuit_at(frame.placement).scores(frame.gates), strict=True)
    )
    experiment = experiment_of(frame, "device", print)
    for kind in experiment.classes:
        expected = sum_over_stims_paths(
            api.to_stim(frame, basis=kind.other, noise="device"), experiment.for_class(kind).is_own_detector
        )
        assert 3 * per_round[kind] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("reset", ["keep", "drop"])
def test_the_default_steady_round_is_what_one_more_round_adds_in_stim(reset):
    frame = api.compile("willow", code="surface:3", reset=reset)
    placed = Target.of_frame(frame).circuit_at(frame.placement)
    placed.scorer.use_constants(FittedConstants(steepness=0, last_readout=0))
    plain = PlacedCircuit(placed.scorer, placed.strengths).scores(frame.gates)
    for kind, score in zip(CLASSES, plain, strict=True):
        shorter, longer = (
            sum_over_stims_paths(
                api.to_stim(frame, basis=kind.other, noise="device", rounds=rounds),
                experiment_of(frame, "device", print, rounds=rounds).for_class(kind).is_own_detector,
            )
            for rounds in (5, 6)
        )
        assert score == pytest.approx(longer - shorter, rel=0.03)
        assert score < getattr(frame.device_score, kind) < 1.15 * score


@pytest.mark.parametrize("objective", ["worst", "total", "x"])
def test_the_frame_is_the_best_of_all_on_its_qubits(objective):
    target, patches = target_for("willow", model="device", objective=objective)
    search = best_on(target, patches[5:6])
    gates = SwapChoices.from_rates(search.rates, "full").gates
    best = min(search.log_value_of(gates[range(9), swaps]) for swaps in itertools.product((0, 1), repeat=9))
    assert search.log_value <= best + 1e-3


def test_narrowing_down_the_placements_keeps_the_best_one(tmp_path):
    (tmp_path / "chip.csv").write_text(chip_table(12, 14, scatter=0.5))
    target, patches = target_for(tmp_path / "chip.csv", model="device")
    every = [best_on(target, patches[[at]]).log_value for at in range(len(patches))]
    assert len(patches) > 100 and best_on(target, patches).log_value <= min(every) + 0.005


def test_berlins_bad_coupler_is_avoided_and_that_pays():
    old, new = (api.compile("berlin", code="surface:3", model=model) for model in ("idle", None))
    result = api.validate(new, against=[old], noise="device", max_errors=3000, workers=1)
    assert new.options.model == "device" and result.comparisons[0].gain == pytest.approx(0.25, abs=0.07)


@pytest.mark.parametrize("fault", ["readout", "coin flip", "coupler"])
def test_a_bad_ancilla_or_coupler_counts(chameleon, fault):
    Path("chip.csv").write_text(chip_table(8, 8, scatter=0.1))
    first = chameleon.json(*COMPILE)
    ancilla, data = int(first["ancillas"][5]["id"]), int(first["qubits"][4]["id"])
    damage = (
        {"couplers": {tuple(sorted((ancilla, data))): 0.06}}
        if fault == "coupler"
        else {"readouts": {ancilla: 0.35 if fault == "readout" else 0.5}}
    )
    Path("chip.csv").write_text(chip_table(8, 8, scatter=0.1, **damage))
    budget = chameleon.json("inspect", "f.json", "--budget", "--calibration", "chip.csv")["budget"]
    worst = "-".join(map(str, sorted((ancilla, data)))) if fault == "coupler" else str(ancilla)
    assert budget["parts"][0]["id"] == worst
    moved = chameleon.json(*COMPILE, "--previous", "f.json")
    assert moved["previous"]["action"] == "moved"
    assert not {str(ancilla), *([str(data)] * (fault == "coupler"))} <= set(physical_ids(moved))


@pytest.mark.parametrize(
    "options", [("--prove",), ("--gate-noise",), ("--resample", 0.01), ("--method", "cem"), ("--qubits",)]
)
def test_the_papers_options_keep_the_papers_model(chameleon, options):
    common = ("compile", "willow", "--code", "surface:3", "-o", "f.json")
    usual = chameleon.json(*common)
    assert usual["qubit_map"] == dict(zip(map(str, range(17)), physical_ids(usual), strict=True))
    if options == ("--qubits",):
        assert (
            chameleon.json(*common, "--qubits", ",".join(physical_ids(usual)))["device_score"]
            == usual["device_score"]
        )
        options = ("--qubits", ",".join(physical_ids(usual)[:9]))
    assert "device_score" not in chameleon.json(*common, *options)
    assert "--resample" in options or "device_score" in chameleon.json(*common, *options, "--model", "device")


def test_the_budget_is_what_simulation_finds():
    """Each kind's share must match how the failures change when that kind alone is scaled by 1.5."""
    frame = api.compile("willow", code="surface:3", rounds=6, reset="keep")
    experiment, powers = experiment_of(frame, "device", print), {}

    def failures(kind, factor):
        rows = np.array([[factor if name.startswith(kind) else 1] for name in QUBIT_KINDS])
        chip = ChipNoise(
            rows * experiment.chip.of_qubits,
            experiment.chip.of_couplers * (factor if kind == "two_qubit" else 1),
        )
        changed = replace(experiment, chip=chip, rates=experiment.rates * rows[-1])
        jobs = measuring_jobs(
            changed,
            DecoderChoice.for_experiment(changed),
            {"f": frame.gates},
            seed=0,
            stream=1,
            max_shots=150_000,
        )
        return sum(counts.errors[0] for counts in collect(jobs, INLINE))

    for kind in frame.budget.kinds:
        powers[kind] = np.log(failures(kind, 1.5) / failures(kind, 1 / 1.5))
    assert frame.budget.kinds == pytest.approx(
        {kind: power / sum(powers.values()) for kind, power in powers.items()}, abs=0.05
    )


def test_the_budget_is_printed_and_plotted(chameleon):
    summary = chameleon(
        "compile", "miami", "--code", "surface:3", "--gate-noise", "--model", "device", "-o", "f.json"
    ).out
    assert "Error budget:" in summary and "proved bound" not in summary
    assert "proved bound" in chameleon("inspect", "f.json").out
    shown = chameleon("inspect", "f.json", "--budget", "--plot", "b.png").out
    assert "a repair saves" in shown.lower() and Path("b.png").stat().st_size > 10_000
    Path("chip.csv").write_text(chip_table(6, 6, times=dict.fromkeys(range(36), (100, 100))))
    assert "little to offer" in chameleon(*COMPILE).out
    chameleon("compile", "xyz:10", "--code", "surface:3", "-o", "f.json")
    assert "needs a circuit" in chameleon.refuses("inspect", "f.json", "--budget")


@pytest.mark.parametrize("scatter", [0, 0.03])
def test_an_even_chip_takes_few_searches_and_stays_within_the_tolerance(tmp_path, monkeypatch, scatter):
    (tmp_path / "chip.csv").write_text(
        chip_table(12, 12, scatter=scatter, times=None if scatter else dict.fromkeys(range(144), (100, 9)))
    )
    target, patches = target_for(tmp_path / "chip.csv", "surface:5", effort=0.1)
    best = min(best_on(target, patches[[at]]).log_value for at in range(len(patches)))
    searches, anneal = [], FrameSearch.anneal
    monkeypatch.setattr(FrameSearch, "anneal", lambda search: searches.append(1) or anneal(search))
    assert best_on(target, patches).log_value <= best + 0.01
    assert len(searches) <= 12 < len(patches)


def test_absent_couplers_are_named(chameleon):
    Path("chip.csv").write_text(chip_table(5, 6))
    lines = json.loads(chameleon(*COMPILE, "--json").out)
    used = set(map(int, physical_ids(lines)))
    outside = {pair: None for pair in itertools.combinations(range(30), 2) if not set(pair) <= used}
    corner, ancilla = int(lines["qubits"][2]["id"]), int(lines["ancillas"][0]["id"])
    table = chip_table(5, 6, couplers=outside | {tuple(sorted((corner, ancilla))): None}).splitlines()
    Path("chip.csv").write_text("\n".join([table[0], *(table[1 + qubit] for qubit in sorted(used))]))
    assert f"no coupler {min(corner, ancilla)}-{max(corner, ancilla)}" in chameleon.refuses(
        *COMPILE, "--no-adapt"
    )

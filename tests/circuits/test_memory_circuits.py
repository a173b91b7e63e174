"""The built-in codes' circuits under each noise model, checked against stim."""

import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stim

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.writers.stim_text import memory_circuit
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.codes.loader import load_code
from chameleon_cli.simulation.detector_error_model import DetectorErrorModel
from chameleon_cli.simulation.mechanisms import ErrorMechanisms
from chameleon_cli.simulation.sampler import Sampler, packed_flips
from tests.helpers import random_rates, seen, write_table

CASES = [
    (spec, model) for spec in ("surface:3", "color:3", "bb18") for model in ("capacity", "phenomenological")
]
CASES += [("surface:3", "circuit"), ("surface:5", "circuit"), ("color:3", "circuit")]
every_case = pytest.mark.parametrize(
    ("spec", "model", "kind"), [(*case, kind) for case in CASES for kind in "xz"]
)


def memory_of(spec, model, kind, scale=0.002):
    code = load_code(spec)
    rates = random_rates(code.n, 0, scale)
    return MemoryExperiment(
        code=code, rates=rates, noise=Noise.from_choices(code, rates, model), kind=ErrorClass(kind)
    )


def frames(n):
    """Return twelve frames: six uniform ones, and six mixed ones that give each qubit each gate once."""
    return [np.full(n, gate) for gate in range(6)] + [
        (np.random.default_rng(1).permutation(n) + shift) % 6 for shift in range(6)
    ]


def error_model(text):
    """Return each error's probability by its targets. stim raises if any detector is not deterministic."""
    model = stim.Circuit(text).detector_error_model(approximate_disjoint_errors=True)
    return {
        " ".join(map(str, error.targets_copy())): error.args_copy()[0]
        for error in model
        if error.type == "error"
    }


@every_case
def test_same_error_model_as_the_css_code_under_permuted_noise(spec, model, kind):
    memory = memory_of(spec, model, kind)
    for gates in frames(memory.code.n):
        undeformed = memory_circuit(replace(memory, rates=seen(memory.rates, gates)), 0 * gates)
        assert error_model(memory_circuit(memory, gates)) == pytest.approx(error_model(undeformed), rel=1e-9)


@every_case
def test_signs_make_every_noiseless_parity_even(spec, model, kind):
    memory = memory_of(spec, model, kind)
    for gates in frames(memory.code.n):
        circuit = stim.Circuit(memory_circuit(memory, gates)).without_noise()
        converter = circuit.compile_m2d_converter(skip_reference_sample=True)
        assert not converter.convert(
            measurements=circuit.compile_sampler(seed=0).sample(8), append_observables=True
        ).any()


@every_case
def test_the_circuit_distance_is_d(spec, model, kind):
    memory = memory_of(spec, model, kind)
    circuit = stim.Circuit(memory_circuit(memory, frames(memory.code.n)[7]))
    if spec.startswith("surface"):
        shortest = circuit.shortest_graphlike_error(ignore_ungraphlike_errors=False)
    else:
        shortest = circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=6,
            dont_explore_edges_with_degree_above=3,
            dont_explore_edges_increasing_symptom_degree=False,
        )
    assert len(shortest) == memory.code.distance


@every_case
def test_our_faults_are_stims(spec, model, kind):
    memory = memory_of(spec, model, kind, scale=2e-5)
    gates = frames(memory.code.n)[8]
    columns = DetectorErrorModel.from_mechanisms(ErrorMechanisms.from_memory(memory), both_classes=True)
    ours = {}
    for parts, prior in zip(columns.parts, columns.priors(gates), strict=True):
        targets = [f"D{d}" for d in sorted(sum((part[0] for part in parts), ()))] + [
            f"L{o}" for part in parts for o in part[1]
        ]
        ours[" ".join(targets)] = ours.get(" ".join(targets), 0) + prior
    assert ours == pytest.approx(error_model(memory_circuit(memory, gates)), rel=0.02)


@pytest.mark.parametrize("model", ["phenomenological", "circuit"])
def test_our_sampler_has_stims_statistics(model):
    memory, shots = memory_of("surface:3", model, "x", scale=0.01), 100_000
    gates, faults = frames(9)[9], ErrorMechanisms.from_memory(memory)
    columns = DetectorErrorModel.from_mechanisms(faults, both_classes=True)
    table = packed_flips(Sampler(faults).draw(shots, 1), columns.column_of(gates), columns.rows(), shots, 4)
    theirs = (
        stim.Circuit(memory_circuit(memory, gates))
        .compile_detector_sampler(seed=1)
        .sample(shots, append_observables=True)
        .astype(float)
    )
    ours = np.unpackbits(table, axis=1, count=theirs.shape[1], bitorder="little").astype(float)
    a, b = ours.T @ ours, theirs.T @ theirs
    assert (np.abs(a - b) < 5 * np.sqrt(a + b + 1)).all()


def test_the_frame_adds_no_depth_and_only_cz_entangles():
    memory = memory_of("surface:5", "circuit", "x")
    undeformed, deformed = (
        stim.Circuit(memory_circuit(memory, gates)) for gates in (np.zeros(25, int), frames(25)[7])
    )
    assert deformed.num_ticks == undeformed.num_ticks
    busy = []
    for instruction in deformed:
        gate = stim.gate_data(instruction.name)
        if gate.is_unitary or gate.is_reset or gate.produces_measurements:
            assert instruction.name == "CZ" or not gate.is_two_qubit_gate
            busy += [target.value for target in instruction.targets_copy()]
        busy = [] if instruction.name == "TICK" else busy
        assert len(busy) == len(set(busy))
    strengths = {
        (i.name, *i.gate_args_copy())
        for i in deformed
        if i.name in ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR", "M")
    }
    assert strengths == {("DEPOLARIZE1", 0.0001), ("DEPOLARIZE2", 0.001), ("X_ERROR", 0.002), ("M", 0.005)}


def test_export_is_on_the_chip_and_runs_in_stim_and_sinter(chameleon):
    frame = chameleon.json("compile", "willow", "--code", "surface:3", "-o", "f.json")
    chameleon("export", "f.json", "--noise", "circuit", "--basis", "x", "-o", "m.stim")
    circuit = stim.Circuit.from_file("m.stim")
    points = circuit.get_final_qubit_coordinates()
    assert [f"{y:.0f}_{x:.0f}" for x, y in points.values()] == [
        qubit["id"] for qubit in frame["qubits"] + frame["ancillas"]
    ]
    pairs = [
        pair for instruction in circuit if instruction.name == "CZ" for pair in instruction.target_groups()
    ]
    assert {np.abs(np.subtract(points[a.value], points[b.value])).sum() for a, b in pairs} == {1}
    channel = next(instruction for instruction in circuit if instruction.name == "PAULI_CHANNEL_1")
    assert channel.gate_args_copy() == [frame["qubits"][0][key] for key in ("px", "py", "pz")]

    def tool(name, *arguments):
        return subprocess.run(
            [Path(sys.executable).parent / name, *arguments], capture_output=True, text=True, check=True
        ).stdout

    assert list(map(len, tool("stim", "detect", "--shots", "2", "--in", "m.stim").split())) == [24, 24]
    rows = tool(
        "sinter",
        "collect",
        "--circuits",
        "m.stim",
        "--decoders",
        "pymatching",
        "--max_shots",
        "2000",
        "--max_errors",
        "2000",
        "--processes",
        "1",
        "--quiet",
    )
    counts = np.array([row[:2] for row in csv.reader(rows.splitlines()[1:])], int).sum(axis=0)
    assert counts[0] == 2000 and 0 < counts[1] < 100


@pytest.mark.parametrize("options", [("--noise", "none"), ("--noise", "circuit", "--noiseless")])
def test_noiseless_export(chameleon, options):
    chameleon("compile", "xyz:10", "--code", "surface:3", "-o", "f.json")
    chameleon("export", "f.json", *options, "-o", "m.stim")
    circuit = stim.Circuit.from_file("m.stim")
    assert circuit == circuit.without_noise() and circuit.num_detectors == 24


def test_odd_qubit_ids_and_file_names_are_never_interpreted(chameleon, tmp_path):
    ids = ["=1+1", "[bold]a[/x]", "$x^$", "<svg>&", "@é", "-1", ":smile:"]
    frame = chameleon.json(
        "compile", write_table("[red].csv", random_rates(7, 0), ids), "--code", "color:3", "-o", "f.json"
    )
    chameleon("export", "f.json", "-o", "m.stim", "--gates", "gates.csv")
    rows = list(csv.DictReader((tmp_path / "gates.csv").read_text().splitlines()))
    assert [row["qubit"] for row in rows] == ["'=1+1", *ids[1:4], "'@é", "'-1", ":smile:"]
    for row, qubit in zip(rows, frame["qubits"], strict=True):
        tableau = stim.Tableau.from_named_gate(qubit["gate"])
        assert tableau.x_output(0) == int(row["x_sign"]) * stim.PauliString(row["x_image"])
        assert tableau.z_output(0) == int(row["z_sign"]) * stim.PauliString(row["z_image"])
    assert (tmp_path / "m.stim").read_bytes().isascii() and stim.Circuit.from_file("m.stim").num_qubits == 7
    shown = chameleon("inspect", "[red].csv", "--plot", "chip.svg").out
    assert "[red].csv" in shown and sum(qubit in shown for qubit in ids) >= 5
    from xml.etree import ElementTree

    assert len([node for node in ElementTree.parse("chip.svg").iter() if node.tag.endswith("}svg")]) == 1

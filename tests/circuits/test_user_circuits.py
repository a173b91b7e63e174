"""Reading a user's circuit, and putting a frame into it."""

import json
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import chameleon_cli as api
from chameleon_cli.circuits.ideal.frame_gates import framed_layers
from chameleon_cli.circuits.ideal.layers import to_text
from chameleon_cli.circuits.ideal.parser import parse_circuit
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_source
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.circuits.writers.stim_text import memory_circuit
from chameleon_cli.frames.contents import CircuitSource
from tests.circuits.examples import disguised, generated, surface_pair
from tests.circuits.test_memory_circuits import error_model
from tests.helpers import chip_table, random_rates, seen, write_table
from tests.mutations import edits

ONE = ("--workers", 1)
TASKS = st.sampled_from(
    ["surface_code:rotated_memory_x", "surface_code:unrotated_memory_z", "repetition_code:memory"]
)


def read(*circuits):
    return circuits_of_source(CircuitSource(name="test", texts=tuple(map(str, circuits))))


def save(*circuits):
    names = [f"{index}.stim" for index in range(len(circuits))]
    for name, circuit in zip(names, circuits, strict=True):
        Path(name).write_text(str(circuit))
    return ",".join(names)


def records(circuit):
    """Return a circuit's measurements, detectors and observables in order, as (name, targets)."""
    kept = (each for each in circuit.flattened() if each.name[0] == "M" or each.name[:3] in ("DET", "OBS"))
    return [(each.name, group) for each in kept for group in map(str, each.target_groups())]


@settings(max_examples=30)
@given(TASKS, st.integers(0, 10**6))
def test_a_frame_changes_no_flow_and_only_permutes_the_idle_noise(task, seed):
    original = disguised(generated(task), seed)
    circuits = read(original)
    (kind,) = circuits.classes
    gates = np.random.default_rng(seed).integers(6, size=circuits.code.n)
    framed = stim.Circuit(to_text(layer for _, layer in framed_layers(circuits.by_class[kind], gates)))
    assert framed.has_all_flows(original.flow_generators()) and records(framed) == records(original)
    rates = random_rates(len(gates), seed)
    noise = Noise.from_choices(circuits.code, rates, "circuit", source=circuits.source)

    def model(rates, gates):
        experiment = MemoryExperiment(
            code=circuits.code, rates=rates, noise=noise, source=circuits.source, keeps_own_noise=True
        )
        return error_model(memory_circuit(experiment.for_class(kind), gates))

    assert model(rates, gates) == pytest.approx(model(seen(rates, gates), 0 * gates))


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_sensitivities_are_stims_detecting_regions(seed):
    generator, names = (
        np.random.default_rng(seed),
        [n for n, g in stim.gate_data().items() if g.is_unitary and "PP" not in n],
    )
    scramble = stim.Circuit()
    for name in generator.choice(names, 12):
        scramble.append(
            str(name), generator.permutation(4)[: 2 if stim.gate_data(name).is_two_qubit_gate else 1]
        )
        scramble.append("TICK")
    ending = (
        "MX 0\nMRY 1\nM !2\nMR 3\nDETECTOR rec[-1]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-4]"
    )
    circuit = stim.Circuit("RX 0\nRY 1\nR 2 3\nTICK") + scramble + scramble.inverse() + stim.Circuit(ending)
    regions = circuit.detecting_regions()
    for tick, symptoms in parse_circuit(str(circuit)).symptoms_after(range(circuit.num_ticks)).items():
        for qubit, (x, z) in symptoms.items():
            watching = [regions[stim.DemTarget(name)][tick][qubit] for name in ("L0", "D0", "D1")]
            assert x == {i for i, pauli in enumerate(watching) if pauli in (2, 3)}
            assert z == {i for i, pauli in enumerate(watching) if pauli in (1, 2)}


@pytest.mark.parametrize("seed", range(4))
def test_the_frame_undoes_a_circuits_own_basis_changes(seed, tmp_path):
    """Whatever bases a circuit's qubits wait in, the best frame gives the code the same noise."""
    table = write_table(tmp_path / "rates.csv", random_rates(26, 3))
    plain = api.compile(table, circuit=surface_pair(), model="idle")
    changed = api.compile(table, circuit=[disguised(each, seed) for each in surface_pair()], model="idle")
    assert max(changed.score.x, changed.score.z) == pytest.approx(max(plain.score.x, plain.score.z))
    for basis in "xz":
        ours, theirs = (error_model(str(api.to_stim(f, basis=basis, gate_error=0))) for f in (changed, plain))
        assert sum(ours.values()) == pytest.approx(sum(theirs.values()), rel=0.3)


def test_stims_surface_code_on_willow(chameleon):
    pair = surface_pair(5, 0.001)
    frame = chameleon.json("compile", "willow", "--circuit", save(*pair), "--reset", "keep", "-o", "f.json")
    couplers = {each["id"] for each in chameleon.json("inspect", "willow")["coupler_errors"]}
    report = chameleon.json("validate", "f.json", "--noise", "device", "--max-shots", 60_000, *ONE)
    assert report["decoder"] == "matching" and 0.1 < report["comparisons"][0]["gain"] < 0.3
    for basis, original in zip("xz", pair, strict=True):
        chameleon("export", "f.json", "--basis", basis, "--noiseless", "-o", "framed.stim")
        framed = stim.Circuit.from_file("framed.stim")
        assert framed.num_ticks == original.num_ticks and records(framed) == records(original)
        for a, b in (group for each in framed if each.name == "CX" for group in each.target_groups()):
            ends = frame["qubit_map"][str(a.value)], frame["qubit_map"][str(b.value)]
            assert {"-".join(ends), "-".join(ends[::-1])} & couplers
        assert len(api.to_stim("f.json", basis=basis).shortest_graphlike_error()) == 5
    fixed = chameleon.json(
        "compile",
        "willow",
        "--circuit",
        "0.stim,1.stim",
        "--qubits",
        ",".join(frame["qubit_map"].values()),
        "--reset",
        "keep",
        "--previous",
        "f.json",
        "-o",
        "g.json",
    )
    assert fixed["previous"]["action"] == "kept" and fixed["device_score"] == frame["device_score"]
    assert (
        chameleon.json("inspect", "f.json", "--budget", "--plot", "b.png")["budget"]["kinds"]["two_qubit"]
        > 0.3
    )
    assert json.loads(json.dumps(api.read_frame("f.json").to_dict())) == json.loads(
        Path("f.json").read_text()
    )


@pytest.mark.parametrize(("t2", "is_added"), [(4, False), (300, True)])
def test_a_layer_is_added_only_where_it_pays_and_is_charged_for(chameleon, t2, is_added):
    """A repetition code has no one-qubit layers and ignores phase flips, so a frame needs a short T1."""
    original = generated("repetition_code:memory", 3, 4)
    Path("chip.csv").write_text(
        chip_table(1, 5, times=dict.fromkeys(range(5), (15, 30) if is_added else (150, t2)))
    )
    outcome = chameleon(
        "compile", "chip.csv", "--circuit", save(original), "--model", "circuit", "-o", "f.json"
    )
    assert "the other basis pays" in outcome.err and ("adds 6 layers" in outcome.err) == is_added
    circuit = api.to_stim("f.json", noise="circuit")
    assert circuit.num_ticks == original.num_ticks + 6 * is_added
    report = chameleon.json("validate", "f.json", "--noise", "circuit", "--max-shots", 200_000, *ONE)
    assert report["results"][0]["z"] is None
    assert report["comparisons"][0]["verdict"] == ("better" if is_added else "same frame")
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    syndromes, flips = circuit.compile_detector_sampler(seed=0).sample(200_000, separate_observables=True)
    theirs = (pymatching.Matching.from_detector_error_model(model).decode_batch(syndromes) != flips).sum()
    assert abs(report["results"][0]["x"]["errors"] - theirs) < 4 * np.sqrt(2 * theirs)


def test_a_plain_table_keeps_the_circuits_own_noise(chameleon):
    write_table("rates.csv", np.tile([1e-3, 1e-3, 2e-2], (9, 1)), list("abcdefghi"))
    chameleon("compile", "rates.csv", "--circuit", save(*surface_pair(3, 0.002)), "-o", "f.json")
    report = chameleon.json("validate", "f.json", "--max-shots", 30_000, *ONE)
    assert "circuit's own noise" in report["setting"] and report["gain_shown"] and report["hypothetical"]
    assert {each.gate_args_copy()[0] for each in api.to_stim("f.json") if each.name == "DEPOLARIZE2"} == {
        0.002
    }
    assert "has none" in chameleon.refuses("validate", "f.json", "--noise", "device")
    assert chameleon.json("inspect", "f.json", "--budget")["budget"]["kinds"]["readout"] > 0


def test_a_circuit_without_ticks_is_read():
    bare = stim.Circuit("\n".join(str(each) for each in surface_pair()[0].flattened() if each.name != "TICK"))
    assert read(bare).code.n == 9


X, Z = surface_pair()
STAR = (
    "R 0 1 2 3 4 5\nTICK\nREPEAT 2 {\nCX 1 0 2 0 3 0 4 0 5 0\nTICK\nMR 0\nDETECTOR "
    "rec[-1]\nTICK\n}\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
)


@pytest.mark.parametrize(
    ("circuits", "cause"),
    [
        ([str(X).replace("RX", "R")], "non-deterministic"),
        ([str(X).rpartition("OBSERVABLE")[0]], "no observable"),
        ([generated("repetition_code:memory", rounds=1)], "no qubit waits"),
        ([X, X], "same basis"),
        ([X, surface_pair(5)[1]], "do not match: only one uses"),
        ([generated("repetition_code:memory", rounds=10**9)], "past the limit"),
        (["H 16000000"], "past the limit"),
        (["HELLO 0"], "not a stim circuit"),
        (["MPP X0*X1\nDETECTOR\nOBSERVABLE_INCLUDE(0)"], "which no chip runs"),
        ([generated("color_code:memory_xyz")], "needs a CSS code"),
        ([STAR], "qubit 0 shares gates with 5 others"),
        (surface_pair(9), "needs 161 qubits"),
        ([X, Z, Z], "one stim file, or two"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_circuit_that_is_not_a_memory_or_does_not_fit_is_refused(chameleon, circuits, cause):
    assert cause in chameleon.refuses("compile", "willow", "--circuit", save(*circuits), "-o", "f.json")


@given(edits(str(generated("repetition_code:memory", noise=0.01))))
def test_any_edit_gives_a_frame_or_a_refusal(chameleon, text):
    Path("c.stim").write_text(text)
    assert chameleon.run("compile", "xyz:10", "--circuit", "c.stim", "-o", "f.json", "-q").status in (0, 2)


def test_a_pair_may_number_its_observables_differently(chameleon):
    x, z = surface_pair()
    renumbered = str(x).replace("OBSERVABLE_INCLUDE(0)", "OBSERVABLE_INCLUDE(1)")
    assert api.compile("willow", circuit=[stim.Circuit(renumbered), z]).gates.tolist() == (
        api.compile("willow", circuit=[x, z]).gates.tolist()
    )


def test_a_pair_given_z_first_is_exchanged_with_a_warning(chameleon):
    x, z = surface_pair()
    Path("x.stim").write_text(str(x))
    Path("z.stim").write_text(str(z))
    assert "exchanged" in chameleon("compile", "willow", "--circuit", "z.stim,x.stim", "-o", "a.json").err
    chameleon("compile", "willow", "--circuit", "x.stim,z.stim", "-o", "b.json")
    assert api.to_stim("a.json", basis="x") == api.to_stim("b.json", basis="x")


def test_heavy_hex_5_is_found_on_a_square_lattice():
    frame = api.compile("willow", code="heavy-hex:5")
    ids, chip = frame.placement.qubit_map, frame.device
    for a, b in circuits_of_source(frame.circuit).couplers:
        assert frozenset((ids[a], ids[b])) in chip.couplers


def test_heralded_noise_is_taken_and_one_round_is_refused_for_its_own_cause():
    heralded = [str(each).replace("TICK", "HERALDED_ERASE(0.01) 1\nTICK", 1) for each in surface_pair()]
    frame = api.compile("willow", circuit=[stim.Circuit(text) for text in heralded])
    assert any("herald" in warning for warning in frame.warnings)
    with pytest.raises(api.ChameleonError, match="at least two rounds"):
        api.compile("willow", circuit=generated("surface_code:rotated_memory_z", 3, 1, 0.0))

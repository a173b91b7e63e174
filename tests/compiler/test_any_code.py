"""Any CSS code on an all-to-all chip, through every command."""

import itertools
import json
import statistics
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import stim

import chameleon_cli as api
from chameleon_cli.bench.made_up_chips import ion_chip
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from tests.circuits import outside
from tests.helpers import ROOT, SAMPLES

STEANE = [[0, 2, 4, 6], [1, 2, 5, 6], [3, 4, 5, 6]]
QUICK = {"type_a": "off", "workers": 1}


@pytest.fixture(autouse=True)
def files(chameleon):
    Path("steane.json").write_text(json.dumps({"n": 7, "x_checks": STEANE, "z_checks": STEANE}))
    Path("four.json").write_text(json.dumps({"n": 4, "x_checks": [[0, 1, 2, 3]], "z_checks": [[0, 1, 2, 3]]}))
    Path("ions.json").write_text(ion_chip(20, pair_scatter=0.5, t2_s=0.2, parallel_gates=1))


def couplers_of(frame):
    return {frozenset(pair) for pair in circuits_of_frame(frame).physical_couplers(frame.placement)}


def test_a_code_from_a_file_goes_through_every_command(chameleon):
    said = chameleon("compile", "ions.json", "--code", "steane.json", "-o", "f.json").out
    assert "The circuit distance is 2 (exact)" in said and "in its idle windows" not in said
    document = json.loads(Path("f.json").read_text())
    jsonschema.validate(document, json.loads((ROOT / "docs/frame.schema.json").read_text()))
    assert document["version"] == 4 and len(document["stabilizers"]) == len(document["ancillas"]) == 6
    frame = api.read_frame("f.json")
    assert frame.to_dict() == document

    chameleon("export", "f.json", "-o", "gates.csv")
    again = api.compile("ions.json", code="steane.json", gates="gates.csv", qubits="f.json", workers=1)
    assert api.to_qasm(again) == api.to_qasm(frame)
    result = api.validate(frame, noise="device", against="css,gates.csv,last-gate", max_shots=3000, **QUICK)
    assert [each.verdict for each in result.comparisons[:2]] == ["better", "same frame"]
    assert result.comparisons[2].verdict != "worse"
    assert sum(api.error_budget(frame).kinds.values()) == pytest.approx(1)

    plan = api.experiment(frame, against="css", rounds=[2, 4], output="trial")
    for seed, (program, circuit) in enumerate(zip(plan.programs, plan.to_stim(), strict=True)):
        assert not outside.fires(Path(f"trial/programs/{program.name}.qasm").read_text(), circuit)
        np.save(f"trial/results/{program.name}", circuit.compile_sampler(seed=seed).sample(4000))
    for run in api.decode("trial").runs:
        assert run.errors / run.shots == pytest.approx(run.predicted_ler, rel=0.3, abs=0.01)
    for run in api.learn("trial").runs:
        assert run.detection_fraction == pytest.approx(run.predicted_detection_fraction, rel=0.1)


def test_a_frame_of_version_4_is_read_without_loss_and_exports_the_same_program():
    frame = api.read_frame(SAMPLES / "frame-v4.json")
    assert frame.to_dict() == json.loads((SAMPLES / "frame-v4.json").read_text())
    assert api.to_qasm(frame) == (SAMPLES / "frame-v4.qasm").read_text()


def test_a_gate_list_carries_the_gates_of_the_waits_between_gates(chameleon):
    frame = api.read_frame(SAMPLES / "frame-v4.json")
    Path("chain.json").write_text(ion_chip(13, t2_s=0.2, parallel_gates=2))
    chameleon("export", SAMPLES / "frame-v4.json", "-o", "gates.csv")
    Path("gates.csv").write_text(Path("gates.csv").read_text().replace("between_gates", "Between Gates"))
    again = api.compile(
        "chain.json", code="steane.json", gates="gates.csv", model="idle", set="parallel-gates=2"
    )
    assert frame.between_gates and again.between_gates == frame.between_gates
    quick = api.compile(
        "chain.json", code="steane.json", gates="gates.csv", model="idle", set="two-qubit-length=1us"
    )
    assert any("are not played" in line for line in quick.warnings)


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda d: d["schedule"]["layers"].pop(), "not those of the code's checks"),
        (lambda d: d["schedule"]["layers"].append([]), "empty layer"),
        (lambda d: d["schedule"]["layers"][0][0].append(1), "a check and a qubit"),
        (lambda d: d["qubits"][6]["between_gates"].pop(), "between_gates gives"),
        (lambda d: d["qubits"][6].pop("between_gates"), "only some qubits"),
        (lambda d: d["qubits"][6]["between_gates"].append("T"), "unknown gate"),
    ],
)
def test_a_damaged_schedule_is_refused(chameleon, damage, said):
    document = json.loads((SAMPLES / "frame-v4.json").read_text())
    damage(document)
    Path("f.json").write_text(json.dumps(document))
    assert said in chameleon.refuses("export", "f.json", "-o", "x.qasm")


@pytest.mark.parametrize(
    ("chip", "options", "said"),
    [
        ("ions.json", {}, "it needs 36 qubits, and the chip has 20"),
        (
            "willow",
            {"qubits": [f"6_{col}" for col in range(13)] + [f"5_{col}" for col in range(3, 8)]},
            "coupled",
        ),
        ("table.csv", {}, "--set layout=all-to-all"),
    ],
)
def test_a_chip_with_no_room_gives_the_idle_only_frame_and_says_why(chip, options, said):
    Path("table.csv").write_text("qubit,px,py,pz\n" + "".join(f"{q},0.001,0.001,0.01\n" for q in range(18)))
    frame = api.compile(chip, code="bb18", **options)
    assert frame.to_dict()["version"] == 1 and not frame.placement.ancillas and frame.device_score is None
    assert any("idle-only frame" in line and said in line for line in frame.warnings)
    hypothetical = api.to_stim(frame, noise="circuit", rounds=2)
    assert hypothetical.num_qubits == 36 and hypothetical.detector_error_model().num_observables == 4


def test_a_small_code_fits_a_lattice_and_a_large_one_is_told_why_not():
    frame = api.compile("willow", code="four.json", model="idle", set="layout=all-to-all")
    assert len(frame.placement.ancillas) == 2
    with pytest.raises(api.ChameleonError, match="shares gates with 6 others"):
        api.compile("willow", code="bb18")
    Path("line.json").write_text(
        json.dumps({"n": 4, "x_checks": [[0, 1, 2, 3]], "z_checks": [[0, 1], [2, 3]]})
    )
    on_lattice = api.compile("willow", code="line.json", model="idle")
    assert not outside.fires(api.to_qasm(on_lattice), api.to_stim(on_lattice, noise="device"))


def test_exchanging_qubits_finds_the_best_placement_of_a_small_code():
    document = json.loads(ion_chip(7, pair_scatter=0.8, seed=3))
    for qubit in document["qubits"]:
        qubit |= {"T2_s": 1, "readout_error": 0.003}
    Path("seven.json").write_text(json.dumps(document))
    errors = {frozenset(each["qubits"]): each["error"] for each in document["couplers"]}
    ids = [qubit["id"] for qubit in document["qubits"]]
    least = min(
        sum(errors[frozenset((data, ancilla))] for data in row[:4] for ancilla in row[4:])
        for row in itertools.permutations(ids, 6)
    )
    frame = api.compile("seven.json", code="four.json", model="idle")
    assert sum(map(errors.get, couplers_of(frame))) == pytest.approx(least)


def test_bb72_gets_good_couplers_and_avoids_dead_ones():
    Path("large.json").write_text(text := ion_chip(150, pair_scatter=0.8))
    errors = {frozenset(each["qubits"]): each["error"] for each in json.loads(text)["couplers"]}
    dead = sorted(errors, key=errors.get)[:40]
    frame = api.compile("large.json", code="bb72", exclude=["i0", *("-".join(pair) for pair in dead)])
    used = couplers_of(frame)
    assert len(used) == 432 and used.isdisjoint(dead) and "i0" not in frame.placement.qubit_ids
    assert statistics.fmean(map(errors.get, used)) <= 0.42 * statistics.fmean(errors.values())
    assert (
        frame.fixed_pattern.gain
        <= 1
        - max(frame.per_round.x, frame.per_round.z)
        / max(frame.per_round.undeformed_x, frame.per_round.undeformed_z)
        + 1e-6
    )


def test_a_frame_for_shors_code_does_no_harm():
    z_checks = [[first, first + 1] for first in (0, 1, 3, 4, 6, 7)]
    x_checks = [list(range(6)), list(range(3, 9))]
    Path("shor.json").write_text(json.dumps({"n": 9, "x_checks": x_checks, "z_checks": z_checks}))
    frame = api.compile(
        ROOT / "calibrations/example-ions.yaml", code="shor.json", set="parallel-gates=2", workers=1
    )
    result = api.validate(frame, noise="device", rounds=20, max_errors=3000, **QUICK)
    assert "more often" not in repr(frame).splitlines()[1] and result.comparisons[0].verdict != "worse"


def test_named_data_qubits_get_ancillas():
    data = [f"i{number}" for number in range(13, 6, -1)]
    frame = api.compile("ions.json", code="steane.json", qubits=data)
    assert list(frame.placement.data) == data and len(set(frame.placement.qubit_ids)) == 13


@pytest.mark.parametrize(("code", "rounds", "max_rate"), [("surface:5", 5, 0.020), ("bb18", 4, 0.14)])
def test_the_failure_rates_on_an_ion_chain(code, rounds, max_rate):
    chain = {"num_qubits": 49, "T1_s": 50, "T2_s": 0.5, "readout_error": 0.005, "connectivity": "all-to-all"}
    chain |= {"one_qubit_error": 1e-6, "two_qubit_error": 0.0032, "reset_error": 1e-6, "parallel_gates": 1}
    lengths = {"readout": 400, "reset": 1, "one_qubit_gate": 1, "two_qubit_gate": 200}
    Path("chain.json").write_text(json.dumps(chain | {f"{key}_length_us": us for key, us in lengths.items()}))
    frame = api.compile("chain.json", code=code, rounds=rounds, workers=1)
    result = api.validate(frame, noise="device", against="last-gate", max_errors=400, **QUICK)
    assert max(result.results[0].x.ler, result.results[0].z.ler) <= max_rate
    assert result.comparisons[0].verdict != "worse"


def test_a_deployed_frame_is_kept_until_its_circuit_must_change():
    def again(previous, chip="ions.json", **options):
        return api.compile(
            chip, code="steane.json", previous=previous, workers=1, accept_losses=True, **options
        )

    first = api.compile("ions.json", code="steane.json", workers=1)
    kept = again(first)
    assert kept.previous.action == "kept", kept.previous
    assert api.to_qasm(kept) == api.to_qasm(first)
    wider = again(first, set="parallel-gates=50")
    assert wider.previous.changed and len(wider.code.schedule.layers) < len(first.code.schedule.layers)
    Path("small.json").write_text(ion_chip(9))
    idle_only = api.compile("small.json", code="steane.json")
    assert again(idle_only).previous.action == "moved" and again(idle_only).placement.ancillas
    with pytest.raises(api.ChameleonError, match="needs 13 qubits"):
        again(first, "small.json")


def test_the_readmes_command_gives_a_bb72_program(chameleon):
    chameleon("compile", ROOT / "calibrations/example-ions.yaml", "--code", "bb72", "-o", "bb72.json")
    chameleon("export", "bb72.json", "--rounds", 2, "-o", "bb72.qasm")
    chameleon("export", "bb72.json", "--rounds", 2, "--noise", "device", "-o", "bb72.stim")
    circuit = stim.Circuit.from_file("bb72.stim")
    assert circuit.num_observables == 12 and not outside.fires(Path("bb72.qasm").read_text(), circuit)


def test_staged_bposd_fails_as_rarely_as_bposd_on_the_whole_model():
    frame = api.compile("xyz:1", code="bb36", resample=0.004, method="css")
    options = {
        "noise": "circuit",
        "gate_error": 0.003,
        "rounds": 3,
        "against": "none",
        "max_shots": 1000,
        **QUICK,
    }
    staged, whole = (api.validate(frame, decoder=name, **options) for name in (None, "bposd-fast"))
    errors = [each.results[0].x.errors + each.results[0].z.errors for each in (staged, whole)]
    assert (
        staged.decoder == "bposd-staged" and errors[1] > 20 and errors[0] == pytest.approx(errors[1], rel=0.2)
    )

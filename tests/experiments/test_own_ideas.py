"""A researcher's own gates and decoders, other distances, and what the budget says that a repair buys."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sinter

import chameleon_cli as api
from chameleon_cli.frames.gate_lists import read_gates
from tests.helpers import GATE_NAMES, SAMPLES, chip_table

GATES = [GATE_NAMES[number % 6] for number in range(9)]
DECODERS = """
from pathlib import Path

import numpy as np
import sinter

Path("imported").touch()
matching = sinter.BUILT_IN_DECODERS["pymatching"]


class Always(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return np.ones((len(bit_packed_detection_event_data), 1), np.uint8)


class ByFiles(sinter.Decoder):
    def decode_via_files(self, **arguments):
        matching.decode_via_files(**arguments)


class Broken(Always):
    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return np.ones(3)
"""


@pytest.fixture
def frame(chameleon, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    sys.modules.pop("mine", None)
    Path("mine.py").write_text(DECODERS)
    return api.compile("berlin", code="surface:3", output="f.json", workers=1)


def test_given_gates_make_a_frame_with_those_gates(chameleon):
    found = chameleon.json(
        "compile", "berlin", "--code", "surface:3", "--gates", ",".join(GATES).lower(), "-o", "g.json"
    )
    assert [each["gate"] for each in found["qubits"]] == GATES and found["options"]["method"] == "given"
    xy = api.compile("berlin", code="surface:3", method="xy")
    given = api.compile("berlin", code="surface:3", gates=["H_YZ"] * 9)
    assert (given.placement, given.device_score) == (xy.placement, xy.device_score)
    changed = api.compile("berlin", code="surface:3", gates=GATES, previous=xy)
    assert changed.gate_names == GATES and changed.previous.action != "kept"
    assert api.compile("berlin", code="surface:3", gates=GATES, previous=changed).previous.action == "kept"


@pytest.mark.parametrize(
    ("chip", "code"), [("willow", "surface:5"), ("boston", "heavy-hex:3"), ("xyz:10", "bb18")]
)
def test_an_exported_gate_list_gives_the_frame_back(chameleon, chip, code):
    frame = api.compile(chip, code=code, output="f.json", workers=1)
    chameleon("export", "f.json", "-o", "gates.csv")
    again = api.compile(chip, code=code, gates="gates.csv", workers=1)
    assert (again.placement.data, again.gate_names) == (frame.placement.data, frame.gate_names)
    assert (
        api.validate(frame, against="gates.csv", max_shots=100, workers=1).comparisons[0].verdict
        == "same frame"
    )


def test_a_gate_list_is_matched_by_qubit_and_counts_as_its_frame_does(frame):
    rows = [f"{gate};{qubit}" for qubit, gate in zip(frame.placement.data, GATES, strict=True)]
    Path("gates.csv").write_text("\r\n".join(["Gate;Qubit", *sorted(rows)]))
    rival = replace(frame, gates=read_gates(GATES).gates)
    found = api.validate(frame, against=["gates.csv", rival], noise="device", max_shots=20_000, workers=1)
    assert found.results[1].x == found.results[2].x != found.results[0].x
    assert api.compile("berlin", code="surface:3", gates="gates.csv", qubits=frame).gate_names == GATES


@pytest.mark.parametrize(
    ("words", "table", "said"),
    [
        ("--gates I,H", "", "2 gates, and surface:3 takes 9"),
        ("--gates I,H,I,H,T,H,I,H,I", "", "unknown gate 'T'"),
        ("--gates absent.csv", "", "absent.csv: cannot be read"),
        ("--gates g.csv", "qubit,px\n0,1\n", "one column named gate"),
        ("--gates g.csv", "qubit,gate\n0,H\n1\n", "g.csv: row 3"),
        ("--gates g.csv", "# mine\nqubit,gate\n\n0,H\n1\n", "g.csv: row 5"),
        ("--gates g.csv --space binary", "gate\n" + "H_YZ\n" * 9, "beyond I and H"),
        ("--gates g.csv --method xzzx", "gate\n" + "H\n" * 9, "--method xzzx has no effect"),
        ("--gates g.csv --code surface", "gate\n" + "H\n" * 9, "known size"),
        ("--method given", "", "unknown method"),
    ],
)
def test_gates_that_do_not_fit_are_refused(chameleon, words, table, said):
    Path("g.csv").write_text(table)
    assert said in chameleon.refuses(
        "compile", "berlin", "--code", "surface:3", "-o", "f.json", *words.split()
    )


def test_any_sinter_decoder_judges_the_same_shots(chameleon, frame):
    def errors(decoder, workers=1):
        found = api.validate(
            frame, noise="device", decoder=decoder, max_shots=256, rounds=9, type_a="off", workers=workers
        )
        return np.array([[row.x.errors, row.z.errors] for row in found.results])

    class Local(sinter.Decoder):
        def compile_decoder_for_dem(self, *, dem):
            return sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=dem)

    theirs = errors(sinter.BUILT_IN_DECODERS["pymatching"])
    assert theirs.min() > 5 and abs(theirs - errors("matching")).max() <= 2
    for decoder in ("mine:matching", "mine:ByFiles", Local()):
        assert (errors(decoder, workers=2) == theirs).all()
    # A decoder that always predicts a flip fails even where nothing fired.
    assert (errors("mine:Always") + errors(sinter.BUILT_IN_DECODERS["vacuous"]) == 256).all()


def test_decode_takes_a_sinter_decoder(chameleon, frame):
    ours, theirs = (
        chameleon.json("decode", SAMPLES / "experiment-v1", *words)
        for words in ((), ("--decoder", "mine:matching"))
    )
    assert theirs["decoder"] == "mine:matching"
    assert [run["errors"] for run in theirs["runs"]] == pytest.approx(
        [run["errors"] for run in ours["runs"]], abs=2
    )


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("absent:x", "cannot be loaded"),
        ("mine:absent", "cannot be loaded"),
        ("mine:np", "has no compile"),
        ("mine:Broken", "shape"),
    ],
)
def test_a_decoder_that_does_not_work_is_refused(chameleon, frame, name, said):
    assert said in chameleon.refuses("validate", "f.json", "--decoder", name, "--max-shots", 100)


def test_counts_resume_only_under_the_same_decoder(chameleon, frame):
    def rows():
        sys.modules.pop("mine", None)
        chameleon(
            "validate",
            "f.json",
            "--decoder",
            "mine:Always",
            "--max-shots",
            100,
            "--workers",
            1,
            "-o",
            "c.csv",
        )
        return len(Path("c.csv").read_text().splitlines())

    assert (rows(), rows()) == (5, 5)
    Path("mine.py").write_text(DECODERS.replace("np.ones((", "np.zeros(("))
    assert rows() == 9


def test_a_stored_name_is_never_imported(chameleon, frame):
    document = json.loads(Path("f.json").read_text())
    document["options"]["decoder"] = "mine:matching"
    Path("f.json").write_text(json.dumps(document))
    plan = api.experiment("f.json", against="css", rounds=[2, 4], output="trial")
    index = Path("trial/experiment.json")
    index.write_text(index.read_text().replace('"matching"', '"mine:matching"'))
    results = [circuit.compile_sampler(seed=seed).sample(200) for seed, circuit in enumerate(plan.to_stim())]
    assert api.decode("trial", measurements=results).decoder == "matching"
    for words in ("validate f.json --against anneal --max-shots 100", "inspect f.json --budget"):
        assert chameleon.run(*words.split()).status in (0, 2)
    assert "unknown decoder" in chameleon.refuses(
        "compile", "berlin", "--code", "surface:3", "--decoder", "mine:matching", "-o", "g.json"
    )
    assert not Path("imported").exists()


def test_frames_of_two_distances_are_compared_on_one_long_memory():
    small, large = (api.compile("willow", code=f"surface:{d}", workers=1) for d in (3, 5))
    found = api.validate(large, against=[small], noise="device", max_shots=20_000, workers=1)
    alone = api.validate(
        small, against="none", noise="device", rounds=20, max_shots=20_000, workers=1
    ).results[0]
    ours, theirs = found.results
    assert found.noise.rounds == 20 and theirs.z.per_round == pytest.approx(alone.z.per_round, rel=0.1)
    worst = [max(row.x.per_round, row.z.per_round) for row in (ours, theirs)]
    assert found.comparisons[0].gain_per_round == pytest.approx(1 - worst[0] / worst[1])
    with pytest.raises(api.ChameleonError, match="another code"):
        api.validate(small, against=[api.compile("xyz:10", code="color:3")])


def test_the_best_repairs_save_what_simulation_finds(tmp_path):
    (chip := tmp_path / "chip.csv").write_text(chip_table(5, 5, scatter=0.1))
    first = api.compile(chip, code="surface:3")
    data, ancillas = first.placement.data, first.placement.ancillas
    coupler = next(part.id for part in first.budget.parts if part.kind == "two_qubit")
    damage = {
        (data[4], "idle"): [f"t1@{data[4]}=0.25x", f"t2@{data[4]}=0.25x"],
        (ancillas[1], "readout"): [f"readout@{ancillas[1]}=5x"],
        (coupler, "two_qubit"): [f"two-qubit@{coupler}=6x"],
    }

    def compiled(without=None):
        settings = [each for part in damage if part != without for each in damage[part]]
        return api.compile(chip, code="surface:3", qubits=first, set=settings, reset="keep")

    def counted(frame):
        (row,) = api.validate(
            frame, against="none", noise="device", rounds=20, max_errors=25_000, workers=1
        ).results
        return max(row.x.per_round, row.z.per_round)

    damaged = compiled()
    parts = [part for part in api.error_budget(damaged).parts if part.kind != "reset"]
    parts.sort(key=lambda part: -part.saving)
    assert {(part.id, part.kind) for part in parts[:3]} == set(damage) and parts[-1].saving == 0
    before = counted(damaged)
    for part in parts[:3]:
        assert part.saving == pytest.approx(1 - counted(compiled((part.id, part.kind))) / before, rel=0.25)


def test_the_summary_names_the_qubits_where_they_fit():
    frame = api.compile("berlin", code="surface:3")
    assert f"Data qubits: {', '.join(frame.placement.data)}\n" in repr(frame)
    assert "Data qubits" not in repr(api.compile("willow", code="surface:7"))


@pytest.mark.parametrize(("chip", "code"), [("willow", "surface:3"), ("berlin", "color:3")])
def test_a_gate_list_gives_its_frames_program_back_however_its_rows_are_sorted(chameleon, chip, code):
    frame = api.compile(chip, code=code, mean_t2="25us", output="f.json", workers=1)
    chameleon("export", "f.json", "-o", "gates.csv")
    header, *rows = Path("gates.csv").read_text().splitlines()
    Path("gates.csv").write_text("\n".join([header, *rows[::-1]]))
    again = api.compile(
        chip, code=code, mean_t2="25us", gates="gates.csv", reset=frame.options.reset, workers=1
    )
    assert again.options.model == "device" and again.placement.data == frame.placement.data
    assert again.gate_names == frame.gate_names and again.placement.ancillas


def test_an_adapted_patchs_gate_list_needs_its_frame(chameleon):
    frame = api.compile("berlin", code="surface:5", output="f.json", workers=1)
    chameleon("export", "f.json", "-o", "gates.csv")
    assert "--qubits FRAME.json" in chameleon.refuses(
        "compile", "berlin", "--code", "surface:5", "--gates", "gates.csv", "-o", "g.json"
    )
    again = api.compile("berlin", code="surface:5", gates="gates.csv", qubits=frame, workers=1)
    assert api.to_qasm(again) == api.to_qasm(frame)

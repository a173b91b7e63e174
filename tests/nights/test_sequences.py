"""Sequences of nights on the example table, each with the outcome that the manual's rules call for."""

import json
import os
import re
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import stim

import chameleon_cli as api
from chameleon_cli.api import harm_check
from chameleon_cli.nights.programs import Deployment
from tests.helpers import ROOT, SAMPLES
from tests.learning.made_up_runs import with_dead_parts

LAB = (ROOT / "calibrations" / "example-lab.csv").read_text()
DEAD = re.sub(r"(?m)^(3_4,.*)yes$", r"\1no", LAB)
DEAD_COUPLER = LAB.replace("3_5:0.0053;4_4:0.0042", "3_5:1;4_4:0.0042")
DECAYED_COUPLER = LAB.replace("3_5:0.0053;4_4:0.0042", "3_5:0.2;4_4:0.0042")
RANDOM_READOUT = LAB.replace("69.0,37.5,0.007,", "69.0,37.5,0.5,")
SHORT_LIVED = LAB.replace("46.9,69.0,37.5,", "2,2,2,")
USUAL = {"state": "q", "code": "surface:3", "rounds": 10, "workers": 1, "check_shots": 2000}


def night(table=None, **options):
    if table:
        Path("tonight.csv").write_text(table)
    return api.nightly(table and "tonight.csv", **USUAL | options)


def roll_back():
    return api.nightly(state="q", rollback=True)


def frame():
    return api.read_frame("q/current/frame.json")


def programs():
    return {path.name: path.read_bytes() for path in Path("q/current").glob("?.q*")}


def uses(*qubits):
    return set(qubits) <= set(frame().placement.qubit_ids)


def bits(shots=3000, **damage):
    """The keywords that give a night the results of the programs that are deployed now."""
    circuits = [stim.Circuit.from_file(f"q/current/{basis}.stim") for basis in "xz"]
    results = [with_dead_parts(each, shots, 0, **damage) for each in circuits]
    return {"measurements": results, "night": Path("q/current").resolve().name}


@pytest.fixture(autouse=True)
def first(chameleon):
    record = night(LAB)
    assert uses("3_4", "3_5")
    return record


@pytest.mark.parametrize("table", [DEAD, DEAD_COUPLER, RANDOM_READOUT, DECAYED_COUPLER], ids="abcd")
def test_old_bits_hide_no_part_that_failed_tonight(table):
    old = bits()
    assert night(table, **old).action == "moved" and not uses("3_4", "3_5")
    for inputs in ({"table": table, **old}, old, {"table": table}):
        assert night(**inputs).action == "kept"


def test_bits_alone_start_from_the_newest_calibration_even_if_its_night_was_refused():
    old = bits()
    with pytest.raises(
        api.ChameleonError, match=r"nonsense.*deployed programs still use a dead part: qubit 3_4"
    ):
        night(DEAD, code="nonsense")
    assert night(**old).action == "moved" and not uses("3_4")


def test_exclude_is_obeyed_on_a_night_with_bits_alone():
    old = bits()
    assert night(exclude="3_4", **old).action == "moved" and not uses("3_4")
    night(**old)
    assert not uses("3_4")


def test_bad_bits_never_keep_the_patch_on_a_dead_part():
    nonsense = bits() | {"measurements": [np.zeros((500, 7), bool)] * 2}
    with pytest.raises(api.ChameleonError):
        night(LAB, **nonsense)
    record = night(DEAD, **nonsense)
    assert record.action == "moved" and "the bits were skipped" in " ".join(record.doubts)


def test_a_qubit_that_the_bits_show_to_be_stuck_stays_out_until_it_has_new_figures():
    index = {qubit: index for index, qubit in frame().placement.qubit_map.items()}
    assert night(LAB, **bits(stuck=[index["3_4"]])).action == "moved"
    for table, options in ((LAB, {"exclude": "3_4"}), (DEAD, {}), (LAB, {"decoupling": "none"})):
        night(table, **options)
        night(LAB.replace("63.1,", "63.2,"))
        assert "3_4" not in frame().device.rates
    night(LAB.replace("46.9,", "47.0,"))
    assert "3_4" in frame().device.rates


def test_one_short_lived_qubit_says_nothing_of_the_others(first):
    Path("true.csv").write_text(SHORT_LIVED)
    options = {"code": "surface:3", "rounds": 10, "min_gain": 0.99, "workers": 1}
    truth = api.compile("true.csv", qubits=frame(), previous=frame(), **options)
    results = [
        api.to_stim(truth, noise="device", basis=b).compile_sampler(seed=0).sample(20_000) for b in "xz"
    ]
    listed = frame().device.rates
    assert night(LAB, measurements=results, night=first.night).action == "moved"
    assert sum(frame().device.rates["0_0"]) == pytest.approx(sum(listed["0_0"]), rel=0.2)
    assert night(LAB).action == "kept"


def test_a_rollback_onto_a_dead_part_warns_and_new_options_are_obeyed(chameleon):
    night(DEAD)
    assert "qubit 3_4" in chameleon("nightly", "--state", "q", "--rollback").err
    assert night(DEAD).dead_parts == ("3_4",)
    with pytest.raises(api.ChameleonError, match="nonsense"):
        night(DEAD, code="nonsense")
    assert night(DEAD, exclude="3_4,0_0").action == "moved" and not uses("3_4")


def test_a_rollback_holds_on_a_calibration_whose_night_was_refused():
    night(LAB, rounds=5)
    with pytest.raises(api.ChameleonError):
        night(DECAYED_COUPLER, code="nonsense")
    roll_back()
    assert night(DECAYED_COUPLER, rounds=5).action == "kept"


def test_bits_are_counted_once_however_late_the_retry():
    earlier, later = bits(2000), bits(2100)
    hashes = [night(LAB, **each).figures_sha256 for each in (earlier, earlier, later, earlier)]
    assert hashes[0] == hashes[1] != hashes[2] == hashes[3]


def test_bits_with_no_night_do_not_keep_the_patch_on_a_dead_part():
    assert night(DEAD, measurements=bits()["measurements"]).action == "moved"


def test_a_rollback_restores_a_stim_file_that_has_lost_its_last_word(first):
    path = Path("q/nights", first.night, "x.stim")
    whole = path.read_text()
    night(LAB, rounds=5)
    path.write_text(whole.rpartition(" rec")[0])
    roll_back()
    assert Path("q/current/x.stim").read_text() == whole


def test_a_rollback_holds_with_and_without_bits():
    before = programs()
    assert night(DECAYED_COUPLER).action == "moved"
    roll_back()
    for inputs in ({"table": DECAYED_COUPLER, **bits()}, bits(2000), {"table": DECAYED_COUPLER}):
        assert night(**inputs).action == "kept" and programs() == before
    assert night(DECAYED_COUPLER, rounds=11).action != "kept" and programs() != before


@pytest.mark.parametrize(
    "change",
    [
        {"table": LAB, "rounds": 25},
        {"table": LAB, "decoupling": "xy8", "refine": True, "max_shots": 3000},
        {"table": LAB, "method": "css"},
        {"table": LAB.replace(",600,160,", ",620,160,")},
    ],
    ids=["rounds", "pulses and refining", "method", "durations"],
)
def test_any_change_of_the_programs_has_a_check_news_and_a_way_back(change):
    before = programs()
    record = night(**change)
    assert (
        record.action in ("updated", "moved")
        and record.news[-1].startswith("Harm check")
        and programs() != before
    )
    assert night(**change).action == "kept"
    roll_back()
    assert programs() == before


def test_the_harm_check_simulates_the_chips_own_noise_within_its_budget(monkeypatch):
    results = []

    def validate(*arguments, **keywords):
        results.append(api.validate(*arguments, **keywords))
        return results[-1]

    monkeypatch.setattr(harm_check, "validate", validate)
    activities = set()
    night(DECAYED_COUPLER, check_shots=777, progress=lambda activity, _: activities.add(activity))
    (result,) = results
    assert (result.noise.model, result.results[0].x.shots) == ("device", 777) and "harm check" in activities


def test_kept_qpy_programs_are_the_same_bytes():
    options = {"state": "fast", "code": "heavy-hex:3", "readout": "fast", "workers": 1, "check_shots": 500}
    contents = []
    for _ in range(2):
        record = api.nightly("boston", **options)
        contents.append(Path("fast/current/x.qpy").read_bytes())
    assert record.action == "kept" and contents[0] == contents[1]


def test_deleting_by_age_spares_the_live_programs():
    old = time.time() - 40 * 86400
    for path in Path("q").rglob("*.*"):
        os.utime(path, (old, old))
    night(LAB)
    before = programs()
    for path in Path("q").rglob("*.*"):
        if path.stat().st_mtime < old + 1:
            path.unlink()
    assert programs() == before and not night(LAB).news


@pytest.mark.parametrize("damage", ["*", "*.qasm", "frame.json", "night.json", "cut", "edited", "header"])
def test_the_deployed_files_are_made_again_even_on_a_refused_night(damage):
    before = programs()
    for path in Path("q/current").glob(damage):
        path.unlink()
    text = before["x.qasm"]
    edits = {"cut": text[:5000], "edited": text.replace(b"sx ", b"x ", 1), "header": b"x $0;\n" + text}
    if damage in edits:
        Path("q/current/x.qasm").write_bytes(edits[damage])
    with pytest.raises(api.ChameleonError):
        night("no table")
    assert programs() == before and night(LAB).action == "kept"


def test_a_rollback_makes_lost_programs_again_and_needs_only_the_frame(first):
    before = programs()
    night(DECAYED_COUPLER)
    shutil.copytree("q", "copy", symlinks=True)
    for path in Path("q/nights", first.night).glob("?.*"):
        path.unlink()
    roll_back()
    assert programs() == before
    shutil.rmtree(Path("copy/nights", first.night))
    with pytest.raises(api.ChameleonError, match="frame is gone"):
        api.nightly(state="copy", rollback=True)


def test_a_folder_that_has_lost_every_file_starts_afresh(first):
    for path in [path for path in Path("q").rglob("*") if path.is_file()]:
        path.unlink(missing_ok=True)
    record = night(LAB)
    assert record.action == "first" and record.night != first.night and "is gone" in record.news[0]


def test_a_stray_subfolder_is_left_alone(first):
    Path("q/current/results").mkdir()
    Path("q/nights/old").mkdir()
    night(DEAD, **bits())
    roll_back()
    assert uses("3_4") and Path("q/nights", first.night, "results").is_dir()


@pytest.mark.parametrize("line", range(3))
def test_no_id_is_used_twice(first, line):
    ids = [first.night, night(DEAD).night]
    with pytest.raises(api.ChameleonError) as refusal:
        night("no table")
    lines = Path("q/history.jsonl").read_text().splitlines()
    Path("q/history.jsonl").write_text("\n".join(lines[:line] + lines[line + 1 :]))
    assert roll_back().night not in [*ids, refusal.value.night.night] and uses("3_4")


def test_news_survives_a_kill_after_the_switch():
    def die(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        night(DEAD, on_record=die)
    assert "Moved" in night(DEAD).news[0] and not night(DEAD).news


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda new, old: new | {"x.qasm": new["x.qasm"][:-500]}, "x.qasm would be incomplete"),
        (
            lambda new, old: {name: new[name] for name in new if name != "z.stim"},
            "z.stim would be incomplete",
        ),
        (lambda new, old: new | {"z.qasm": old["z.qasm"]}, "would use a dead part: qubit 3_4"),
    ],
)
def test_the_last_check_reads_the_files_themselves(monkeypatch, spoil, message):
    before = programs()
    honest = api.api.nightly.deployment_of
    monkeypatch.setattr(
        "chameleon_cli.api.nightly.deployment_of",
        lambda frame, warn: Deployment(frame, spoil(honest(frame, warn).files, before)),
    )
    with pytest.raises(api.ChameleonError, match=message):
        night(DEAD)
    assert programs() == before


def test_a_folder_with_no_job_folder_starts_from_its_newest_frame():
    old = bits()
    night(DEAD)
    shutil.rmtree("q/job")
    night(**old)
    assert not uses("3_4")


def test_the_saved_chip_of_release_0_5_opens():
    shutil.copy(SAMPLES / "nightly-v1-chip.json", "q/job/chip.json")
    assert json.loads(Path("q/job/chip.json").read_text())["dead_in_runs"] == ["3_4"]
    assert night(LAB).learned_from and not uses("3_4")


WITHOUT_ROW = re.sub(r"(?m)^3_4,.*\n|3_4:[0-9.]+;?", "", LAB)


@pytest.mark.parametrize("event", ["job folder deleted", "row missing for a night"])
def test_a_qubit_that_bits_showed_to_be_stuck_is_not_forgotten(event):
    index = {qubit: index for index, qubit in frame().placement.qubit_map.items()}
    night(LAB, **bits(stuck=[index["3_4"]]))
    if event == "job folder deleted":
        shutil.rmtree("q/job")
    else:
        night(WITHOUT_ROW)
    assert night(LAB).dead_in_runs == ("3_4",) and "3_4" not in frame().device.rates


def test_exclude_may_name_a_qubit_whose_row_has_vanished():
    night(LAB, exclude="3_4")
    for table in (WITHOUT_ROW, WITHOUT_ROW):
        assert night(table, exclude="3_4,3_4-3_5").action == "kept"
    with pytest.raises(api.ChameleonError, match="9_9"):
        night(WITHOUT_ROW, exclude="9_9")


def test_named_qubits_do_not_excuse_a_dead_coupler():
    data = frame().placement.data
    with pytest.raises(api.ChameleonError, match=r"3_4-3_5.*--allow-uncalibrated"):
        night(DEAD_COUPLER, qubits=data)
    assert night(DEAD_COUPLER, qubits=data, allow_uncalibrated=True).deployed and uses("3_4", "3_5")


def test_a_circuit_of_another_length_is_an_update():
    def with_circuits(rounds):
        kinds = [f"surface_code:rotated_memory_{basis}" for basis in "xz"]
        circuits = [stim.Circuit.generated(kind, distance=3, rounds=rounds) for kind in kinds]
        return night(LAB, state="own", code=None, rounds=None, circuit=circuits)

    assert [with_circuits(rounds).action for rounds in (3, 5, 5)] == ["first", "updated", "kept"]


@pytest.mark.parametrize("options", [{"gate_noise": True, "model": "idle"}, {"model": "device"}])
def test_scores_on_another_model_are_not_news_of_the_chip(options):
    night(LAB, model="idle")
    news = " ".join(night(LAB, **options).news)
    assert "much worse" not in news and "times what" not in news


def test_a_default_that_is_spelled_out_ends_no_hold():
    night(DECAYED_COUPLER)
    roll_back()
    assert night(DECAYED_COUPLER, min_gain=0.05).action == "kept"

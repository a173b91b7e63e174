"""`experiment` and `decode` as a lab uses them, with stim as the chip and PyMatching as the judge."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymatching
import pytest
import sinter
import stim

import chameleon_cli as api
from tests.helpers import REFERENCE, ROOT, SAMPLES

SHOTS = 12_000


def matching_errors(circuit, events, flips, decompose=True):
    model = circuit.detector_error_model(decompose_errors=decompose, approximate_disjoint_errors=True)
    return int((pymatching.Matching.from_detector_error_model(model).decode_batch(events) != flips).sum())


def errors_in(circuit, results):
    """Return PyMatching's failures, matching only the checks of the memory's basis.

    Those are the checks that have a detector in the first round.
    """
    own = {tuple(point[:2]) for point in circuit.get_detector_coordinates().values() if point[2] == 0}
    kept = (each for each in circuit if each.name != "DETECTOR" or tuple(each.gate_args_copy()[:2]) in own)
    circuit = stim.Circuit("\n".join(map(str, kept)))
    events, flips = circuit.compile_m2d_converter().convert(measurements=results, separate_observables=True)
    return matching_errors(circuit, events, flips, decompose=False)


def per_round(rates_by_rounds):
    rounds, rates = np.array(sorted(rates_by_rounds.items())).T
    return (1 - np.exp(np.polyfit(rounds, np.log(1 - 2 * rates), 1)[0])) / 2


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A frame on a strongly dephased chip, and its experiment with results."""
    folder = tmp_path_factory.mktemp("lab")
    frame = api.compile("willow", code="surface:3", mean_t2="20us", output=folder / "f.json", workers=1)
    plan = api.experiment(frame, against="css", rounds=[4, 12], output=folder / "trial")
    for seed, (program, circuit) in enumerate(zip(plan.programs, plan.to_stim(), strict=True)):
        np.save(folder / "trial/results" / program.name, circuit.compile_sampler(seed=seed).sample(SHOTS))
    return folder


@pytest.fixture
def results(chameleon, lab):
    shutil.copytree(lab, ".", dirs_exist_ok=True)
    return sorted(Path("trial/results").iterdir())


def exchange(a, b):
    a.rename("spare")
    b.rename(a)
    Path("spare").rename(b)


def test_counts_rates_and_gains_agree_with_pymatching_alone(chameleon, results):
    found = chameleon.json("decode", "trial", "-o", "counts.csv", "--plot", "decay.svg")
    theirs = {}
    for run, path in zip(found["runs"], results, strict=True):
        errors = errors_in(stim.Circuit.from_file(f"trial/programs/{path.stem}.stim"), np.load(path))
        assert run["shots"] == SHOTS and run["errors"] == pytest.approx(errors, rel=0.01)
        theirs.setdefault((run["policy"], run["basis"]), {})[run["rounds"]] = errors / SHOTS
    theirs = {key: per_round(rates) for key, rates in theirs.items()}
    for row in found["rates"]:
        for basis in "xz":
            assert row[basis]["per_round"] == pytest.approx(theirs[row["policy"], basis], rel=0.04)
        assert row["mean"]["per_round"] == pytest.approx((row["x"]["per_round"] + row["z"]["per_round"]) / 2)
        assert row["mean"]["predicted"] == pytest.approx(row["mean"]["per_round"], rel=0.12)
    (gain,) = found["comparisons"]
    worst = {policy: max(theirs[policy, basis] for basis in "xz") for policy in ("frame", "css")}
    assert gain["gain"] == pytest.approx(1 - worst["frame"] / worst["css"], abs=0.03)
    assert gain["verdict"] == "better" and gain["low"] < gain["predicted_gain"] < gain["high"]
    assert not found["warnings"] and not found["lambdas"] and "X basis" in Path("decay.svg").read_text()
    saved = sinter.read_stats_from_csv_files("counts.csv")
    assert sorted(each.errors for each in saved) == sorted(run["errors"] for run in found["runs"])


def test_each_program_is_the_one_that_export_writes(chameleon, results):
    api.compile(
        "willow",
        code="surface:3",
        mean_t2="20us",
        qubits="f.json",
        method="css",
        output="css.json",
        reset=api.read_frame("f.json").options.reset,
    )
    for program in json.loads(Path("trial/experiment.json").read_text())["programs"]:
        frame = {"frame": "f.json", "css": "css.json"}[program["policy"]]
        memory = {"basis": program["basis"], "rounds": program["rounds"]}
        stem = f"trial/programs/{program['name']}"
        assert Path(f"{stem}.qasm").read_text() == api.to_qasm(frame, **memory)
        assert stim.Circuit.from_file(f"{stem}.stim") == api.to_stim(frame, noise="device", **memory)


def test_every_way_to_give_the_results_gives_the_same_counts(chameleon, results):
    def counts(*words):
        runs = chameleon.json("decode", *words)["runs"]
        return {(run["basis"], run["rounds"]): run["errors"] for run in runs if run["policy"] == "frame"}

    expected = counts("trial")
    assert counts("trial", "--measurements", ",".join(map(str, results))) == expected
    own = [next(p for p in results if f"frame-d3-{basis}-r{r}." in p.name) for r in (4, 12) for basis in "xz"]
    assert counts("f.json", "--rounds", "4,12", "--measurements", ",".join(map(str, own))) == expected
    circuits = ",".join(f"trial/programs/{path.stem}.stim" for path in own)
    as_circuits = counts_of_circuits(chameleon, circuits, own)
    assert as_circuits == pytest.approx(expected, rel=0.02)


def counts_of_circuits(chameleon, circuits, paths):
    found = chameleon.json("decode", "--circuit", circuits, "--measurements", ",".join(map(str, paths)))
    (rates,) = found["rates"]
    assert rates["distance"] == 3 and rates["mean"]["predicted"] == pytest.approx(
        rates["mean"]["per_round"], rel=0.12
    )
    return {(run["basis"], run["rounds"]): run["errors"] for run in found["runs"]}


def test_missing_runs_are_named_and_the_rest_are_used(chameleon, results):
    arrays = [None, *map(np.load, results[1:])]
    results[0].unlink()
    Path("trial/results/notes.txt").write_text("cold today")
    outcome = chameleon("decode", "trial", "--json", "--quiet")
    found = json.loads(outcome.out)
    assert found["missing"] == [results[0].stem] and len(found["runs"]) == 7
    assert all(words in outcome.err for words in (results[0].stem, "notes.txt", "rests on one length"))
    assert api.decode("trial", measurements=arrays).missing == (results[0].stem,)
    cut_short = api.decode("trial", measurements=arrays[:6])
    assert len(cut_short.missing) == 3 and any("stopped early" in each for each in cut_short.warnings)


@pytest.mark.parametrize(
    ("places", "said"), [((0, 1), "seem swapped"), ((0, 3), "basis"), ((0, 5), "a shot of this circuit has")]
)
def test_results_in_the_wrong_order_are_refused(chameleon, results, places, said):
    exchange(*(results[place] for place in places))
    assert said in chameleon.refuses("decode", "trial", "-o", "counts.csv")
    assert not Path("counts.csv").exists()


def test_a_repeat_is_a_further_run_and_a_copy_is_not(chameleon, results):
    for path in results:
        bits = np.load(path)
        np.save(path, bits[:6000])
        np.save(path.with_suffix(".2.npy"), bits[6000:])
    shutil.copy(results[0], results[0].with_suffix(".copy.npy"))
    found = api.decode("trial")
    assert sum(run.shots for run in found.runs) == 8 * SHOTS and {run.repeat for run in found.runs} <= {
        0,
        1,
        2,
    }
    assert any("repeats the bits of" in each for each in found.warnings)


def test_a_numbered_repeat_keeps_its_number_when_an_earlier_one_is_missing(chameleon, results):
    for path in results:
        for number, part in enumerate(np.split(np.load(path), 3), 1):
            np.save(path.with_suffix(f".{number}.npy"), part)
        path.unlink()
    results[0].with_suffix(".2.npy").unlink()
    found = api.decode("trial")
    assert [run.repeat for run in found.runs if results[0].stem in run.name] == [0, 2]
    assert any(f"repeat 2 of {results[0].stem}" in each for each in found.warnings)


def test_set_does_not_silently_replace_a_circuits_own_noise(chameleon, results):
    circuit = f"trial/programs/{results[0].stem}.stim"
    words = ("decode", "--circuit", circuit, "--measurements", results[0], "--set", "readout=0.01")
    assert "give --calibration, or drop --set" in chameleon.refuses(*words)


def test_learn_takes_the_folder_and_decode_warns_of_weights_from_the_same_shots(chameleon, results):
    learned = api.learn("trial", output="learned.json")
    assert len(learned.runs) == 8
    tried = json.loads(Path("learned.json").read_text())["tried_qubits"]
    assert sorted(tried) == sorted(api.read_frame("f.json").placement.qubit_ids)
    chameleon("inspect", "learned.json", "--plot", "chip.svg")
    assert "seen in the runs" in Path("chip.svg").read_text()
    assert "same shots" in chameleon("decode", "trial", "--calibration", "learned.json", "--quiet").err


def test_a_dead_ancilla_is_named_and_decoded_round(chameleon, results):
    for seed, path in enumerate(results):
        bits = np.load(path)
        rounds = int(path.stem.rpartition("r")[2])
        bits[:, 2 : 8 * rounds : 8] = np.random.default_rng(seed).integers(2, size=(SHOTS, rounds))
        np.save(path, bits)
    found = api.decode("trial")
    assert any("show dead parts" in each for each in found.warnings) and all(
        run.dead_parts for run in found.runs
    )
    unaware = sum(
        errors_in(stim.Circuit.from_file(f"trial/programs/{p.stem}.stim"), np.load(p)) for p in results
    )
    assert sum(run.errors for run in found.runs) < unaware and found.rates[0].mean.predicted is None


def test_a_folder_with_results_or_other_files_is_never_overwritten(chameleon, results):
    again = ("experiment", "f.json", "--against", "none", "--rounds", "2,3", "-o")
    assert "holds the results" in chameleon.refuses(*again, "trial")
    assert "destroy an input" in chameleon.refuses("decode", "trial", "-o", "trial/experiment.json")
    shutil.rmtree("trial/results")
    assert "no program's results" in chameleon.refuses("decode", "trial")
    Path("trial/programs/notes.txt").write_text("mine")
    names = [each["name"] for each in chameleon.json(*again, "trial")["programs"]]
    assert {path.stem for path in Path("trial/programs").iterdir()} == {*names, "notes"}
    Path("trial/experiment.json").unlink()
    assert "already holds other files" in chameleon.refuses(*again, "trial")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"version": 1', '"version": 2'),
        ('"rounds": 4', '"rounds": "4"'),
        ('"basis": "x"', '"basis": "y"'),
        ('"name": "01', '"name": "../01'),
        ("frames/1.json", "../f.json"),
        ('"I"', '"T"'),
        ('"rivals": ["css"]', '"rivals": ["xy"]'),
    ],
)
def test_a_damaged_index_is_refused(chameleon, results, old, new):
    text = json.dumps(json.loads((index := Path("trial/experiment.json")).read_text()))
    assert old in text
    index.write_text(text.replace(old, new, 1))
    assert "experiment.json" in chameleon.refuses("decode", "trial")


def test_a_folder_of_version_1_still_decodes():
    found = api.decode(SAMPLES / "experiment-v1")
    assert [run.errors for run in found.runs] == [18, 17, 22, 20, 8, 4, 6, 2] and found.comparisons[
        0
    ].policy == "css"


def test_several_distances_give_lambda_and_a_second_frame_is_a_rival():
    frames = [api.compile("willow", code=f"surface:{d}", workers=1) for d in (3, 5)]
    frames.append(
        api.compile("willow", code="surface:3", qubits=frames[0], method="xy", reset=frames[0].options.reset)
    )
    plan = api.experiment(frames, against="css", rounds=[5, 15])
    results = [circuit.compile_sampler(seed=seed).sample(8000) for seed, circuit in enumerate(plan.to_stim())]
    found = api.decode(plan, measurements=results).to_dict()
    pairs = [(each["frame"], each["policy"], each["distance"]) for each in found["comparisons"]]
    assert pairs == [("frame", "css", 3), ("frame", "frame-2", 3), ("frame", "css", 5), ("frame-2", "css", 3)]
    mean = {(row["policy"], row["distance"]): row["mean"]["per_round"] for row in found["rates"]}
    of_css = next(each for each in found["lambdas"] if each["policy"] == "css")
    assert (of_css["from"], of_css["to"]) == (3, 5)
    assert of_css["value"] == pytest.approx(mean["css", 3] / mean["css", 5])
    of_frame = next(each for each in found["lambdas"] if each["policy"] == "frame")
    assert of_frame["value"] == pytest.approx(mean["frame", 3] / mean["frame", 5])
    assert of_css["low"] < of_css["predicted"] < of_css["high"]
    assert plan[0] == api.to_cirq(frames[0], basis="x", rounds=15) and len(list(plan)) == 20


def test_a_fast_readout_gives_qpy_and_the_default_rivals_are_css_and_the_best_pattern(chameleon):
    frame = api.compile("boston", code="heavy-hex:3", readout="fast", output="f.json", workers=1)
    found = chameleon.json("experiment", "f.json", "-o", "trial")
    policies = {each["policy"] for each in found["programs"]}
    assert {"frame", "css"} <= policies <= {"frame", "css", frame.fixed_pattern.name}
    assert {path.suffix for path in Path("trial/programs").iterdir()} == {".qpy", ".stim"}
    assert len({each["rounds"] for each in found["programs"]}) == 4
    assert all(each["predicted_errors"] < 0.33 * each["predicted_shots"] for each in found["programs"])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("f.json --rounds 1,3", "no idle window"),
        ("f.json --rounds 3,x", "whole number"),
        ("f.json --against nonsense", "unknown policy"),
        ("bare.json", "bare.json: a program needs"),
    ],
)
def test_an_experiment_that_cannot_be_run_is_refused(chameleon, results, words, said):
    api.compile("xyz:10", code="surface:3", output="bare.json")
    assert said in chameleon.refuses("experiment", *words.split(), "-o", "new") and not Path("new").exists()


@pytest.mark.skipif(not (REFERENCE / "runs").is_dir(), reason="needs Google's Sycamore runs")
def test_sycamores_rates_agree_with_a_fit_by_pymatching_alone():
    folders = sorted((REFERENCE / "runs").glob("surface_code_*"))
    theirs = {}
    for folder in folders:
        basis, distance, rounds = re.match(r"surface_code_b(.)_d(\d)_r(\d+)", folder.name).groups()
        circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
        events = stim.read_shot_data_file(
            path=folder / "detection_events.b8", format="b8", num_detectors=circuit.num_detectors
        )
        flips = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
        theirs.setdefault((int(distance), basis.lower()), {})[int(rounds)] = matching_errors(
            circuit, events, flips
        ) / len(flips)
    found = api.decode(folders).to_dict()
    ours = {(row["distance"], basis): row[basis]["per_round"] for row in found["rates"] for basis in "xz"}
    assert ours == pytest.approx({key: per_round(rates) for key, rates in theirs.items()}, rel=0.03)
    assert [(each["from"], each["to"]) for each in found["lambdas"]] == [(3, 5)]


def test_the_manuals_page_leads_from_a_calibration_to_a_plot_and_a_verdict(tmp_path):
    page = (ROOT / "docs" / "experiment.md").read_text()
    script = "\n".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "frame against css at distance 3: better" in done.stdout and (tmp_path / "decay.png").is_file()


def test_results_that_are_all_zeros_are_left_out(results):
    for path in (each for each in results if "frame" in each.name):
        np.save(path, 0 * np.load(path))
    decoded = api.decode("trial")
    assert {run.policy for run in decoded.runs} == {"css"} and "nothing but zeros" in decoded.warnings[0]
    assert decoded.comparisons[0].verdict == "not resolved"


def test_learn_notices_swapped_policies_as_decode_does(results):
    ours, theirs = ([each for each in results if name in each.name] for name in ("frame", "css"))
    twins = [(a, b) for a in ours for b in theirs if a.stem.split("-")[-2:] == b.stem.split("-")[-2:]]
    exchange(*twins[-1])
    with pytest.raises(api.ChameleonError, match="seem swapped"):
        api.learn("trial")
    for pair in twins[:-1]:
        exchange(*pair)
    assert any("expected of the other" in line for line in api.learn("trial").warnings)


def test_decode_checks_an_excluded_part_and_says_if_it_works(results):
    qubit = api.read_frame("f.json").placement.data[4]
    assert any(
        qubit in line and "decoded as usual" in line for line in api.decode("trial", exclude=qubit).warnings
    )
    with pytest.raises(api.ChameleonError, match="nonsense"):
        api.decode("trial", exclude="nonsense")

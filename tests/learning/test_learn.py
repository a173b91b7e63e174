"""Learning from bits that stim sampled, so that the true noise is known and does not come from our model."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import stim
from hypothesis import given
from hypothesis import strategies as st

import chameleon_cli as api
from chameleon_cli.api.inputs.calibrations import frame_on_device
from chameleon_cli.learning.fit import nonnegative_solution
from tests.helpers import ROOT, SAMPLES

WAITING = (0.003, 0.003, 0.015)


def memory(basis, rounds=6, waiting=WAITING):
    """Return stim's own surface code, with biased noise on the data qubits while the ancillas are read."""
    noise = {"after_clifford_depolarization": 0.001, "before_measure_flip_probability": 0.01}
    plain = stim.Circuit.generated(f"surface_code:rotated_memory_{basis}", distance=3, rounds=rounds, **noise)
    steps = list(plain.flattened())
    data = [each for each in steps if each.name in ("M", "MX")][-1].targets_copy()
    circuit = stim.Circuit()
    # In the last round the data qubits are read too, and so have no idle window.
    waits = [at for at, step in enumerate(steps) if step.name == "MR"][:-1]
    for at, step in enumerate(steps):
        circuit.append(step)
        if at in waits:
            circuit.append("PAULI_CHANNEL_1", data, waiting)
    return circuit


CIRCUITS = [memory(basis) for basis in "xz"]
IDEAL = [circuit.without_noise() for circuit in CIRCUITS]
BITS = [circuit.compile_sampler(seed=at).sample(3000) for at, circuit in enumerate(CIRCUITS)]


@pytest.fixture(scope="module")
def usual():
    return api.learn(circuit=IDEAL, measurements=BITS)


def files(bits=BITS, ending="b8"):
    for basis, circuit, rows in zip("xz", IDEAL, bits, strict=True):
        circuit.to_file(f"{basis}.stim")
        stim.write_shot_data_file(
            data=rows, path=f"{basis}.{ending}", format=ending, num_measurements=rows.shape[1]
        )
    return ("--circuit", "x.stim,z.stim", "--measurements", f"x.{ending},z.{ending}", "-o", "learned.json")


def test_the_bias_and_the_failure_rate_are_found():
    bits = [circuit.compile_sampler(seed=5).sample(40_000) for circuit in CIRCUITS]
    learned = api.learn(circuit=IDEAL, measurements=bits)
    assert learned.rates["3_3"] == pytest.approx(WAITING, abs=0.002)
    assert not learned.warnings
    for run in learned.runs:
        assert run.predicted_ler == pytest.approx(run.ler, rel=0.15)
        assert run.predicted_detection_fraction == pytest.approx(run.detection_fraction, rel=0.02)


def test_px_and_py_part_where_the_bits_show_them():
    bits = [
        memory(basis, waiting=(0.015, 0.002, 0.002)).compile_sampler(seed=1).sample(40_000) for basis in "xz"
    ]
    assert api.learn(circuit=IDEAL, measurements=bits).rates["3_3"] == pytest.approx(
        (0.015, 0.002, 0.002), abs=0.002
    )


def test_uncertainties_cover_the_truth_over_seeds():
    scores = []
    for seed in range(6):
        bits = [
            circuit.compile_sampler(seed=10 * seed + at).sample(2000) for at, circuit in enumerate(CIRCUITS)
        ]
        for qubit in api.learn(circuit=IDEAL, measurements=bits).to_dict()["qubits"]:
            if int(qubit["id"].split("_")[0]) % 2:
                named = zip(("px", "py", "pz"), WAITING, strict=True)
                scores += [(qubit[name] - true) / qubit["uncertainty"][name] for name, true in named]
    assert np.mean(np.abs(scores) < 2) > 0.9 and np.std(scores) > 0.4


@pytest.mark.parametrize("ending", ["b8", "01", "hits", "r8", "dets"])
def test_every_format_gives_the_same_chip(chameleon, usual, ending):
    chameleon("learn", *files(ending=ending))
    assert api.load_calibration("learned.json").rates == usual.rates


def test_detections_sweeps_and_googles_folders(chameleon, usual):
    for basis, circuit, bits in zip("xz", IDEAL, BITS, strict=True):
        Path(basis).mkdir()
        circuit.to_file(f"{basis}/circuit_ideal.stim")
        events, flips = circuit.compile_m2d_converter().convert(measurements=bits, separate_observables=True)
        Path(f"{basis}/detection_events.b8").write_bytes(
            np.packbits(events, axis=1, bitorder="little").tobytes()
        )
        np.savetxt(f"{basis}/obs_flips_actual.01", flips, fmt="%d")
        np.save(f"{basis}.npy", np.hstack([events, flips]))
    circuits = ("--circuit", "x/circuit_ideal.stim,z/circuit_ideal.stim")
    for way in (("x", "z"), (*circuits, "--detections", "x.npy,z.npy")):
        assert [run["ler"] for run in chameleon.json("learn", *way)["runs"]] == [
            run.ler for run in usual.runs
        ]
    bare = chameleon.json("learn", *circuits, "--detections", "x/detection_events.b8,z/detection_events.b8")
    assert bare["runs"][0]["ler"] is None and "--observables" in bare["warnings"][0]

    swept = stim.Circuit(str(CIRCUITS[1]).replace("TICK", "CX sweep[0] 10\nTICK", 1))
    flipped = (
        stim.Circuit(str(CIRCUITS[1]).replace("TICK", "X 10\nTICK", 1)).compile_sampler(seed=1).sample(1500)
    )
    bits, sweeps = np.vstack([BITS[1][:1500], flipped]), np.arange(3000)[:, None] >= 1500
    run = api.learn(circuit=swept, measurements=bits, sweeps=sweeps).runs[0]
    assert run.detection_fraction == pytest.approx(usual.runs[1].detection_fraction, rel=0.05)
    with pytest.raises(api.ChameleonError):
        api.learn(circuit=swept, measurements=bits)


def test_qiskits_own_containers(usual):
    containers = pytest.importorskip("qiskit.primitives.containers")
    arrays = [containers.BitArray.from_bool_array(bits, order="little") for bits in BITS]
    assert api.learn(circuit=IDEAL, measurements=arrays).rates == usual.rates
    counted = api.learn(circuit=IDEAL, measurements=[array.get_counts() for array in arrays])
    assert [run.ler for run in counted.runs] == [run.ler for run in usual.runs] and not counted.warnings


def test_counts_with_a_register_for_each_round(usual):
    def counts(bits):
        texts = [" ".join(re.findall(".{1,8}", "".join(map(str, row * 1))))[::-1] for row in bits]
        return dict(zip(*np.unique(texts, return_counts=True), strict=True))

    learned = api.learn(circuit=IDEAL, measurements=[counts(bits) for bits in BITS])
    assert learned.rates["3_3"] == pytest.approx(usual.rates["3_3"])


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda bits: bits[::-1], "half the time"),
        (lambda bits: [rows[:, ::-1] for rows in bits], "half the time"),
        (lambda bits: [rows[:2999, :-9] for rows in bits], "57 bits"),
        (lambda bits: [rows[:20] for rows in bits], "too few shots"),
    ],
)
def test_bad_bits_are_refused_and_nothing_is_written(chameleon, spoil, said):
    assert said in chameleon.refuses("learn", *files(spoil(BITS)))
    assert not Path("learned.json").exists()


def test_a_stuck_qubit_is_named_and_marked(chameleon):
    stuck = [rows & ((np.arange(57) % 8 != 2) | (np.arange(57) > 47)) for rows in BITS]
    assert "qubit 4_2 seems stuck" in chameleon("learn", *files(stuck)).err
    assert "4_2" in api.load_calibration("learned.json").excluded


def test_drift_is_told():
    worse = memory("z", waiting=(0.01, 0.01, 0.03)).compile_sampler(seed=1).sample(3000)
    learned = api.learn(circuit=IDEAL, measurements=[BITS[0], np.vstack([BITS[1], worse])])
    assert any("drifts" in warning for warning in learned.warnings)


def test_untried_qubits_get_worse_with_the_tried_and_two_frames_combine(tmp_path):
    truth = api.load_calibration("willow", mean_t2="12us")
    frames = [api.compile("willow", code="surface:3")]
    frames.append(api.compile("willow", code="surface:3", qubits=frames[0], method="css"))
    bits = []
    for frame in frames:
        real = frame_on_device(frame, truth._device)
        circuits = (api.to_stim(real, basis=basis, noise="device", rounds=10) for basis in "xz")
        bits += [
            circuit.compile_sampler(seed=len(bits) + at).sample(5000) for at, circuit in enumerate(circuits)
        ]
    learned = api.learn(frames, measurements=bits, rounds=10)
    untried = set(truth.rates) - set(frames[0].placement.qubit_ids)
    for qubits, tolerance in ((frames[0].placement.data, 0.1), (untried, 0.35)):
        ours, true = (np.mean([chip.rates[qubit][2] for qubit in qubits]) for chip in (learned, truth))
        assert ours == pytest.approx(true, rel=tolerance)
    largest = learned.to_dict()["differences"][0]
    assert largest["kind"] == "idle_z"
    assert largest["learned"] == pytest.approx(learned.rates[largest["id"]][2], rel=1e-6)


def test_the_first_format_version_opens_whole():
    sample = SAMPLES / "learned-v1.json"
    written, read = json.loads(sample.read_text()), api.load_calibration(sample).to_dict()
    for key in ("qubits", "coupler_errors"):
        for before, after in zip(written[key], read[key], strict=True):
            assert {
                name: before[name] for name in before.keys() - {"unseen", "uncertainty"}
            }.items() <= after.items()
    assert api.compile(sample, circuit=IDEAL).options.model == "device"


@given(st.integers(0, 10**6))
def test_the_solver_agrees_with_scipys(seed):
    generator = np.random.default_rng(seed)
    matrix, wanted = generator.normal(size=(30, 8)), generator.normal(size=30)
    ours = nonnegative_solution(matrix.T @ matrix, matrix.T @ wanted)
    assert ours == pytest.approx(scipy.optimize.nnls(matrix, wanted)[0], abs=1e-9)


def test_the_manuals_loop_runs(tmp_path):
    scripts = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "learn.md").read_text(), re.DOTALL)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", "\n".join(scripts[:2])], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "better" in done.stdout and (tmp_path / "weights.dem").exists()


def test_swapped_detection_events_are_refused(chameleon):
    for basis, circuit, bits in zip("xz", IDEAL, BITS, strict=True):
        circuit.to_file(f"{basis}.stim")
        events = circuit.compile_m2d_converter().convert(measurements=bits, append_observables=True)
        np.save(f"{basis}.npy", events)
    command = ("learn", "--circuit", "x.stim,z.stim", "-o", "learned.json", "--detections")
    assert "swapped" in chameleon.refuses(*command, "z.npy,x.npy")
    assert not Path("learned.json").exists()
    assert chameleon.json(*command, "x.npy,z.npy")["warnings"] == []

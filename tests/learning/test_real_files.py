"""Results as the vendors' own packages save them, and the mistakes that labs' files have."""

import json
import re
from collections import Counter
from importlib import import_module
from pathlib import Path

import cirq
import numpy as np
import pandas
import pytest
import stim
from ibm_quantum_schemas.common import CompressedTensorModel, TensorModel
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Result
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.decoders.executor.decoder import ExecutorResultDecoder
from qiskit_ibm_runtime.decoders.executor_sampler.post_processor_v0_1 import sampler_v2_post_processor_v0_1
from qiskit_ibm_runtime.results import QuantumProgramResult

import chameleon_cli as api
from chameleon_cli.learning.bits import Bits, unpacked
from chameleon_cli.support.qubits import natural_order
from tests.helpers import ROOT, SAMPLES

BITS = np.random.default_rng(0).random((6, 11)) < 0.4
"""samples/braket-result.json holds the same, as written by amazon-braket-sdk."""


def read(path):
    return [unpacked(next(each.pieces(11, 64))[0], 11).tolist() for each in Bits.runs_in(path, "")]


def ibm(path):
    registers = {"a": BITS[:, :3], "b": BITS[:, 3:]}
    data = DataBin(**{name: BitArray.from_bool_array(own, order="little") for name, own in registers.items()})
    path.write_text(json.dumps(PrimitiveResult([SamplerPubResult(data)]), cls=RuntimeEncoder))


def google(path):
    records = {f"m{place}": BITS[:, place, None, None] for place in reversed(range(11))}
    cirq.to_json(cirq.ResultDict(records=records), path)


def executor(version):
    """IBM's own schema writes the result. The shots come as two randomizations, each with its own flips."""
    models = import_module(f"ibm_quantum_schemas.executor.version_{version}")
    tensor = CompressedTensorModel if version == "2_0" else TensorModel
    flips = np.random.default_rng(1).random((2, 1, 11)) < 0.5
    arrays = {"m": BITS.reshape(2, 3, 11) ^ flips, "measurement_flips.m": flips}
    item = models.QuantumProgramResultItemModel(
        results={name: tensor.from_numpy(each) for name, each in arrays.items()},
        metadata=models.ItemMetadataModel(),
    )
    return models.QuantumProgramResultModel(data=[item], metadata=models.MetadataModel(chunk_timing=[]))


def cirq_result(places=range(11)):
    return cirq.ResultDict(records={f"m{place}": BITS[:, place, None, None] for place in places})


def qiskit_result(bits=BITS):
    memory = [hex(int("".join(map(str, row[::-1] * 1)), 2)) for row in bits]
    experiment = {"shots": len(bits), "success": True, "header": {"memory_slots": bits.shape[1]}}
    experiment["data"] = {"memory": memory, "counts": dict(Counter(memory))}
    job = {"backend_name": "", "backend_version": "", "job_id": "", "success": True}
    return Result.from_dict(job | {"results": [experiment]})


@pytest.mark.parametrize(
    ("given", "runs"),
    [
        (lambda: ExecutorResultDecoder.decode(executor("2_0").model_dump_json()), 1),
        (lambda: QuantumProgramResult([{"m": BITS}, {"m": BITS}]), 2),
        (qiskit_result, 1),
        (lambda: [[cirq_result()], [cirq_result()]], 2),
        (lambda: BitArray.from_bool_array(BITS, order="little"), 1),
        (lambda: SamplerPubResult(DataBin(m=BitArray.from_bool_array(BITS, order="little"))), 1),
    ],
    ids=["decoded executor", "executor", "memory", "run_batch", "BitArray", "pub"],
)
def test_each_kits_own_object_gives_the_bits_back_in_order(given, runs):
    assert read(given()) == [BITS.tolist()] * runs


@pytest.mark.parametrize(
    "given",
    [cirq_result([0, 1, 2, 4, 5, 6, 7, 8, 9, 10]), cirq_result(range(10)), qiskit_result(BITS[:, :10])],
    ids=["a key in the middle", "the last key", "the last bit"],
)
def test_a_result_that_lacks_a_measurement_is_refused(given):
    with pytest.raises(api.ChameleonError, match="has 11 bits, but these"):
        read(given)


def test_only_padding_may_have_no_key():
    (bits,) = Bits.runs_in(cirq_result(range(1, 11)), "")
    assert unpacked(next(bits.pieces(11, 64, padding=[0]))[0], 11)[:, 1:].tolist() == BITS[:, 1:].tolist()


@pytest.mark.parametrize("rounds", [2, 3])
def test_the_bytes_of_a_bit_array_are_read_in_their_own_order(rounds):
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=6,
        rounds=rounds + 4 * (rounds == 3),
        before_measure_flip_probability=0.03,
    )
    bits = circuit.compile_sampler(seed=0).sample(500)
    packed = BitArray.from_bool_array(bits, order="little").array
    runs = [api.learn(circuit=circuit, measurements=each).runs[0] for each in (bits, packed)]
    assert runs[0].detectors == runs[1].detectors


def test_an_id_that_is_not_ascii_comes_back_from_an_export(chameleon):
    Path("chip.csv").write_text(
        re.sub(r"\b(\d)_(\d)\b", r"é\1\2", (ROOT / "calibrations/example-lab.csv").read_text())
    )
    chameleon("compile", "chip.csv", "--code", "surface:3", "-o", "f.json")
    chameleon("export", "f.json", "--noise", "device", "-o", "z.stim")
    np.save("z.npy", stim.Circuit.from_file("z.stim").compile_sampler(seed=0).sample(500))
    learned = api.learn(circuit="z.stim", measurements="z.npy")
    assert set(learned.rates) == set(api.read_frame("f.json").placement.qubit_ids)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("executor-1.json", lambda path: path.write_text(executor("1_1").model_dump_json())),
        ("executor-2.json", lambda path: path.write_text(executor("2_0").model_dump_json())),
        ("memory.json", lambda path: path.write_text(json.dumps(qiskit_result().to_dict()))),
        ("batch.json", lambda path: cirq.to_json([[cirq_result()]], path)),
        ("ibm.json", ibm),
        ("cirq.json", google),
        ("braket.json", lambda path: path.write_bytes((SAMPLES / "braket-result.json").read_bytes())),
        ("bits.npz", lambda path: np.savez_compressed(path, results=BITS)),
        ("pandas.csv", lambda path: pandas.DataFrame(BITS.astype(int)).to_csv(path)),
        ("sorted.csv", lambda path: pandas.DataFrame(BITS).add_prefix("m").sort_index(axis=1).to_csv(path)),
        ("numpy.csv", lambda path: np.savetxt(path, BITS, delimiter=",")),
    ],
)
def test_each_vendors_own_file_gives_the_bits_back(tmp_path, name, save):
    save(tmp_path / name)
    assert read(tmp_path / name) == [BITS.tolist()]


@pytest.fixture(scope="module")
def frame():
    return api.compile("willow", code="surface:3", rounds=6)


@pytest.mark.parametrize("rounds", [6, 5])
def test_detections_in_the_wrong_order_or_at_a_byte_a_bit(tmp_path, frame, rounds):
    circuit = api.to_stim(frame, noise="device", rounds=rounds)
    events = circuit.compile_detector_sampler(seed=0).sample(500)
    options = {"basis": "z", "rounds": rounds}
    learned = api.learn(frame, detections=np.packbits(events, axis=1, bitorder="little"), **options)
    assert any("2,000 are advised" in warning for warning in learned.warnings)
    np.packbits(events, axis=1).tofile(tmp_path / "big.b8")
    events.tofile(tmp_path / "bytes.b8")
    for given, cause in (
        (np.packbits(events, axis=1), "bit order is reversed"),
        (tmp_path / "big.b8", "bit order is reversed"),
        (tmp_path / "bytes.b8", "a byte for each bit"),
    ):
        with pytest.raises(api.ChameleonError, match=cause):
            api.learn(frame, detections=given, **options)


@pytest.mark.parametrize(("distance", "number"), [(3, 0), (3, 9), (3, 17), (5, 30), (5, 55)])
def test_a_dead_coupler_is_named(distance, number):
    frame = api.compile("willow", code=f"surface:{distance}", rounds=5)
    circuit = api.to_stim(frame, noise="device").flattened()
    gates = [
        tuple(each.value for each in pair)
        for step in circuit
        if step.name == "CZ"
        for pair in step.target_groups()
    ]
    dead = set(list(dict.fromkeys(gates))[number])
    broken = stim.Circuit()
    for step in circuit:
        pairs = step.target_groups() if step.name == "CZ" else []
        kept = [each for pair in pairs if {end.value for end in pair} != dead for each in pair]
        broken.append(stim.CircuitInstruction("CZ", kept) if pairs else step)
    name = "-".join(sorted((frame.placement.qubit_map[end] for end in dead), key=natural_order))
    learned = api.learn(frame, measurements=broken.compile_sampler(seed=0).sample(1000), basis="z")
    assert name in learned.runs[0].dead_parts and any("seems dead" in each for each in learned.warnings)


def test_blank_lines_at_the_end_of_hits_are_told(tmp_path, frame):
    path = tmp_path / "run.hits"
    api.to_stim(frame, noise="device").compile_sampler(seed=0).sample_write(
        300, filepath=str(path), format="hits"
    )
    path.write_text(path.read_text() + "\n\n")
    assert "2 blank lines" in "".join(api.learn(frame, measurements=path, basis="z").warnings)


def test_our_own_export_comes_back_with_its_own_ids(chameleon, frame):
    frame.save("frame.json")
    chameleon("export", "frame.json", "--noise", "device", "-o", "z.stim")
    np.save("z.npy", stim.Circuit.from_file("z.stim").compile_sampler(seed=0).sample(500))
    chameleon("learn", "--circuit", "z.stim", "--measurements", "z.npy", "-o", "learned.json")
    qubits = json.loads(Path("learned.json").read_text())["qubits"]
    assert {each["id"] for each in qubits} == set(frame.placement.qubit_ids)
    assert all(each["id"] == f"{each['row']}_{each['col']}" for each in qubits)


def test_one_round_is_too_few():
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=1)
    flat = stim.Circuit(str(circuit).replace("MR", "M"))
    with pytest.raises(api.ChameleonError, match="a run needs two rounds"):
        api.learn(circuit=flat, measurements=flat.compile_sampler().sample(200))


def test_the_manuals_recipe_saves_a_result_of_ibms_sampler(chameleon):
    (recipe,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "learn.md").read_text(), re.DOTALL)
    from_executor = QuantumProgramResult([{"m": BITS}, {"m": BITS}])
    settings = {"twirling": False, "meas_type": "classified", "shots": len(BITS), "options": {}}
    from_executor.passthrough_data = {"post_processor": settings}
    exec(recipe, {"result": sampler_v2_post_processor_v0_1(from_executor)})
    assert read(Path("result.json")) == [BITS.tolist()] * 2

"""Results as the vendors' own packages save them, and the mistakes that labs' files have."""

import json
from pathlib import Path

import cirq
import numpy as np
import pandas
import pytest
import stim
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_ibm_runtime import RuntimeEncoder

import chameleon_cli as api
from chameleon_cli.learning.bits import Bits, unpacked
from chameleon_cli.support.qubits import natural_order
from tests.helpers import SAMPLES

BITS = np.random.default_rng(0).random((6, 11)) < 0.4
"""samples/braket-result.json holds the same, as written by amazon-braket-sdk."""


def read(path):
    return [unpacked(next(each.pieces(11, 64))[0], 11).tolist() for each in Bits.all_of(path, "")]


def ibm(path):
    registers = {"a": BITS[:, :3], "b": BITS[:, 3:]}
    data = DataBin(**{name: BitArray.from_bool_array(own, order="little") for name, own in registers.items()})
    path.write_text(json.dumps(PrimitiveResult([SamplerPubResult(data)]), cls=RuntimeEncoder))


def google(path):
    records = {f"m{place}": BITS[:, place, None, None] for place in reversed(range(11))}
    cirq.to_json(cirq.ResultDict(records=records), path)


@pytest.mark.parametrize(
    ("name", "save"),
    [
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
    with pytest.raises(api.ChameleonError, match=f"coupler .*{name}.* seems dead"):
        api.learn(frame, measurements=broken.compile_sampler(seed=0).sample(1000), basis="z")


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
    with pytest.raises(api.ChameleonError, match="learning needs two rounds"):
        api.learn(circuit=flat, measurements=flat.compile_sampler().sample(200))

"""The OpenQASM 3 export, as Qiskit loads and simulates it."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider

import chameleon_cli as api
from chameleon_cli.circuits.program.cliffords import CZ_FROM, in_czs, pulses_of
from tests.circuits.examples import disguised, surface_pair
from tests.helpers import ROOT, chip_table

NATIVE = {"rz", "sx", "x", "cz", "measure", "reset", "delay", "barrier"}
GATES = {name: gate for name, gate in stim.gate_data().items() if gate.is_unitary and "PP" not in name}


def unitary(lines, qubits=1):
    return Operator(qasm3.loads(f'OPENQASM 3.0; include "stdgates.inc"; qubit[{qubits}] q;' + "".join(lines)))


def shots_of(program, shots=20):
    circuit = program.decompose(["ecr", "iswap"])
    memory = (
        AerSimulator(method="stabilizer", n_qubits=200)
        .run(circuit, shots=shots, memory=True, seed_simulator=1)
        .result()
        .get_memory()
    )
    return np.array([[bit == "1" for bit in shot[::-1]] for shot in memory])


def assert_no_detector_fires(frame, basis):
    """Check a noiseless run of a frame's OpenQASM in Qiskit, and return the loaded circuit."""
    program, ideal = (
        qasm3.loads(api.to_qasm(frame, basis=basis)),
        api.to_stim(frame, basis=basis, noise="circuit", noiseless=True),
    )
    bits = shots_of(program)
    assert (
        bits.any()
        and not ideal.compile_m2d_converter().convert(measurements=bits, append_observables=True).any()
    )
    return program


@pytest.mark.parametrize("name", GATES)
def test_every_gate_of_stims_becomes_the_same_unitary(name):
    steps = [(name, (0,))] if GATES[name].is_single_qubit_gate else in_czs(name)
    lines = [
        f"{gate} {', '.join(f'q[{q}]' for q in qubits)};"
        for step, qubits in steps
        for gate in (pulses_of(step) if len(qubits) == 1 else [step])
    ]
    assert unitary(lines, len(GATES[name].tableau)).equiv(
        GATES[name].tableau.to_unitary_matrix(endian="little"), atol=1e-6
    )


@pytest.mark.parametrize("gate", CZ_FROM)
def test_each_native_gate_makes_a_cz(gate):
    circuit, cz = QuantumCircuit(2), QuantumCircuit(2)
    cz.cz(0, 1)
    for step, qubits in CZ_FROM[gate]:
        if len(qubits) == 2:
            getattr(circuit, step)(*qubits)
        else:
            circuit.append(unitary([f"{pulse} q[0];" for pulse in pulses_of(step)]), qubits)
    assert Operator(circuit).equiv(cz)


@pytest.mark.parametrize(
    ("backend", "chip", "options"),
    [
        ("FakeBerlin", "berlin", {"code": "surface:3"}),
        ("FakeBerlin", "berlin", {"code": "color:3"}),
        ("FakeBoston", "boston", {"code": "heavy-hex:3"}),
        ("FakeBerlin", "berlin", {"circuit": surface_pair()}),
        (
            "FakeBerlin",
            "berlin",
            {"circuit": [disguised(each, 4).with_inlined_feedback() for each in surface_pair()]},
        ),
    ],
)
def test_qiskit_loads_it_the_chip_has_its_gates_and_no_detector_fires(backend, chip, options):
    if not hasattr(fake_provider, backend):
        pytest.skip("the lowest SciPy allows only a qiskit-ibm-runtime from before this chip")
    frame, target = api.compile(chip, **options), getattr(fake_provider, backend)().target
    frame = replace(frame, gates=np.arange(frame.code.n) % 6)
    for basis in "xz":
        program = assert_no_detector_fires(frame, basis)
        assert set(program.count_ops()) <= NATIVE and len(program.cregs) == 1
        used = [(each.name, tuple(program.find_bit(q).index for q in each.qubits)) for each in program.data]
        assert all(
            target.instruction_supported(name, qubits)
            for name, qubits in used
            if name in ("cz", "sx", "measure")
        )


@pytest.mark.parametrize("gate", ["ECR", "CNOT", "iSWAP"])
def test_a_chip_without_cz_gets_its_own_gate_the_right_way_round(tmp_path, gate):
    (tmp_path / "chip.csv").write_text(chip_table(6, 6).replace("CZ error", f"{gate} error"))
    api.compile(tmp_path / "chip.csv", code="surface:3", output=tmp_path / "f.json")
    program = assert_no_detector_fires(tmp_path / "f.json", "x")
    pairs = [
        (each.name, *(program.find_bit(q).index for q in each.qubits))
        for each in program.data
        if len(each.qubits) == 2
    ]
    assert {name for name, _, _ in pairs} == {gate.lower().replace("cnot", "cx")}
    assert gate == "iSWAP" or all(a < b for _, a, b in pairs)


def test_the_gate_list_has_each_gates_pulses(chameleon):
    chameleon(
        "compile",
        "xyz:10",
        "--code",
        "bb18",
        "--margin",
        0,
        "--method",
        "cdsc",
        "--candidates",
        1,
        "--selection-shots",
        1,
        "-o",
        "f.json",
    )
    rows = list(
        csv.DictReader(chameleon("export", "f.json", "-o", "m.stim", "--gates", "-").out.splitlines())
    )
    assert len({row["gate"] for row in rows}) >= 5
    for row in rows:
        gate, back = (
            unitary(f"{p} q[0];" for p in row[key].split("; ") if p)
            for key in ("sequence", "inverse_sequence")
        )
        assert gate.equiv(
            stim.Tableau.from_named_gate(row["gate"]).to_unitary_matrix(endian="little"), atol=1e-6
        )
        assert gate.adjoint().equiv(back)
    assert "physical qubits" in chameleon.refuses("export", "f.json", "-o", "m.qasm")


def test_the_manual_page_runs(chameleon, capsys):
    page, names = (ROOT / "docs" / "hardware.md").read_text(), {}
    for line in re.findall(r"^chameleon (.*)", page, re.MULTILINE):
        chameleon(*line.split())
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert 0 < names["failures"] < 100 and Path("x.qpy").exists()
    assert all(0 < run.ler < 0.2 for run in names["learned"].runs)

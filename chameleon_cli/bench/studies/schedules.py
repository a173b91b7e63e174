"""The `schedules` study: the circuit distance of our searched schedules, beside that of qLDPC's schedules.

A schedule is the order of a round's two-qubit gates. The first part of the module builds the codes, and the
second finds a circuit's distance independently of our search.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import stim

from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Row, StudyResult, study
from chameleon_cli.circuits.ideal.layers import to_text
from chameleon_cli.circuits.memory.factory import circuits_of
from chameleon_cli.codes import gf2
from chameleon_cli.codes.bicycle import in_standard_order
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass, code_of_errors
from chameleon_cli.codes.loader import load_code
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.lut.exact import Enumerator
from chameleon_cli.schedules.search import search_schedule
from chameleon_cli.support.progress import no_progress

_ROUNDS = 2
"""The length of the circuits whose distances are enumerated. With two, faults in different rounds combine."""


def _code(name: str, x_checks: np.ndarray, z_checks: np.ndarray) -> CssCode:
    """Return the code with these two parity-check matrices."""
    x, z = (tuple(tuple(np.flatnonzero(row).tolist()) for row in each) for each in (x_checks, z_checks))
    return CssCode(name=name, n=x_checks.shape[1], x_checks=x, z_checks=z)


def _hamming(bits: int) -> np.ndarray:
    """Return the parity-check matrix of the Hamming code with `bits` checks."""
    return np.asarray(np.arange(1, 2**bits) >> np.arange(bits)[:, None] & 1)


def _circulant(size: int, powers: tuple[int, ...]) -> np.ndarray:
    """Return the circulant matrix of the polynomial with these powers of x."""
    return np.sum([np.roll(np.eye(size, dtype=int), power, axis=1) for power in powers], axis=0)


def _hypergraph_product(name: str, checks: np.ndarray) -> CssCode:
    rows, bits = (np.eye(size, dtype=int) for size in checks.shape)
    x = np.hstack([np.kron(checks, bits), np.kron(rows, checks.T)])
    return _code(name, x, np.hstack([np.kron(bits, checks), np.kron(checks.T, rows)]))


def _generalised_bicycle(name: str, size: int, of_a: tuple[int, ...], of_b: tuple[int, ...]) -> CssCode:
    a, b = _circulant(size, of_a), _circulant(size, of_b)
    return _code(name, np.hstack([a, b]), np.hstack([b.T, a.T]))


def _reed_muller() -> CssCode:
    first = _hamming(4)
    second = np.array([first[a] * first[b] for a in range(4) for b in range(a)])
    return _code("Reed-Muller 15", first, np.vstack([first, second]))


def _from_checks(name: str) -> CssCode:
    """Return a built-in code as a file of its checks would give it, so that it gets a searched schedule."""
    code = load_code(name)
    return CssCode(name=f"{name} from its checks", n=code.n, x_checks=code.x_checks, z_checks=code.z_checks)


CODES: dict[str, Callable[[], CssCode]] = {
    "steane": lambda: _code("Steane", _hamming(3), _hamming(3)),
    "surface:5": lambda: _from_checks("surface:5"),
    "reed-muller": _reed_muller,
    "toric": lambda: _hypergraph_product("toric 4", _circulant(4, (0, 1))),
    "color:5": lambda: _from_checks("color:5"),
    "color:7": lambda: _from_checks("color:7"),
    "golay": lambda: _code("Golay 23", *[_circulant(23, (0, 1, 2, 3, 4, 7, 10, 12))[:11]] * 2),
    "hamming-product": lambda: _hypergraph_product("Hamming product 58", _hamming(3)),
    "bicycle": lambda: _generalised_bicycle("generalised bicycle 26", 13, (0, 1), (0, 5)),
    "bb18": lambda: load_code("bb18"),
    "bb36": lambda: load_code("bb36"),
    "bb72": lambda: load_code("bb72"),
}
_SMOKE_CODES = ("steane", "surface:5", "bb18")


def enumerated_distance(circuit: stim.Circuit, basis: ErrorClass) -> int:
    """Return the fewest faults that flip a noiseless memory circuit's observables without firing a detector.

    stim works out what each fault flips, so the result is independent of the distance that a schedule states.
    The other basis's detectors are left out, since a smallest set of faults never needs them.
    """
    model = _with_noise(circuit).detector_error_model()
    observables = circuit.num_observables
    symptoms = [
        frozenset(each.val + observables * each.is_relative_detector_id() for each in error.targets_copy())
        for error in model.flattened()
        if error.type == "error"
    ]
    own = _own_basis_bits(circuit, symptoms)
    distinct = sorted({symptom & own for symptom in symptoms} - {frozenset()}, key=sorted)
    return Enumerator(code_of_errors(distinct, observables), basis, no_progress).distance()


def _own_basis_bits(circuit: stim.Circuit, symptoms: list[frozenset[int]]) -> frozenset[int]:
    """Return the observables, and the detectors that are linked to them by errors of a single Pauli type.

    Here and in `symptoms`, the observables are numbered from 0 and the detectors follow them.
    """
    by_size = sorted(set(symptoms), key=len)
    known = set(by_size)
    # An error that is the disjoint union of two others is a Y error, or a pair of errors, and links nothing.
    parts = gf2.transpose([tuple(each) for each in by_size], circuit.num_observables + circuit.num_detectors)
    simple = [
        symptom
        for symptom in by_size
        if not any(by_size[at] < symptom and symptom - by_size[at] in known for at in parts[min(symptom)])
    ]
    own = set(range(circuit.num_observables))
    while grown := {bit for symptom in simple if not own.isdisjoint(symptom) for bit in symptom} - own:
        own |= grown
    return frozenset(own)


def _with_noise(circuit: stim.Circuit) -> stim.Circuit:
    """Return the circuit with noise at every gate, reset and measurement. The rate is arbitrary."""
    noisy = stim.Circuit()
    for instruction in circuit.flattened():
        gate = stim.gate_data(instruction.name)
        targets = instruction.targets_copy()
        noisy.append(
            instruction.name, targets, 1e-3 if gate.produces_measurements else instruction.gate_args_copy()
        )
        if gate.is_unitary or gate.is_reset:
            noisy.append("DEPOLARIZE2" if gate.is_two_qubit_gate else "DEPOLARIZE1", targets, 1e-3)
    return noisy


def _qldpc_circuit(code: CssCode, basis: ErrorClass) -> Any:
    """Return qLDPC's memory circuit for a code, whose schedule is an edge colouring of its Tanner graph."""
    qldpc = import_module("qldpc")
    matrices = (
        [[int(qubit in check) for qubit in range(code.n)] for check in own] for own in code.checks_by_type
    )
    return qldpc.circuits.get_memory_experiment(qldpc.codes.CSSCode(*matrices), basis.upper(), _ROUNDS)


def _row(name: str) -> Row:
    """Search for a schedule for one of `CODES`, and return a row of its distances and qLDPC's."""
    code = in_standard_order(CODES[name]())
    code = build_lut(code).code
    started = time.perf_counter()
    schedule = search_schedule(code, no_progress)
    seconds = time.perf_counter() - started
    circuits = circuits_of(replace(code, schedule=schedule))
    ours = min(
        enumerated_distance(stim.Circuit(to_text(circuits.circuit(kind, _ROUNDS).layers)), kind)
        for kind in CLASSES
    )
    row: Row = {
        "code": code.name,
        "parameters": code.parameters,
        "layers": len(schedule.layers),
        "search seconds": seconds,
        "stated": min(schedule.x_distance, schedule.z_distance),
        "is exact": schedule.is_exact,
        "code distance": code.distance,
        "ours": ours,
    }
    if find_spec("qldpc"):
        row["qLDPC"] = min(enumerated_distance(_qldpc_circuit(code, basis), basis) for basis in CLASSES)
    return row


@study("schedules", "The circuit distance of each code's schedule, beside qLDPC's", has_own_chips=True)
def schedules(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the distances of each code's circuits."""
    names = _SMOKE_CODES if context.scope.preset.is_smoke else CODES
    rows = context.map(_row, [(name,) for name in names], "searching for schedules")
    notes = [
        "A schedule is the order of a round's two-qubit gates. Its circuit distance is the fewest faults "
        "that flip a logical qubit undetected, and is at most the code's distance.",
        f"'ours' and 'qLDPC' are enumerated from stim's error model of {_ROUNDS} rounds, in the worse basis. "
        "'stated' is the distance that compile prints, and 'is exact' says whether compile proved it. The "
        "qLDPC package is given the check matrices, and schedules them by edge colouring.",
    ]
    plotted = [name for name in ("code distance", "ours", "qLDPC") if name in rows[0]]
    if "qLDPC" not in plotted:
        notes.append('qLDPC is not installed, so it is left out; add it with pip install ".[rivals]".')
    return StudyResult(
        summary=rows,
        chart=Chart(
            "points", "code", plotted, "distance", legend={"ours": "our circuit", "qLDPC": "qLDPC's circuit"}
        ),
        notes=notes,
    )

"""The circuit distance of our searched schedules, beside that of qLDPC's edge colouring."""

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
"""Of the circuits whose distances are enumerated. A second round lets faults in two rounds combine."""


def _code(name: str, x_checks: np.ndarray, z_checks: np.ndarray) -> CssCode:
    x, z = (tuple(tuple(np.flatnonzero(row).tolist()) for row in each) for each in (x_checks, z_checks))
    return CssCode(name=name, n=x_checks.shape[1], x_checks=x, z_checks=z)


def _hamming(bits: int) -> np.ndarray:
    return np.asarray(np.arange(1, 2**bits) >> np.arange(bits)[:, None] & 1)


def _circulant(size: int, powers: tuple[int, ...]) -> np.ndarray:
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


def _plain(name: str) -> CssCode:
    """Return a built-in code as a file of its checks would give it, so that it gets a searched schedule."""
    code = load_code(name)
    return CssCode(name=f"{name} from its checks", n=code.n, x_checks=code.x_checks, z_checks=code.z_checks)


CODES: dict[str, Callable[[], CssCode]] = {
    "steane": lambda: _code("Steane", _hamming(3), _hamming(3)),
    "surface:5": lambda: _plain("surface:5"),
    "reed-muller": _reed_muller,
    "toric": lambda: _hypergraph_product("toric 4", _circulant(4, (0, 1))),
    "color:5": lambda: _plain("color:5"),
    "color:7": lambda: _plain("color:7"),
    "golay": lambda: _code("Golay 23", *[_circulant(23, (0, 1, 2, 3, 4, 7, 10, 12))[:11]] * 2),
    "hamming-product": lambda: _hypergraph_product("Hamming product 58", _hamming(3)),
    "bicycle": lambda: _generalised_bicycle("generalised bicycle 26", 13, (0, 1), (0, 5)),
    "bb18": lambda: load_code("bb18"),
    "bb36": lambda: load_code("bb36"),
    "bb72": lambda: load_code("bb72"),
}
_BRIEF = ("steane", "surface:5", "bb18")


def enumerated_distance(circuit: stim.Circuit, basis: ErrorClass) -> int:
    """Return the fewest faults that flip a noiseless memory's observables undetected.

    stim works out what each fault sets off, so this shares nothing with a schedule's own account of its
    errors. The detectors of the other type are left out, since no lightest set of faults needs them.
    """
    model = _with_flips(circuit).detector_error_model()
    observables = circuit.num_observables
    symptoms = [
        frozenset(each.val + observables * each.is_relative_detector_id() for each in error.targets_copy())
        for error in model.flattened()
        if error.type == "error"
    ]
    own = _own_symptoms(circuit, symptoms)
    distinct = sorted({symptom & own for symptom in symptoms} - {frozenset()}, key=sorted)
    return Enumerator(code_of_errors(distinct, observables), basis, no_progress).distance()


def _own_symptoms(circuit: stim.Circuit, symptoms: list[frozenset[int]]) -> frozenset[int]:
    """Return the observables, and the detectors that are linked to them by errors of a single type."""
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


def _with_flips(circuit: stim.Circuit) -> stim.Circuit:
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
    qldpc = import_module("qldpc")
    matrices = (
        [[int(qubit in check) for qubit in range(code.n)] for check in own] for own in code.checks_by_type
    )
    return qldpc.circuits.get_memory_experiment(qldpc.codes.CSSCode(*matrices), basis.upper(), _ROUNDS)


def _row(name: str) -> Row:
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
    names = _BRIEF if context.scope.preset.is_brief else CODES
    rows = context.map(_row, [(name,) for name in names], "searching for schedules")
    notes = [
        f"Each distance is the lower of the two bases', enumerated from stim's error model of {_ROUNDS} "
        f"rounds. "
        '"stated" is what `compile` prints. qLDPC is given the check matrices, and colours their edges.'
    ]
    drawn = [name for name in ("code distance", "ours", "qLDPC") if name in rows[0]]
    if "qLDPC" not in drawn:
        notes.append('qLDPC is not installed, so it is left out; add it with pip install ".[rivals]".')
    return StudyResult(summary=rows, chart=Chart("points", "code", drawn, "distance"), notes=notes)

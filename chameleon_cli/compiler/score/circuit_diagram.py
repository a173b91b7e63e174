"""The light logical operators of a whole circuit: the sets of its errors that flip an observable unseen."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.sensitivity import Symptom
from chameleon_cli.codes.css import ErrorClass
from chameleon_cli.codes.wait_code import WaitCode
from chameleon_cli.compiler.score.diagram import Diagram
from chameleon_cli.compiler.score.path_diagram import diagram_from_graphs, matching_graph
from chameleon_cli.compiler.score.table_diagram import diagram_from_operators
from chameleon_cli.lut.table import Operators
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.progress import Progress

SLACK = 1
"""Operators up to one error heavier than the lightest count. Heavier ones rank placements worse."""

_EXACT_STEPS = 150_000_000
_SAMPLING_WORK, _FEWEST_TRIALS = 3e9, 20
Symptoms = Mapping[ErrorClass, Sequence[Symptom]]


@dataclass(frozen=True, kw_only=True)
class CircuitOperators:
    """`errors` lists the symptoms that are scored, in the order of the diagram's variables."""

    diagram: Diagram
    errors: dict[ErrorClass, list[int]]
    is_matchable: bool
    is_complete: bool


def operators_of(
    circuits: Mapping[ErrorClass, IdealCircuit], symptoms: Symptoms, progress: Progress
) -> CircuitOperators:
    """Further rounds repeat the same errors, so only the first few count."""
    either = next(iter(circuits.values()))

    def earliest(rounds: float) -> dict[ErrorClass, list[int]]:
        found = {}
        for kind, own in symptoms.items():
            end = either.observables + math.ceil(rounds / either.rounds * circuits[kind].detectors)
            kept = [number for number, symptom in enumerate(own) if symptom and max(symptom) < end]
            found[kind] = sorted(kept, key=lambda number: sorted(own[number], reverse=True))
        return found

    def of(errors: dict[ErrorClass, list[int]]) -> Symptoms:
        return {kind: [symptoms[kind][number] for number in own] for kind, own in errors.items()}

    errors = earliest(7)
    if diagram := diagram_of_paths(of(errors), either.observables):
        return CircuitOperators(diagram=diagram, errors=errors, is_matchable=True, is_complete=True)
    errors = earliest(min(3, 3000 * min(either.rounds, 7) / max(map(len, errors.values()))))
    diagram, is_complete = diagram_of_operators(of(errors), either.observables, progress)
    return CircuitOperators(diagram=diagram, errors=errors, is_matchable=False, is_complete=is_complete)


def _first_variables(symptoms: Symptoms) -> dict[ErrorClass, int]:
    sizes = [len(own) for own in symptoms.values()]
    return {kind: sum(sizes[:index]) for index, kind in enumerate(symptoms)}


def diagram_of_paths(symptoms: Symptoms, observables: int) -> Diagram | None:
    """Where errors can be matched."""
    graphs = {}
    for kind, first in _first_variables(symptoms).items():
        graph = observables == 1 and matching_graph(
            [(sorted(s - {0}), 0 in s) for s in symptoms[kind]], first
        )
        if not graph:
            return None
        graphs[kind] = graph
    return diagram_from_graphs(graphs, SLACK)


def diagram_of_operators(symptoms: Symptoms, observables: int, progress: Progress) -> tuple[Diagram, bool]:
    """For any other circuit; and whether it has every such operator, or only a sample."""
    from chameleon_cli.lut.exact import Enumerator
    from chameleon_cli.lut.sampled import sample_operators

    codes = {kind: _as_code(own, observables) for kind, own in symptoms.items()}
    found: dict[ErrorClass, Operators] = {}
    with contextlib.suppress(ChameleonError):
        for kind, code in codes.items():
            enumerator = Enumerator(code, kind, progress, _EXACT_STEPS)
            found[kind] = enumerator.up_to(enumerator.distance() + SLACK)
    is_complete = len(found) == len(codes)
    # Both classes get the same number of trials, so that their scores stay comparable.
    trials = max(_FEWEST_TRIALS, int(_SAMPLING_WORK / max(code.n**3 / 64 for code in codes.values())))
    for kind, code in () if is_complete else codes.items():
        found[kind], _ = sample_operators(
            code, kind, cutoff=None, excess=SLACK, trials=trials, seed=0, progress=progress
        )
    firsts = _first_variables(symptoms)
    return diagram_from_operators({kind: (found[kind], firsts[kind]) for kind in symptoms}), is_complete


def _as_code(symptoms: Sequence[Symptom], observables: int) -> WaitCode:
    """The errors as the qubits of a code, so that the enumerators of tables can be used."""
    rows: dict[int, list[int]] = {}
    for error, symptom in enumerate(symptoms):
        for bit in symptom:
            rows.setdefault(bit, []).append(error)
    checks = tuple(tuple(rows[bit]) for bit in sorted(rows) if bit >= observables)
    logicals = tuple(tuple(rows[bit]) for bit in sorted(rows) if bit < observables)
    return WaitCode(
        name="the circuit",
        n=len(symptoms),
        x_checks=checks,
        z_checks=checks,
        known_logicals=(logicals, logicals),
    )

"""A user's memory circuits: where their qubits wait, and what code is alive there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, Wait, busy_qubits, idle_stretches
from chameleon_cli.circuits.ideal.sensitivity import bits_of
from chameleon_cli.circuits.memories import MemoryCircuits
from chameleon_cli.circuits.reading.parsing import parse_circuit
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.codes.wait_code import WaitCode
from chameleon_cli.frames.cliffords import IMAGES, PAULIS
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.support.errors import ChameleonError, counted, listing, located

_Roles = dict[ErrorClass, int]
"""The circuit's Pauli that plays the code's X, and the code's Z, on one qubit; where that is known."""


@dataclass
class _Kind:
    """Waits during which the same qubits are measured or reset, and the others are turned the same way."""

    busy: frozenset[int]
    roles: dict[int, _Roles] = field(default_factory=dict)
    waits: dict[ErrorClass, list[tuple[tuple[int, int], dict[int, int]]]] = field(default_factory=dict)

    def admits(self, busy: frozenset[int], roles: Mapping[int, _Roles]) -> bool:
        pairs = ((self.roles.get(qubit, {}), self.roles.get(qubit, {}) | own) for qubit, own in roles.items())
        return busy == self.busy and all(
            known.items() <= both.items() and len(set(both.values())) == len(both) for known, both in pairs
        )


@lru_cache(maxsize=4)
def read_circuits(source: CircuitSource) -> MemoryCircuits:
    """With two circuits, the first is taken as the X basis. A lone one is named for what its observable
    is."""
    circuits, kinds = {}, list[_Kind]()
    for (name, text), guess in zip(source.named_texts(), (ErrorClass.Z, ErrorClass.X), strict=False):
        with located(name):
            circuit = parse_circuit(text)
            kind = guess if len(source.texts) == 2 else _lone_class(circuit)
            circuits[kind] = circuit
            _sort_waits(circuit, kind, kinds)
    if len(circuits) == 2:
        with located(source.name):
            _check_pair(circuits, kinds)
    slots = [(number, qubit) for number, kind in enumerate(kinds) for qubit in sorted(kind.roles)]
    slot_of = {slot: index for index, slot in enumerate(slots)}
    for error_class, circuit in circuits.items():
        waits = [
            Wait(
                first=first,
                last=last,
                slots={qubit: slot_of[number, qubit] for qubit in symptoms},
                kind=number,
            )
            for number, kind in enumerate(kinds)
            for (first, last), symptoms in kind.waits.get(error_class, ())
        ]
        circuits[error_class] = replace(
            circuit, waits=sorted(waits, key=lambda wait: (wait.last, wait.first))
        )
    with located(source.name):
        parts = {kind: _watched(circuit, kind, kinds, slot_of) for kind, circuit in circuits.items()}
        # With one circuit the other class is never scored, and a copy stands in for it.
        (z_checks, logical_z), (x_checks, logical_x) = (
            parts.get(kind) or parts[kind.other] for kind in CLASSES
        )
        code = WaitCode(
            name=source.name,
            n=len(slots),
            x_checks=x_checks,
            z_checks=z_checks,
            known_logicals=(logical_x, logical_z),
        )
    return MemoryCircuits(
        by_class={kind: circuits[kind] for kind in CLASSES if kind in circuits},
        code=code,
        slot_qubits=[qubit for _, qubit in slots],
        slot_kinds=[number for number, _ in slots],
        bases=np.array([_base(kinds[number].roles[qubit]) for number, qubit in slots]),
    )


def _watching(x: int, z: int) -> int | None:
    """The one Pauli that sets off nothing, when the other two set off the same; -1 if nothing is set off."""
    return -1 if not x | z else 0 if not x else 2 if not z else 1 if x == z else None


def _lone_class(circuit: IdealCircuit) -> ErrorClass:
    stretches, observables = idle_stretches(circuit), (1 << circuit.observables) - 1
    symptoms = circuit.symptoms_after([last for _, last in stretches])
    paulis = [
        _watching(*(part & observables for part in symptoms[last][qubit]))
        for (_, last), qubits in stretches.items()
        for qubit in qubits
    ]
    return ErrorClass.Z if paulis.count(0) > paulis.count(2) else ErrorClass.X


def _sort_waits(circuit: IdealCircuit, error_class: ErrorClass, kinds: list[_Kind]) -> None:
    """Add each wait to the first kind that it fits."""
    stretches, own, found = idle_stretches(circuit), circuit.own_symptoms, False
    symptoms = circuit.symptoms_after([last for _, last in stretches])
    for (first, last), qubits in stretches.items():
        live = {qubit: symptoms[last][qubit] for qubit in qubits if any(symptoms[last][qubit])}
        roles: dict[int, _Roles] = {}
        for qubit, (x, z) in live.items():
            ours, theirs = _watching(x & own, z & own), _watching(x & ~own, z & ~own)
            if ours is None:
                raise ChameleonError(
                    f"while qubit {qubit} waits, the detectors that protect the observable watch it in "
                    "more than "
                    "one basis; Chameleon needs a CSS code, or one with its qubits turned, such as XZZX"
                )
            pairs = ((error_class.other, ours), (error_class, theirs if theirs != ours else None))
            roles[qubit] = {letter: pauli for letter, pauli in pairs if pauli is not None and pauli >= 0}
        if not live:
            continue
        busy = frozenset(qubit for layer in circuit.layers[first : last + 1] for qubit in busy_qubits(layer))
        kind = next((kind for kind in kinds if kind.admits(busy, roles)), None)
        if kind is None:
            kinds.append(kind := _Kind(busy))
        kind.roles |= {qubit: kind.roles.get(qubit, {}) | known for qubit, known in roles.items()}
        felt = {qubit: (x | z) & own for qubit, (x, z) in live.items()}
        kind.waits.setdefault(error_class, []).append(((first, last), felt))
        found = True
    if not found:
        raise ChameleonError(
            "no qubit waits while others are measured or reset, so a frame has nowhere to act; "
            "give a circuit with at least two rounds, and with its measurements in layers of their own"
        )


def _check_pair(circuits: Mapping[ErrorClass, IdealCircuit], kinds: list[_Kind]) -> None:
    first, second = circuits.values()
    remedy = "give the X-basis and the Z-basis memory of one code"
    if odd := sorted(set(first.qubits) ^ set(second.qubits)):
        cause = f"only one uses {counted(len(odd), 'qubit')} ({listing(odd, 5)})"
    elif pairs := sorted(set(first.couplers) ^ set(second.couplers)):
        cause = f"only one has two-qubit gates on {listing((f'{a}-{b}' for a, b in pairs), 5)}"
    elif first.observables != second.observables:
        cause = f"they have {first.observables} and {second.observables} observables"
    elif not any(len(kind.waits) == 2 for kind in kinds):
        cause = "they protect the same basis, or their qubits wait in different states"
    else:
        return
    raise ChameleonError(f"the two circuits do not match: {cause}; {remedy}")


def _watched(
    circuit: IdealCircuit, error_class: ErrorClass, kinds: list[_Kind], slot_of: Mapping[tuple[int, int], int]
) -> tuple[Supports, Supports]:
    """The slots that each detector watches, and each observable, at the middle wait of every kind."""
    checks: set[tuple[int, ...]] = set()
    logicals: list[list[int]] = [[] for _ in range(circuit.observables)]
    for number, kind in enumerate(kinds):
        waits, watched = kind.waits.get(error_class, []), dict[int, list[int]]()
        for qubit, symptom in waits[len(waits) // 2][1].items() if waits else ():
            for bit in bits_of(symptom):
                target = logicals[bit] if bit < circuit.observables else watched.setdefault(bit, [])
                target.append(slot_of[number, qubit])
        checks.update(map(tuple, watched.values()))
    if not any(logicals):
        raise ChameleonError(
            "no observable depends on a qubit that waits, so a frame cannot help; check them"
        )
    # A slot that this class never feels must not pad its operators, so it gets a check of its own.
    felt = {slot for support in (*checks, *logicals) for slot in support}
    checks.update((slot,) for slot in slot_of.values() if slot not in felt)
    return tuple(sorted(checks)), tuple(tuple(support) for support in logicals if support)


def _base(roles: _Roles) -> int:
    """The simplest gate that gives the code's Paulis these roles."""
    return next(
        gate
        for gate, images in enumerate(IMAGES)
        if all(images[PAULIS.index(letter.upper())] == pauli for letter, pauli in roles.items())
    )

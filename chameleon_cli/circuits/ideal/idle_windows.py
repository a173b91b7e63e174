"""Where the qubits of any memory circuit wait, and what code is alive there."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow, busy_qubits
from chameleon_cli.circuits.ideal.sensitivity import Symptom
from chameleon_cli.codes import gf2
from chameleon_cli.codes.css import CLASSES, ErrorClass, IdleCode
from chameleon_cli.codes.gf2 import Supports
from chameleon_cli.frames.cliffords import IMAGES, PAULIS
from chameleon_cli.support.errors import ChameleonError

NOWHERE_TO_ACT = "so a frame has nowhere to act"

_Roles = dict[ErrorClass, int]
"""The circuit's Pauli that plays the code's X, and the code's Z, on one qubit; where that is known."""
_X, _Y, _Z = range(3)
_UNWATCHED = -1


@dataclass(frozen=True, kw_only=True)
class _Stretch:
    """One idle window of one circuit. `felt` has the own-type symptoms of an error on each waiting qubit."""

    first: int
    last: int
    busy: frozenset[int]
    roles: dict[int, _Roles]
    felt: dict[int, Symptom]


@dataclass
class _Kind:
    """Idle windows in which the same qubits are busy, and the others are turned the same way."""

    busy: frozenset[int]
    roles: dict[int, _Roles] = field(default_factory=dict)
    stretches: dict[ErrorClass, list[_Stretch]] = field(default_factory=dict)

    def admits(self, stretch: _Stretch) -> bool:
        if stretch.busy != self.busy:
            return False
        for qubit, roles in stretch.roles.items():
            known = self.roles.get(qubit, {})
            both = known | roles
            if not known.items() <= both.items() or len(set(both.values())) < len(both):
                return False
        return True


class IdleWindowKinds:
    """The kinds of idle window in a memory. Add each circuit, and then read the slots and the code."""

    def __init__(self) -> None:
        self._kinds: list[_Kind] = []
        self._observables: dict[ErrorClass, int] = {}

    def add(self, circuit: IdealCircuit, error_class: ErrorClass) -> None:
        """Each idle window joins the first kind that it fits."""
        stretches = list(_stretches(circuit, error_class))
        if not stretches:
            raise ChameleonError(
                f"no qubit waits while others are measured or reset, {NOWHERE_TO_ACT}; "
                "give a circuit with at least two rounds, and with its measurements in layers of their own"
            )
        self._observables[error_class] = circuit.observables
        for stretch in stretches:
            kind = next((kind for kind in self._kinds if kind.admits(stretch)), None)
            if kind is None:
                kind = _Kind(stretch.busy)
                self._kinds.append(kind)
            for qubit, roles in stretch.roles.items():
                kind.roles[qubit] = kind.roles.get(qubit, {}) | roles
            kind.stretches.setdefault(error_class, []).append(stretch)

    @property
    def is_any_shared(self) -> bool:
        """Whether some kind of idle window is in both circuits."""
        return any(len(kind.stretches) == 2 for kind in self._kinds)

    @cached_property
    def slots(self) -> dict[tuple[int, int], int]:
        """From (kind, qubit) to the slot's number."""
        pairs = [(number, qubit) for number, kind in enumerate(self._kinds) for qubit in sorted(kind.roles)]
        return {pair: slot for slot, pair in enumerate(pairs)}

    def bases(self) -> np.ndarray:
        """For each slot, the simplest gate that takes the code's Paulis to the circuit's."""
        return np.array([_base(self._kinds[number].roles[qubit]) for number, qubit in self.slots])

    def marked(self, circuit: IdealCircuit, error_class: ErrorClass, *, was_added: bool) -> IdealCircuit:
        """The circuit with its idle windows. Unless it `was_added`, they are found afresh."""
        if was_added:
            found = [
                (number, stretch)
                for number, kind in enumerate(self._kinds)
                for stretch in kind.stretches.get(error_class, ())
            ]
        else:
            found = []
            for stretch in _stretches(circuit, error_class):
                fitting = [number for number, kind in enumerate(self._kinds) if kind.admits(stretch)]
                found += [(number, stretch) for number in fitting[:1]]
        windows = []
        for number, stretch in found:
            slots = {q: self.slots[number, q] for q in stretch.felt if (number, q) in self.slots}
            windows.append(IdleWindow(first=stretch.first, last=stretch.last, slots=slots, kind=number))
        windows.sort(key=lambda window: (window.last, window.first))
        return replace(circuit, idle_windows=windows, known_own=circuit.own_symptoms)

    def code(self, name: str) -> IdleCode:
        parts = {kind: self._watched(kind) for kind in self._observables}
        # With one circuit the other class is never scored, and a copy stands in for it.
        (z_checks, logical_z), (x_checks, logical_x) = (
            parts.get(kind) or parts[kind.other] for kind in CLASSES
        )
        return IdleCode(
            name=name,
            n=len(self.slots),
            x_checks=x_checks,
            z_checks=z_checks,
            known_logicals=(logical_x, logical_z),
        )

    def _watched(self, error_class: ErrorClass) -> tuple[Supports, Supports]:
        """The slots that each detector watches, and each observable, in the middle window of every kind."""
        checks: set[tuple[int, ...]] = set()
        logicals: list[list[int]] = [[] for _ in range(self._observables[error_class])]
        for number, kind in enumerate(self._kinds):
            stretches = kind.stretches.get(error_class)
            if not stretches:
                continue
            watched: dict[int, list[int]] = defaultdict(list)
            for qubit, symptom in stretches[len(stretches) // 2].felt.items():
                for member in symptom:
                    support = logicals[member] if member < len(logicals) else watched[member]
                    support.append(self.slots[number, qubit])
            checks.update(map(tuple, watched.values()))
        if not any(logicals):
            raise ChameleonError(
                "no observable depends on a qubit that waits, so a frame cannot help; check them"
            )
        # A slot that this class never feels must not pad its operators, so it gets a check of its own.
        felt = {slot for support in (*checks, *logicals) for slot in support}
        checks.update((slot,) for slot in self.slots.values() if slot not in felt)
        supports = tuple(tuple(support) for support in logicals if support)
        if gf2.rank((*checks, *supports)) == gf2.rank(tuple(checks)):
            raise ChameleonError(
                "too few of its qubits wait for errors in the waits to add up to a logical one, so a frame "
                "cannot be scored; give a circuit with at least two rounds, in which all the data qubits wait"
            )
        return tuple(sorted(checks)), supports


def class_of(circuit: IdealCircuit) -> ErrorClass:
    """The class that makes a lone circuit fail, by the Pauli that its observables mostly are while idle."""
    paulis = observable_paulis(circuit)
    return ErrorClass.Z if paulis.count("X") > paulis.count("Z") else ErrorClass.X


def observable_paulis(circuit: IdealCircuit) -> list[str]:
    """What the observables are on each waiting qubit that they pass through."""
    observables = frozenset(range(circuit.observables))
    symptoms = circuit.symptoms_after(last for _, last in circuit.idle_stretches)
    paulis = []
    for (_, last), qubits in circuit.idle_stretches.items():
        for qubit in qubits:
            x, z = symptoms[last][qubit]
            pauli = _watching(x & observables, z & observables)
            if pauli is not None and pauli != _UNWATCHED:
                paulis.append(PAULIS[pauli])
    return paulis


def _watching(x: Symptom, z: Symptom) -> int | None:
    """The one Pauli that sets off nothing, when the other two set off the same."""
    if not x:
        return _X if z else _UNWATCHED
    if not z:
        return _Z
    return _Y if x == z else None


def _stretches(circuit: IdealCircuit, error_class: ErrorClass) -> Iterator[_Stretch]:
    own = circuit.own_symptoms
    symptoms = circuit.symptoms_after(last for _, last in circuit.idle_stretches)
    for (first, last), qubits in circuit.idle_stretches.items():
        live = {qubit: symptoms[last][qubit] for qubit in qubits if any(symptoms[last][qubit])}
        if live:
            yield _Stretch(
                first=first,
                last=last,
                busy=frozenset().union(*map(busy_qubits, circuit.layers[first : last + 1])),
                roles={qubit: _roles(qubit, x, z, own, error_class) for qubit, (x, z) in live.items()},
                felt={qubit: (x | z) & own for qubit, (x, z) in live.items()},
            )


def _roles(qubit: int, x: Symptom, z: Symptom, own: Symptom, error_class: ErrorClass) -> _Roles:
    ours = _watching(x & own, z & own)
    if ours is None:
        raise ChameleonError(
            f"while qubit {qubit} waits, the detectors that protect the observable watch it in more than "
            "one basis; Chameleon needs a CSS code, or one with its qubits turned, such as XZZX"
        )
    theirs = _watching(x - own, z - own)
    roles = {}
    if ours != _UNWATCHED:
        roles[error_class.other] = ours
    if theirs is not None and theirs not in (ours, _UNWATCHED):
        roles[error_class] = theirs
    return roles


def _base(roles: Mapping[ErrorClass, int]) -> int:
    return next(
        gate
        for gate, images in enumerate(IMAGES)
        if all(images[PAULIS.index(letter.upper())] == pauli for letter, pauli in roles.items())
    )

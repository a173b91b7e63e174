"""Finding the idle windows of any memory circuit, and the code that protects its qubits during them.

A user's circuit names neither its data qubits nor its checks, so both are inferred from the symptoms of
errors on the qubits that wait. A circuit may also hold a qubit in a changed basis while it waits. A qubit's
*images* are the circuit's Paulis that then act as the code's X and Z.
"""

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
"""Part of an error message. `api/inputs/runs.py` looks for it, to reword the error for `learn`."""

_Images = dict[ErrorClass, int]
"""On one qubit, the circuit's Pauli (_X, _Y or _Z) that acts as the code's X and as its Z, where known."""
_X, _Y, _Z = range(3)
_NO_SYMPTOM = -1


@dataclass(frozen=True, kw_only=True)
class _Window:
    """One idle window of one circuit, before its slots are numbered.

    Attributes:
        first, last: The indices of the window's first layer and its last, inclusive.
        busy: The qubits that are acted on during the window.
        images: The images of each waiting qubit on which some error has a symptom.
        symptoms: For each of those qubits, the members of `own_symptoms` that an error on the qubit can flip.
    """

    first: int
    last: int
    busy: frozenset[int]
    images: dict[int, _Images]
    symptoms: dict[int, Symptom]


@dataclass
class _WindowKind:
    """Idle windows in which the same qubits are busy, and each waiting qubit is held in the same basis.

    Attributes:
        images: All that the kind's windows together show of each waiting qubit's images.
        windows: The kind's windows in the circuit of each class.
    """

    busy: frozenset[int]
    images: dict[int, _Images] = field(default_factory=dict)
    windows: dict[ErrorClass, list[_Window]] = field(default_factory=dict)

    def admits(self, window: _Window) -> bool:
        """Return whether a window has this kind's busy qubits, and images that agree with this kind's."""
        if window.busy != self.busy:
            return False
        for qubit, images in window.images.items():
            known = self.images.get(qubit, {})
            both = known | images
            if not known.items() <= both.items() or len(set(both.values())) < len(both):
                return False
        return True


class IdleWindowKinds:
    """The kinds of idle window in a memory's one or two circuits.

    Call `add` for every circuit before reading `slots`, `bases`, `marked` or `code`.
    """

    def __init__(self) -> None:
        self._kinds: list[_WindowKind] = []
        self._observables: dict[ErrorClass, int] = {}

    def add(self, circuit: IdealCircuit, error_class: ErrorClass) -> None:
        """Put each idle window of one class's circuit into the first kind that admits it, or a new kind."""
        windows = list(_find_windows(circuit, error_class))
        if not windows:
            raise ChameleonError(
                f"no qubit waits while others are measured or reset, {NOWHERE_TO_ACT}; "
                "give a circuit with at least two rounds, and with its measurements in layers of their own"
            )
        self._observables[error_class] = circuit.observables
        for window in windows:
            kind = next((kind for kind in self._kinds if kind.admits(window)), None)
            if kind is None:
                kind = _WindowKind(window.busy)
                self._kinds.append(kind)
            for qubit, images in window.images.items():
                kind.images[qubit] = kind.images.get(qubit, {}) | images
            kind.windows.setdefault(error_class, []).append(window)

    @property
    def has_shared_kind(self) -> bool:
        """Whether some kind of idle window occurs in both circuits."""
        return any(len(kind.windows) == 2 for kind in self._kinds)

    @cached_property
    def slots(self) -> dict[tuple[int, int], int]:
        """The slot of each (number of a kind, qubit), in the order of the slots."""
        pairs = [(number, qubit) for number, kind in enumerate(self._kinds) for qubit in sorted(kind.images)]
        return {pair: slot for slot, pair in enumerate(pairs)}

    def bases(self) -> np.ndarray:
        """Return, for each slot, the simplest frame gate that maps the code's Paulis to the circuit's."""
        return np.array([_basis_gate(self._kinds[number].images[qubit]) for number, qubit in self.slots])

    def marked(self, circuit: IdealCircuit, error_class: ErrorClass, *, was_added: bool) -> IdealCircuit:
        """Return the circuit with its `idle_windows` filled in.

        Args:
            circuit: A circuit with no idle windows marked.
            error_class: The class of error that makes this circuit fail.
            was_added: Whether this very circuit was passed to `add`, and not the same memory at another
                length. If not, its windows are found afresh, and any that fits no known kind is left out.
        """
        if was_added:
            found = [
                (number, window)
                for number, kind in enumerate(self._kinds)
                for window in kind.windows.get(error_class, ())
            ]
        else:
            found = []
            for window in _find_windows(circuit, error_class):
                fitting = [number for number, kind in enumerate(self._kinds) if kind.admits(window)]
                found += [(number, window) for number in fitting[:1]]
        idle_windows = []
        for number, window in found:
            slots = {q: self.slots[number, q] for q in window.symptoms if (number, q) in self.slots}
            idle_windows.append(IdleWindow(first=window.first, last=window.last, slots=slots, kind=number))
        idle_windows.sort(key=lambda window: (window.last, window.first))
        return replace(circuit, idle_windows=idle_windows, known_own_symptoms=circuit.own_symptoms)

    def code(self, name: str) -> IdleCode:
        """Return the code that protects the waiting qubits, with one qubit for each slot."""
        supports = {error_class: self._supports(error_class) for error_class in self._observables}
        # With one circuit the other class is never scored, and a copy stands in for it.
        (z_checks, logical_z), (x_checks, logical_x) = (
            supports.get(error_class) or supports[error_class.other] for error_class in CLASSES
        )
        return IdleCode(
            name=name,
            n=len(self.slots),
            x_checks=x_checks,
            z_checks=z_checks,
            known_logicals=(logical_x, logical_z),
        )

    def _supports(self, error_class: ErrorClass) -> tuple[Supports, Supports]:
        """Return the slots in the support of each check, and of each logical, that sees one class.

        They are read from the middle window of every kind.
        """
        checks: set[tuple[int, ...]] = set()
        logicals: list[list[int]] = [[] for _ in range(self._observables[error_class])]
        for number, kind in enumerate(self._kinds):
            windows = kind.windows.get(error_class)
            if not windows:
                continue
            detector_supports: dict[int, list[int]] = defaultdict(list)
            for qubit, symptom in windows[len(windows) // 2].symptoms.items():
                for member in symptom:
                    support = logicals[member] if member < len(logicals) else detector_supports[member]
                    support.append(self.slots[number, qubit])
            checks.update(map(tuple, detector_supports.values()))
        if not any(logicals):
            raise ChameleonError(
                "no observable depends on a qubit that waits, so a frame cannot help; check the "
                "OBSERVABLE_INCLUDE instructions"
            )
        # A slot in no support could be added to any logical operator undetected. So each such slot gets a
        # check on that slot alone.
        covered = {slot for support in (*checks, *logicals) for slot in support}
        checks.update((slot,) for slot in self.slots.values() if slot not in covered)
        supports = tuple(tuple(support) for support in logicals if support)
        if gf2.rank((*checks, *supports)) == gf2.rank(tuple(checks)):
            raise ChameleonError(
                "too few of its qubits wait for their idle errors to add up to a logical error, so a frame "
                "cannot be scored; give a circuit with at least two rounds, in which all the data qubits wait"
            )
        return tuple(sorted(checks)), supports


def class_of(circuit: IdealCircuit) -> ErrorClass:
    """Return the class of error that makes a lone circuit fail.

    That is class z if its observables are X more often than Z on the waiting qubits, and otherwise class x.
    """
    paulis = observable_paulis(circuit)
    return ErrorClass.Z if paulis.count("X") > paulis.count("Z") else ErrorClass.X


def observable_paulis(circuit: IdealCircuit) -> list[str]:
    """Return the observables' Pauli ("X", "Y" or "Z") on each waiting qubit that has one, span by span."""
    observables = frozenset(range(circuit.observables))
    symptoms = circuit.symptoms_after(last for _, last in circuit.idle_spans)
    paulis = []
    for (_, last), qubits in circuit.idle_spans.items():
        for qubit in qubits:
            x, z = symptoms[last][qubit]
            pauli = _stabilized_pauli(x & observables, z & observables)
            if pauli is not None and pauli != _NO_SYMPTOM:
                paulis.append(PAULIS[pauli])
    return paulis


def _stabilized_pauli(x: Symptom, z: Symptom) -> int | None:
    """Return the Pauli that some detectors measure on a qubit, from the symptoms of an X and a Z error.

    That is the one Pauli error with no symptom. The result is _NO_SYMPTOM if no error has a symptom, and None
    if all three have one.
    """
    if not x:
        return _X if z else _NO_SYMPTOM
    if not z:
        return _Z
    return _Y if x == z else None


def _find_windows(circuit: IdealCircuit, error_class: ErrorClass) -> Iterator[_Window]:
    """Yield each idle span in which an error on some waiting qubit has a symptom."""
    own = circuit.own_symptoms
    symptoms = circuit.symptoms_after(last for _, last in circuit.idle_spans)
    for (first, last), qubits in circuit.idle_spans.items():
        live = {qubit: symptoms[last][qubit] for qubit in qubits if any(symptoms[last][qubit])}
        if live:
            yield _Window(
                first=first,
                last=last,
                busy=frozenset().union(*map(busy_qubits, circuit.layers[first : last + 1])),
                images={qubit: _images_on(qubit, x, z, own, error_class) for qubit, (x, z) in live.items()},
                symptoms={qubit: (x | z) & own for qubit, (x, z) in live.items()},
            )


def _images_on(qubit: int, x: Symptom, z: Symptom, own: Symptom, error_class: ErrorClass) -> _Images:
    """Return a waiting qubit's images, or refuse the circuit if its code is not CSS in any basis.

    Args:
        qubit: The qubit's index, for the message.
        x, z: The symptoms of an X error and of a Z error on the qubit.
        own: The circuit's `own_symptoms`.
        error_class: The class of error that makes the circuit fail.
    """
    own_pauli = _stabilized_pauli(x & own, z & own)
    if own_pauli is None:
        raise ChameleonError(
            f"while qubit {qubit} waits, the detectors that protect the observable watch it in more than "
            "one basis; Chameleon needs a CSS code, or a Clifford deformation of one, such as XZZX"
        )
    other_pauli = _stabilized_pauli(x - own, z - own)
    images = {}
    if own_pauli != _NO_SYMPTOM:
        images[error_class.other] = own_pauli
    if other_pauli is not None and other_pauli not in (own_pauli, _NO_SYMPTOM):
        images[error_class] = other_pauli
    return images


def _basis_gate(images: Mapping[ErrorClass, int]) -> int:
    """Return the simplest frame gate that has these images of X and Z."""
    return next(
        gate
        for gate, row in enumerate(IMAGES)
        if all(row[PAULIS.index(letter.upper())] == pauli for letter, pauli in images.items())
    )

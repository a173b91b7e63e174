"""Circuits that are given as stim text. Their slots and their code are inferred by analysing them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.circuits.generators.detectors import Generator, Points
from chameleon_cli.circuits.ideal.circuit import IdealCircuit
from chameleon_cli.circuits.ideal.frame_gates import added_layers
from chameleon_cli.circuits.ideal.idle_windows import IdleWindowKinds, class_of
from chameleon_cli.circuits.ideal.layers import Role
from chameleon_cli.circuits.ideal.parser import parse_circuit
from chameleon_cli.circuits.ideal.resets import with_feedback_as_resets, without_resets
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.contents import CircuitSource, Placement
from chameleon_cli.support.errors import ChameleonError, counted, listing, located


@dataclass(frozen=True, kw_only=True, eq=False)
class WrittenCircuits(MemoryCircuits):
    """A user's circuits, or the built-in heavy-hex ones. Only the latter can change their length.

    Attributes:
        by_class: The circuit that each class of error makes fail, with its idle windows marked.
        kinds: The kinds of idle window in the circuits. A qubit has a slot for each kind that it waits in.
        length: The number of rounds in the text.
    """

    is_code_inferred = True

    by_class: Mapping[ErrorClass, IdealCircuit]
    kinds: IdleWindowKinds
    length: int

    @property
    def slot_qubits(self) -> Sequence[int]:
        return [qubit for _, qubit in self.kinds.slots]

    @cached_property
    def bases(self) -> np.ndarray:
        return self.kinds.bases()

    @property
    def usual_rounds(self) -> int:
        return self.length

    @property
    def observables(self) -> int:
        return self.by_class[self.classes[0]].observables

    @property
    def has_own_noise(self) -> bool:
        return self.by_class[self.classes[0]].has_noise

    @cached_property
    def has_resets(self) -> bool:
        used: set[int] = set()
        for operation in with_feedback_as_resets(self.by_class[self.classes[0]]).operations():
            if operation.measures or operation.role == Role.TWO_QUBIT:
                used.update(operation.qubits if operation.acts else ())
            if operation.resets and used.intersection(operation.qubits):
                return True
        return False

    @property
    def has_fixed_length(self) -> bool:
        return self.generator is None

    @property
    def undroppable_resets(self) -> tuple[int, ...]:
        by_class = self.by_class.values() if self.has_fixed_length and self.has_resets else ()
        return tuple(sorted({qubit for circuit in by_class for qubit in without_resets(circuit)[1]}))

    def for_playing_resets(self, circuit: IdealCircuit) -> IdealCircuit:
        return with_feedback_as_resets(circuit)

    def added_layers(self, gates: np.ndarray, *, is_timed: bool) -> int:
        """Return the most layers that a frame adds to either circuit.

        A timed program adds none, since the frame's pulses go inside the idle window.
        """
        return 0 if is_timed else max(len(added_layers(each, gates)) for each in self.by_class.values())

    def rounds_to_score(self, wanted: int | None) -> int:
        return self.length if self.has_fixed_length else super().rounds_to_score(wanted)

    def rounds_for(self, wanted: int | None, *, has_gates: bool = True) -> int:
        if wanted in (None, self.length):
            return self.length
        if self.has_fixed_length:
            raise ChameleonError(f"{self.code.name} is a circuit of {self.length} rounds; drop --rounds")
        return super().rounds_for(wanted)

    def make_circuit(self, kind: ErrorClass, rounds: int, points: Points) -> IdealCircuit:
        if self.generator is None or rounds == self.length:
            return self.by_class[kind]
        return self.kinds.marked(self.generator.circuit(kind.other, rounds), kind, was_added=False)

    def place(self, ids: Sequence[str]) -> Placement:
        mapping = dict(zip(self.qubits, ids, strict=True))
        waiting = set(self.slot_qubits)
        return Placement(
            data=tuple(mapping[qubit] for qubit in self.slot_qubits),
            ancillas=tuple(qubit for index, qubit in mapping.items() if index not in waiting),
            circuit_qubits=tuple(mapping.items()),
            wait_kinds=tuple(kind for kind, _ in self.kinds.slots),
        )


def read_circuits(
    source: CircuitSource, generator: Generator | None = None, length: int = 0
) -> WrittenCircuits:
    """Return the circuits that a source's stim text holds, with their slots and their code.

    Of two circuits, the first is taken as the X-basis memory. If there is only one, its class is inferred
    from its observables.

    Args:
        source: One or two texts.
        generator: For built-in text, the generator that can make other lengths.
        length: For built-in text, its number of rounds. By default the rounds are counted.
    """
    by_class = {}
    kinds = IdleWindowKinds()
    for (name, text), guess in zip(source.named_texts(), (ErrorClass.Z, ErrorClass.X), strict=False):
        with located(name):
            circuit = parse_circuit(text)
            error_class = guess if len(source.texts) == 2 else class_of(circuit)
            by_class[error_class] = circuit
            kinds.add(circuit, error_class)
    classes = tuple(kind for kind in CLASSES if kind in by_class)
    with located(source.name):
        if len(by_class) == 2:
            _check_pair(by_class, kinds)
        code = kinds.code(source.name)
    either = by_class[classes[0]]
    return WrittenCircuits(
        code=code,
        qubits=either.qubits,
        couplers=either.couplers,
        generator=generator,
        source=source,
        classes=classes,
        by_class={kind: kinds.marked(by_class[kind], kind, was_added=True) for kind in classes},
        kinds=kinds,
        length=length or either.rounds.count,
    )


def _check_pair(by_class: Mapping[ErrorClass, IdealCircuit], kinds: IdleWindowKinds) -> None:
    """Refuse two circuits that are not the X-basis and the Z-basis memory of one code."""
    first, second = by_class.values()
    remedy = "give the X-basis and the Z-basis memory of one code"
    if odd := sorted(set(first.qubits) ^ set(second.qubits)):
        cause = f"only one uses {counted(len(odd), 'qubit')} ({listing(odd, 5)})"
    elif pairs := sorted(set(first.couplers) ^ set(second.couplers)):
        cause = f"only one has two-qubit gates on {listing((f'{a}-{b}' for a, b in pairs), 5)}"
    elif first.observables != second.observables:
        cause = f"they have {first.observables} and {second.observables} observables"
    elif not kinds.has_shared_kind:
        cause = "they protect the same basis, or their qubits wait in different states"
    else:
        return
    raise ChameleonError(f"the two circuits do not match: {cause}; {remedy}")

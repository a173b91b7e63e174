"""A memory's noiseless circuits: what waits in them, and what they need of a chip."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from chameleon_cli.circuits.generators.detectors import Generator, Points
from chameleon_cli.circuits.ideal.circuit import IdealCircuit, IdleWindow
from chameleon_cli.circuits.ideal.resets import without_feedback
from chameleon_cli.circuits.program.long_waits import GateWait, gate_waits
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.program.native_blocks import lower_to_blocks
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.frames.cliffords import composed, inverses, seen_rates
from chameleon_cli.frames.contents import BetweenGates, CircuitSource, Placement
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, counted


@dataclass(frozen=True, kw_only=True, eq=False)
class MemoryCircuits:
    """The noiseless circuits of a memory experiment, in each basis and of any length that it can have.

    A frame is an array with a gate for each slot. The first n slots are idle windows. The waits between gates
    are further slots, in the order of `wait_slots`. An array may hold only the first n gates, and `spread`
    then fills in the rest.

    A code, a user's circuits and an adapted patch are its subclasses.
    `making.circuits_of` alone chooses among the three, and they answer for all that sets them apart.

    Attributes:
        code: What is alive during the idle windows, with one qubit for each slot.
        qubits: The indices of the circuit's qubits. A code with no circuit has only data qubits.
        couplers: The pairs of them that share gates.
        generator: What makes its circuits, if anything does.
        source: What a frame file must hold, besides the code, to make them again.
        classes: The classes of failure that it has a circuit for.
        no_circuit_reason: For a code that has no circuit on its chip, the reason.
        noun, qubit_noun: What messages call it, and its `named_qubits`.
        usual_noise, usual_model: The noise model and the score, where the chip's own errors are not used.
        doubt_of_score: The factor by which the score's ratio of the classes can be off, where that is so
            large that a frame must be simulated.
        is_read: Whether its errors are known only by reading its circuits, and not from its code.
    """

    noun: ClassVar = "circuit"
    qubit_noun: ClassVar = "qubits"
    usual_noise: ClassVar = "circuit"
    usual_model: ClassVar = "circuit"
    doubt_of_score: ClassVar[float | None] = None
    is_read: ClassVar = False

    code: CssCode
    qubits: Sequence[int]
    couplers: Sequence[tuple[int, int]] = ()
    generator: Generator | None = None
    source: CircuitSource | None = None
    classes: tuple[ErrorClass, ...] = CLASSES
    no_circuit_reason: str | None = None

    @property
    def whole_distance(self) -> int:
        """If it works round dead parts, the distance that it would have without them; else 0."""
        return 0

    @property
    def has_fixed_length(self) -> bool:
        return False

    @property
    def named_qubits(self) -> Sequence[int]:
        """Those that --qubits or a plain table must give."""
        return self.qubits

    @property
    def other_ways(self) -> str:
        """What to try when it has no place on a chip."""
        return f"a plain table of rates for its {len(self.qubits)} qubits, to study it under its own noise"

    @property
    def undroppable_resets(self) -> tuple[int, ...]:
        """The qubits that are reset without having just been measured. A generator's never are."""
        return ()

    @property
    def slot_qubits(self) -> Sequence[int]:
        """The qubit of each slot."""
        return range(self.code.n)

    @cached_property
    def wait_slots(self) -> dict[GateWait, int]:
        """The slot of each of a data qubit's waits between gates. One qubit's are consecutive, in the order
        in which they first occur.
        """
        waits: dict[GateWait, None] = {}
        for kind in self.classes if self.couplers else ():
            circuit = self.circuit(kind, 1 if self.code.schedule else self.rounds_to_score(None))
            waits |= dict.fromkeys(gate_waits(lower_to_blocks(without_feedback(circuit), Machine())))
        first_slots = self._first_slots
        of_data = sorted(
            (wait for wait in waits if wait[0] in first_slots), key=lambda wait: first_slots[wait[0]]
        )
        return {wait: slot for slot, wait in enumerate(of_data, self.code.n)}

    @cached_property
    def _first_slots(self) -> dict[int, int]:
        return {qubit: slot for slot, qubit in reversed(list(enumerate(self.slot_qubits)))}

    @cached_property
    def slot_owners(self) -> np.ndarray:
        """For each slot, its qubit's idle-window slot. An idle-window slot maps to itself."""
        return np.array([*range(self.code.n), *(self._first_slots[qubit] for qubit, _, _ in self.wait_slots)])

    def spread(self, gates: np.ndarray) -> np.ndarray:
        """Return a frame with a gate for every slot, given one that may have only the first n.

        A scheduled circuit keeps its data qubits in the code's basis, so a qubit takes its one gate in all
        its waits. In any other circuit, the waits between gates get the identity.
        """
        if len(gates) > self.code.n:
            return gates
        spread = gates[self.slot_owners]
        spread[self.code.n :] *= self.code.schedule is not None
        return spread

    def split(self, gates: np.ndarray) -> tuple[np.ndarray, BetweenGates]:
        """Return a frame's (`gates`, `between_gates`). The second is empty if `spread` gives the same."""
        n = self.code.n
        if len(gates) == n or np.array_equal(gates, self.spread(gates[:n])):
            return gates[:n], ()
        owners = self.slot_owners[n:]
        return gates[:n], tuple(tuple(gates[n:][owners == slot].tolist()) for slot in range(n))

    def check_between_gates(self, between_gates: BetweenGates) -> None:
        """Raise unless `between_gates` is empty, or has one gate for each wait between gates."""
        n = self.code.n
        counts = np.bincount(self.slot_owners[n:], minlength=n).tolist() if between_gates else []
        for number, (own, count) in enumerate(zip(between_gates, counts, strict=True)):
            if len(own) != count:
                raise ChameleonError(
                    f"data qubit {number} has {counted(count, 'wait')} between gates, and between_gates "
                    f"gives "
                    f"{len(own)}; give one gate for each, or leave between_gates out"
                )

    @cached_property
    def coupler_ends(self) -> np.ndarray:
        """The two ends of each coupler as places among `qubits`, with shape (couplers, 2)."""
        return np.searchsorted(self.qubits, np.array(self.couplers, int).reshape(-1, 2))

    @cached_property
    def bases(self) -> np.ndarray:
        """A circuit may leave a qubit turned as it waits. For each slot, the gate that it is turned by."""
        return np.zeros(self.code.n, int)

    @property
    def usual_rounds(self) -> int:
        return self.code.distance or 1

    @property
    def observables(self) -> int:
        """The number of logical observables in the memory of each class."""
        return len(self.code.logicals[0])

    @property
    def has_own_noise(self) -> bool:
        return False

    @property
    def has_resets(self) -> bool:
        """In mid-circuit."""
        return self.generator is not None

    def rounds_to_score(self, wanted: int | None) -> int:
        """A length that shows a steady round, with all that its faults reach; or a shorter `wanted` one."""
        enough = 5 if self.code.colors else 4
        return min(wanted or enough, enough)

    @property
    def partial_qubits(self) -> Sequence[int]:
        """The qubits that are enough for the idle-only score: those that wait."""
        return sorted(set(self.slot_qubits))

    def rounds_for(self, wanted: int | None, *, has_gates: bool = True) -> int:
        """The length of a memory, once it is known that these circuits can have it."""
        rounds = self.usual_rounds if wanted is None else wanted
        if rounds < 1:
            raise ChameleonError(f"--rounds {rounds} must be at least 1")
        limits.check_limit("rounds", rounds, limits.ROUNDS, "lower --rounds")
        each_round = 10 * len(self.qubits) if has_gates else self.code.n + len(self.code.checks)
        limits.check_limit("error locations", rounds * each_round, limits.ERROR_SITES, "lower --rounds")
        return rounds

    def circuit(self, kind: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """The memory that a class makes fail, with its idle windows marked. Class x has the Z basis."""
        return _cached_circuit(self, kind, rounds, points)

    def make_circuit(self, kind: ErrorClass, rounds: int, points: Points) -> IdealCircuit:
        assert self.generator is not None
        bare = self.generator.circuit(kind.other, rounds, points)
        windows = []
        for (first, last), qubits in bare.idle_spans.items():
            if slots := {qubit: qubit for qubit in qubits if qubit < self.code.n}:
                windows.append(IdleWindow(first=first, last=last, slots=slots))
        return replace(bare, idle_windows=windows)

    def place(self, ids: Sequence[str]) -> Placement:
        """On these physical qubits, given in the order of the circuit's indices."""
        return Placement(data=tuple(ids[: self.code.n]), ancillas=tuple(ids[self.code.n :]))

    def is_whole(self, placement: Placement) -> bool:
        """Whether the placement has a qubit for everything in a circuit."""
        return bool(self.couplers) and len(placement.qubit_ids) == len(self.qubits)

    def physical_couplers(self, placement: Placement) -> list[tuple[str, str]]:
        if not self.is_whole(placement):
            return []
        ids = placement.qubit_map
        return [(ids[a], ids[b]) for a, b in self.couplers]

    def as_played(self, circuit: IdealCircuit) -> IdealCircuit:
        """One of its circuits, as a chip that keeps its resets runs it."""
        return circuit

    def added_layers(self, gates: np.ndarray, *, is_timed: bool) -> int | None:
        """The one-qubit layers that a frame adds, where the frame file records that."""
        return None

    def described(
        self, placement: Placement, distances: Callable[[], tuple[int, int]]
    ) -> CircuitSource | None:
        """Its `source`, with what a frame file tells of it once it is placed."""
        return self.source

    def code_rates(self, rates: np.ndarray) -> np.ndarray:
        """The slots' physical rates, as the code sees them with no frame."""
        return seen_rates(rates, self.bases)

    def inserted_gates(self, code_gates: np.ndarray) -> np.ndarray:
        """The gates to insert, for a frame that was chosen on `code_rates`. No frame stays no frame."""
        n = self.code.n
        return np.r_[composed(self.bases, composed(code_gates[:n], inverses(self.bases))), code_gates[n:]]

    def code_gates(self, inserted: np.ndarray) -> np.ndarray:
        """The inverse of `inserted_gates`."""
        n = self.code.n
        return np.r_[composed(inverses(self.bases), composed(inserted[:n], self.bases)), inserted[n:]]


class CodeCircuits(MemoryCircuits):
    """A code, whose data qubits are its slots. Any ancillas follow from those, so nobody has to name them."""

    noun = "code"
    qubit_noun = "data qubits"
    usual_noise = "phenomenological"
    usual_model = "idle"

    @property
    def named_qubits(self) -> Sequence[int]:
        return range(self.code.n)

    @property
    def other_ways(self) -> str:
        return (
            f"--qubits to name the {self.code.n} data qubits yourself; "
            "or --resample P to study the code on rates drawn from this device"
        )


@lru_cache(maxsize=32)
def _cached_circuit(circuits: MemoryCircuits, kind: ErrorClass, rounds: int, points: Points) -> IdealCircuit:
    return circuits.make_circuit(kind, rounds, points)

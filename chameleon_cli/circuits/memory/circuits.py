"""`MemoryCircuits`: a memory's noiseless circuits, their slots, and the qubits and couplers they need."""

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
    """The noiseless circuits of a memory experiment, in each basis and at any length that it can have.

    A frame is an array with a gate for each slot. The first n = `code.n` slots are the *window slots*, each
    of which is one qubit in one kind of idle window. A slot follows for each of the data qubits' waits
    between gates, whether or not the wait is long on a given chip (`slot_of_gate_wait`). An array is allowed
    to stop after the first n gates, and `expand_to_all_slots` then fills in the rest.

    The subclasses are `CodeCircuits`, `WrittenCircuits` (a user's files, or heavy-hex) and `AdaptedCircuits`.
    Only `factory.py` chooses among them. Their differences show in the attributes below.

    Attributes:
        code: The code that protects the qubits during the idle windows, with one qubit for each window slot.
        qubits: The circuit's qubit indices. A code with no circuit has only its data qubits.
        couplers: The pairs of those indices that share two-qubit gates. Empty for a code with no circuit.
        generator: Builds the circuits at any length. None for a user's circuits or a code with no circuit.
        source: What a frame file must hold, besides the code, to rebuild the circuits.
        classes: The classes of logical error that there is a circuit for.
        no_circuit_reason: For a code that has no circuit on its chip, the reason, as part of a message.
        noun, qubit_noun: The words that messages use for this memory, and for its `named_qubits`.
        usual_noise, usual_model: The default --noise and --model when the chip's own errors are not used.
        score_error_factor: None if the score can be trusted. Otherwise the factor by which its ratio of the
            two classes can be wrong, which is so large that a frame must be simulated.
        is_code_inferred: Whether the code was inferred by parsing circuits, and was not known in advance.
    """

    noun: ClassVar = "circuit"
    qubit_noun: ClassVar = "qubits"
    usual_noise: ClassVar = "circuit"
    usual_model: ClassVar = "circuit"
    score_error_factor: ClassVar[float | None] = None
    is_code_inferred: ClassVar = False

    code: CssCode
    qubits: Sequence[int]
    couplers: Sequence[tuple[int, int]] = ()
    generator: Generator | None = None
    source: CircuitSource | None = None
    classes: tuple[ErrorClass, ...] = CLASSES
    no_circuit_reason: str | None = None

    @property
    def intact_distance(self) -> int:
        """For a patch adapted to dead parts, the distance that it would have if intact. Otherwise 0."""
        return 0

    @property
    def has_fixed_length(self) -> bool:
        """Whether the number of rounds cannot be changed, as for a user's circuits."""
        return False

    @property
    def named_qubits(self) -> Sequence[int]:
        """The qubit indices that --qubits, or a table of rates with no layout, must cover."""
        return self.qubits

    @property
    def placement_remedies(self) -> str:
        """The remedies to suggest when the circuits have no placement on a chip, as part of a message."""
        return f"a plain table of rates for its {len(self.qubits)} qubits, to study it under its own noise"

    @property
    def undroppable_resets(self) -> tuple[int, ...]:
        """The qubits that are reset without having just been measured. A generated circuit has none."""
        return ()

    @property
    def slot_qubits(self) -> Sequence[int]:
        """The qubit index of each window slot."""
        return range(self.code.n)

    @cached_property
    def slot_of_gate_wait(self) -> dict[GateWait, int]:
        """The slot of each wait between gates of a data qubit, numbered from n.

        One qubit's waits have consecutive slots, in the order in which the waits first occur.
        """
        waits: dict[GateWait, None] = {}
        for kind in self.classes if self.couplers else ():
            circuit = self.circuit(kind, 1 if self.code.schedule else self.rounds_to_score(None))
            waits |= dict.fromkeys(gate_waits(lower_to_blocks(without_feedback(circuit), Machine())))
        first_slots = self._first_slots
        data_waits = sorted(
            (wait for wait in waits if wait[0] in first_slots), key=lambda wait: first_slots[wait[0]]
        )
        return {wait: slot for slot, wait in enumerate(data_waits, self.code.n)}

    @cached_property
    def _first_slots(self) -> dict[int, int]:
        """The first window slot of each data qubit, by qubit index."""
        return {qubit: slot for slot, qubit in reversed(list(enumerate(self.slot_qubits)))}

    @cached_property
    def window_slot_of(self) -> np.ndarray:
        """For every slot, the window slot whose idle rates it has.

        A window slot maps to itself, and a wait between gates to the first window slot of its qubit.
        """
        return np.array(
            [*range(self.code.n), *(self._first_slots[qubit] for qubit, _, _ in self.slot_of_gate_wait)]
        )

    def expand_to_all_slots(self, gates: np.ndarray) -> np.ndarray:
        """Return a frame with a gate for every slot, given a frame that may have only the first n.

        A scheduled circuit keeps its data qubits in the code's basis, so a qubit takes its one gate in all
        its waits. In any other circuit, the waits between gates get the identity.
        """
        if len(gates) > self.code.n:
            return gates
        all_gates = gates[self.window_slot_of]
        if self.code.schedule is None:
            all_gates[self.code.n :] = 0
        return all_gates

    def to_frame_fields(self, gates: np.ndarray) -> tuple[np.ndarray, BetweenGates]:
        """Return an array of gates as the two fields of a `Frame`: (`gates`, `between_gates`).

        `between_gates` is empty if `expand_to_all_slots` would restore the array from its first n gates.
        """
        n = self.code.n
        if len(gates) == n or np.array_equal(gates, self.expand_to_all_slots(gates[:n])):
            return gates[:n], ()
        owners = self.window_slot_of[n:]
        return gates[:n], tuple(tuple(gates[n:][owners == slot].tolist()) for slot in range(n))

    def check_between_gates(self, between_gates: BetweenGates) -> None:
        """Refuse a frame's `between_gates` unless it is empty, or has a gate for each wait between gates."""
        n = self.code.n
        counts = np.bincount(self.window_slot_of[n:], minlength=n).tolist() if between_gates else []
        for number, (given, count) in enumerate(zip(between_gates, counts, strict=True)):
            if len(given) != count:
                raise ChameleonError(
                    f"data qubit {number} has {counted(count, 'wait')} between gates, and between_gates "
                    f"gives {len(given)}; give one gate for each, or leave between_gates out"
                )

    @cached_property
    def coupler_ends(self) -> np.ndarray:
        """The two ends of each coupler as positions in `qubits`, with shape (couplers, 2)."""
        return np.searchsorted(self.qubits, np.array(self.couplers, int).reshape(-1, 2))

    @cached_property
    def bases(self) -> np.ndarray:
        """For each window slot, the frame gate that maps the code's Paulis to the circuit's.

        It is the identity unless the circuit holds the qubit in a changed basis while the qubit waits.
        """
        return np.zeros(self.code.n, int)

    @property
    def usual_rounds(self) -> int:
        """The default number of rounds."""
        return self.code.distance or 1

    @property
    def observables(self) -> int:
        """The number of logical observables in the memory of each class."""
        return len(self.code.logicals[0])

    @property
    def has_own_noise(self) -> bool:
        """Whether the circuits came with noise written in them."""
        return False

    @property
    def has_resets(self) -> bool:
        """Whether the circuits reset any qubit in mid-circuit."""
        return self.generator is not None

    def rounds_to_score(self, wanted: int | None) -> int:
        """Return the number of rounds to build for scoring a memory of `wanted` rounds (None if endless).

        That is enough rounds to hold a steady round and every detector that its faults reach, or `wanted` if
        that is fewer.
        """
        enough = 5 if self.code.colors else 4
        return min(wanted or enough, enough)

    @property
    def waiting_qubits(self) -> Sequence[int]:
        """The indices of the qubits that wait in idle windows. The idle-only score needs no others."""
        return sorted(set(self.slot_qubits))

    def rounds_for(self, wanted: int | None, *, has_gates: bool = True) -> int:
        """Return `wanted`, or the default for None. Refuse a number of rounds that the circuits cannot have.

        `has_gates` says whether the noise model has gates. The number of error locations, which is limited,
        depends on that.
        """
        rounds = self.usual_rounds if wanted is None else wanted
        if rounds < 1:
            raise ChameleonError(f"--rounds {rounds} must be at least 1")
        limits.check_limit("rounds", rounds, limits.ROUNDS, "lower --rounds")
        each_round = 10 * len(self.qubits) if has_gates else self.code.n + len(self.code.checks)
        limits.check_limit("error locations", rounds * each_round, limits.ERROR_LOCATIONS, "lower --rounds")
        return rounds

    def circuit(self, kind: ErrorClass, rounds: int, points: Points = ()) -> IdealCircuit:
        """Return the memory circuit that errors of one class make fail, with its idle windows marked.

        Args:
            kind: The class of logical error. Class x gives the Z-basis memory, and class z the X-basis one.
            rounds: The number of rounds. Circuits of a fixed length ignore it.
            points: The (x, y) of the qubits, for stim's coordinates. By default, the generator's own layout.
        """
        return _cached_circuit(self, kind, rounds, points)

    def make_circuit(self, kind: ErrorClass, rounds: int, points: Points) -> IdealCircuit:
        """Return a newly built circuit. Subclasses override this, and callers use the cached `circuit`."""
        assert self.generator is not None
        unmarked = self.generator.circuit(kind.other, rounds, points)
        windows = []
        for (first, last), qubits in unmarked.idle_spans.items():
            if slots := {qubit: qubit for qubit in qubits if qubit < self.code.n}:
                windows.append(IdleWindow(first=first, last=last, slots=slots))
        return replace(unmarked, idle_windows=windows)

    def place(self, ids: Sequence[str]) -> Placement:
        """Return the placement on the chip's qubits with these ids, given in the order of `qubits`."""
        return Placement(data=tuple(ids[: self.code.n]), ancillas=tuple(ids[self.code.n :]))

    def has_every_qubit(self, placement: Placement) -> bool:
        """Return whether there is a circuit, and the placement has all its qubits, ancillas included."""
        return bool(self.couplers) and len(placement.qubit_ids) == len(self.qubits)

    def physical_couplers(self, placement: Placement) -> list[tuple[str, str]]:
        """Return the chip's ids for each coupler's ends. Empty unless the placement `has_every_qubit`."""
        if not self.has_every_qubit(placement):
            return []
        ids = placement.qubit_map
        return [(ids[a], ids[b]) for a, b in self.couplers]

    def for_playing_resets(self, circuit: IdealCircuit) -> IdealCircuit:
        """Return one of the circuits as a chip runs it when the resets are kept."""
        return circuit

    def added_layers(self, gates: np.ndarray, *, is_timed: bool) -> int | None:
        """Return the number of one-qubit layers that a frame adds, or None if frame files do not record it.

        `is_timed` says whether the circuit is lowered to a timed program.
        """
        return None

    def source_for_frame_file(
        self, placement: Placement, distances: Callable[[], tuple[int, int]]
    ) -> CircuitSource | None:
        """Return the `source` for a frame file, with the facts that are known only after placement.

        `distances` returns the circuit distance in each basis. It is called only for an adapted patch.
        """
        return self.source

    def code_rates(self, rates: np.ndarray) -> np.ndarray:
        """Return the window slots' physical (px, py, pz), shape (n, 3), permuted into the code's basis."""
        return seen_rates(rates, self.bases)

    def inserted_gates(self, code_gates: np.ndarray) -> np.ndarray:
        """Return the gates to insert in the circuit, for a frame that was chosen on `code_rates`.

        The identity frame maps to itself.
        """
        n = self.code.n
        return np.r_[composed(self.bases, composed(code_gates[:n], inverses(self.bases))), code_gates[n:]]

    def code_gates(self, inserted: np.ndarray) -> np.ndarray:
        """Return inserted gates as a frame in the code's basis. This is the inverse of `inserted_gates`."""
        n = self.code.n
        return np.r_[composed(inverses(self.bases), composed(inserted[:n], self.bases)), inserted[n:]]


class CodeCircuits(MemoryCircuits):
    """The circuits of a code. Its data qubits are the window slots, and the user names only those."""

    noun = "code"
    qubit_noun = "data qubits"
    usual_noise = "phenomenological"
    usual_model = "idle"

    @property
    def named_qubits(self) -> Sequence[int]:
        return range(self.code.n)

    @property
    def placement_remedies(self) -> str:
        return (
            f"--qubits to name the {self.code.n} data qubits yourself; "
            "or --resample P to study the code on rates drawn from this device"
        )


@lru_cache(maxsize=32)
def _cached_circuit(circuits: MemoryCircuits, kind: ErrorClass, rounds: int, points: Points) -> IdealCircuit:
    return circuits.make_circuit(kind, rounds, points)

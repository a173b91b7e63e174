"""A circuit as plain data: a list of layers of operations, with a TICK between consecutive layers.

`CircuitBuilder` writes such a list, and lets a detector refer to measurements by key instead of by offset.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import cache
from typing import NamedTuple, cast

import stim

TO_Z = {"X": "H", "Y": "H_YZ", "Z": "I"}
"""For each basis, the gate that maps it to the Z basis. Each of these gates is its own inverse."""


class Role(Enum):
    """The type of an operation. A layer has the role of its slowest operation."""

    NOTE = auto()  # detectors, observables and coordinates; a layer with nothing else
    NOISE = auto()
    ONE_QUBIT = auto()
    TWO_QUBIT = auto()
    COLLAPSE = auto()  # a measurement, a reset, or both
    FEEDBACK = auto()  # a Pauli that a measurement or a sweep bit controls


@cache
def _role_of(name: str) -> Role:
    """Return the role of a stim instruction from its name alone, which cannot tell feedback from a gate."""
    gate = stim.gate_data(name)
    if name != "MPAD" and (gate.is_reset or gate.produces_measurements):
        return Role.COLLAPSE
    if gate.is_unitary:
        return Role.ONE_QUBIT if gate.is_single_qubit_gate else Role.TWO_QUBIT
    return Role.NOISE if gate.is_noisy_gate and name != "MPAD" else Role.NOTE


class Operation(NamedTuple):
    """One stim instruction.

    Feedback is always a CX, CY or CZ with two targets: the controlling bit, and then the qubit.

    Attributes:
        targets: An int for a plain qubit. Any other target is stim's text for it, such as `rec[-1]` or `!3`.
        arguments: The numbers in parentheses, such as probabilities or coordinates.
    """

    name: str
    targets: tuple[int | str, ...] = ()
    arguments: tuple[float, ...] = ()
    tag: str = ""

    @property
    def role(self) -> Role:
        role = _role_of(self.name)
        return Role.FEEDBACK if role == Role.TWO_QUBIT and isinstance(self.targets[0], str) else role

    @property
    def qubits(self) -> list[int]:
        """The qubits among the targets, without any `!` or Pauli prefix."""
        if str not in map(type, self.targets):
            return cast(list[int], list(self.targets))
        return [
            target if isinstance(target, int) else int(target.lstrip("!XYZ"))
            for target in self.targets
            if isinstance(target, int) or "[" not in target
        ]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The qubits of a two-qubit operation, two by two."""
        qubits = self.qubits
        return list(zip(qubits[::2], qubits[1::2], strict=True))

    @property
    def measures(self) -> bool:
        """Whether the operation appends results to the measurement record. MPAD does."""
        return self.name.startswith("M")

    @property
    def is_result_feedback(self) -> bool:
        """Whether this is a Pauli controlled by a measurement result, and not by a sweep bit."""
        return self.role == Role.FEEDBACK and str(self.targets[0]).startswith("rec")

    @property
    def resets(self) -> bool:
        return self.role == Role.COLLAPSE and "R" in self.name

    @property
    def basis(self) -> str:
        """The basis of a measurement or a reset: "X", "Y" or "Z"."""
        return self.name[-1] if self.name[-1] in "XY" else "Z"

    @property
    def acts(self) -> bool:
        """Whether this is a gate, a measurement, a reset or feedback, and not noise or an annotation."""
        return self.role not in (Role.NOTE, Role.NOISE)

    def disjoint_runs(self) -> Iterator["Operation"]:
        """Yield the operation in consecutive pieces, none of which touches a qubit twice.

        stim fuses consecutive instructions with the same name, so one instruction can repeat a qubit.
        """
        qubits = self.qubits
        if len(set(qubits)) == len(qubits):
            yield self
            return
        width = 2 if self.role == Role.TWO_QUBIT else 1
        first = 0
        seen: set[int] = set()
        for position in range(0, len(qubits), width):
            if seen.intersection(qubits[position : position + width]):
                yield self._replace(targets=self.targets[first:position])
                first = position
                seen = set()
            seen.update(qubits[position : position + width])
        yield self._replace(targets=self.targets[first:])

    def __str__(self) -> str:
        """Return the instruction as stim text at full precision. stim itself rounds to six digits."""
        numbers = ", ".join(repr(float(number)).removesuffix(".0") for number in self.arguments)
        tag = self.tag.replace("\\", "\\B").replace("]", "\\C").replace("\n", "\\n").replace("\r", "\\r")
        head = self.name + (f"[{tag}]" if tag else "") + (f"({numbers})" if numbers else "")
        return " ".join([head, *map(str, self.targets)])


class Layer(NamedTuple):
    """The operations between two TICKs."""

    role: Role
    operations: tuple[Operation, ...]

    @classmethod
    def of(cls, operations: Sequence[Operation]) -> "Layer":
        """Return a layer of these operations, with the role of the slowest among them."""
        roles = {Role.ONE_QUBIT if each.role == Role.FEEDBACK else each.role for each in operations}
        slowest = (role for role in (Role.COLLAPSE, Role.TWO_QUBIT, Role.ONE_QUBIT) if role in roles)
        return cls(next(slowest, Role.NOTE), tuple(operations))


def to_text(layers: Iterable[Layer]) -> str:
    """Return the layers as stim text."""
    return "TICK\n".join("".join(f"{operation}\n" for operation in layer.operations) for layer in layers)


def without_noise(operations: Iterable[Operation]) -> list[Operation]:
    """Return the operations without noise channels, and without the flip probability of measurements."""
    return [
        operation._replace(arguments=()) if operation.measures else operation
        for operation in operations
        if operation.role != Role.NOISE
    ]


@cache
def _gate_names() -> dict[str, str]:
    """Return the shortest stim name of each one-qubit Clifford, keyed by the text of its tableau."""
    gates = stim.gate_data().items()
    return {
        str(gate.tableau): name
        for name, gate in sorted(gates, key=lambda item: -len(item[0]))
        if gate.is_unitary and gate.is_single_qubit_gate and name != "I_ERROR"
    }


@cache
def product(*steps: str) -> str:
    """Return the name of the one-qubit gate that applies `steps` in order. A leading - inverts a step.

    >>> product("H", "S", "-S", "H"), product("H", "Z", "H")
    ('I', 'X')
    """
    tableau = stim.Tableau(1)
    for step in steps:
        gate = stim.Tableau.from_named_gate(step.lstrip("-"))
        tableau = tableau.then(gate.inverse() if step.startswith("-") else gate)
    return _gate_names()[str(tableau)]


Pairs = Sequence[tuple[int, int]]


class CircuitBuilder:
    """A circuit under construction. New operations join the open layer, until `tick` closes that layer."""

    def __init__(self) -> None:
        self._layers: list[Layer] = []
        self._open_layer: list[Operation] = []
        self._result_index: dict[Hashable, int] = {}
        self._in_x_basis: set[int] = set()

    def add(self, name: str, targets: Iterable[int | str] = (), arguments: Sequence[float] = ()) -> None:
        """Append an instruction, even if it has no targets."""
        self._open_layer.append(Operation(name, tuple(targets), tuple(arguments)))

    def gate(self, name: str, targets: Sequence[int | str]) -> None:
        """Append a gate or a reset, unless it has no targets."""
        if len(targets):
            self.add(name, targets)

    def measure(
        self, name: str, targets: Sequence[int | str], keys: Iterable[Hashable], flip: float = 0.0
    ) -> None:
        """Append a measurement, unless it has no targets.

        Args:
            name: stim's name for the measurement.
            targets: The qubits or Pauli products to measure.
            keys: A unique key for each target's result, by which `records` finds the result later.
            flip: The probability that each result is wrong.
        """
        if len(targets):
            self.add(name, targets, (flip,) if flip else ())
        for key in keys:
            self._result_index[key] = len(self._result_index)

    def has_measured(self, key: Hashable) -> bool:
        """Return whether a result has been recorded under this key."""
        return key in self._result_index

    def records(self, keys: Iterable[Hashable]) -> list[str]:
        """Return the `rec[-k]` targets of the results with these keys. A key given twice cancels."""
        odd: dict[Hashable, None] = {}
        for key in keys:
            if key in odd:
                del odd[key]
            else:
                odd[key] = None
        return [f"rec[{self._result_index[key] - len(self._result_index)}]" for key in odd]

    def tick(self, role: Role | None = None) -> None:
        """Close the open layer. `role` overrides the role that its operations would give it."""
        self._layers.append(
            Layer.of(self._open_layer) if role is None else Layer(role, tuple(self._open_layer))
        )
        self._open_layer = []

    def layers(self) -> list[Layer]:
        """Return all the layers so far, with the open layer last."""
        return [*self._layers, Layer.of(self._open_layer)]

    # Chips play CZ natively, and a CX is a CZ with an H on each side of its target. The methods below track
    # which qubits are held in the X basis (have had one H), so that two H gates in a row are never written.

    def reset(self, qubits: Sequence[int], plus: Collection[int] = ()) -> None:
        """Reset qubits to |0>. The qubits in `plus` count as |+> held in the X basis, which needs no H."""
        self.gate("R", qubits)
        self._in_x_basis = self._in_x_basis.difference(qubits).union(plus)

    def change_basis(self, qubits: Collection[int]) -> None:
        """Write a layer of H gates, after which exactly these qubits are held in the X basis."""
        self.gate("H", sorted(self._in_x_basis.symmetric_difference(qubits)))
        self._in_x_basis = set(qubits)
        self.tick(Role.ONE_QUBIT)

    def cx_layers(self, *steps: Pairs) -> None:
        """Write layers of CX gates, as one basis change and then layers of CZ gates.

        Args:
            steps: The (control, target) pairs of each layer. No qubit may be both a control and a target.
        """
        self.change_basis({target for pairs in steps for _, target in pairs})
        for pairs in steps:
            self.gate("CZ", [qubit for pair in pairs for qubit in pair])
            self.tick()

"""Building a circuit layer by layer, with measurements remembered by name.

A circuit as plain data: layers of operations, with a TICK between each two.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import cache
from typing import NamedTuple, cast

import stim

TO_Z = {"X": "H", "Y": "H_YZ", "Z": "I"}
"""The gate that takes each basis to Z, and back."""


class Role(Enum):
    """What an operation does, or what a layer is for."""

    NOTE = auto()  # detectors, observables and coordinates; a layer with nothing else
    NOISE = auto()
    ONE_QUBIT = auto()
    TWO_QUBIT = auto()
    COLLAPSE = auto()  # a measurement, a reset, or both
    FEEDBACK = auto()  # a Pauli that a measurement or a sweep bit switches on


@cache
def _role_of(name: str) -> Role:
    gate = stim.gate_data(name)
    if name != "MPAD" and (gate.is_reset or gate.produces_measurements):
        return Role.COLLAPSE
    if gate.is_unitary:
        return Role.ONE_QUBIT if gate.is_single_qubit_gate else Role.TWO_QUBIT
    return Role.NOISE if gate.is_noisy_gate and name != "MPAD" else Role.NOTE


class Operation(NamedTuple):
    """One instruction of stim's.

    A target is a qubit, or stim's text for anything else, such as `rec[-1]` or `!3`.

    Feedback is always a CX, CY or CZ with the bit first and one qubit second.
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
        if str not in map(type, self.targets):
            return cast(list[int], list(self.targets))
        return [
            target if isinstance(target, int) else int(target.lstrip("!XYZ"))
            for target in self.targets
            if isinstance(target, int) or "[" not in target
        ]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        qubits = self.qubits
        return list(zip(qubits[::2], qubits[1::2], strict=True))

    @property
    def measures(self) -> bool:
        return self.name.startswith("M")

    @property
    def reads_a_result(self) -> bool:
        """Whether it is feedback from a measurement, and not from a sweep bit."""
        return self.role == Role.FEEDBACK and str(self.targets[0]).startswith("rec")

    @property
    def resets(self) -> bool:
        return self.role == Role.COLLAPSE and "R" in self.name

    @property
    def basis(self) -> str:
        """Of a measurement or a reset."""
        return self.name[-1] if self.name[-1] in "XY" else "Z"

    @property
    def acts(self) -> bool:
        return self.role not in (Role.NOTE, Role.NOISE)

    def disjoint_runs(self) -> Iterator["Operation"]:
        """The same in pieces that each touch a qubit at most once. stim fuses equal lines that follow on."""
        qubits = self.qubits
        if len(set(qubits)) == len(qubits):
            yield self
            return
        width = 2 if self.role == Role.TWO_QUBIT else 1
        first = 0
        seen: set[int] = set()
        for place in range(0, len(qubits), width):
            if seen.intersection(qubits[place : place + width]):
                yield self._replace(targets=self.targets[first:place])
                first = place
                seen = set()
            seen.update(qubits[place : place + width])
        yield self._replace(targets=self.targets[first:])

    def __str__(self) -> str:
        """At full precision: stim's own printer rounds to six digits."""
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
        """A layer is named for its slowest operation."""
        roles = {Role.ONE_QUBIT if each.role == Role.FEEDBACK else each.role for each in operations}
        slowest = (role for role in (Role.COLLAPSE, Role.TWO_QUBIT, Role.ONE_QUBIT) if role in roles)
        return cls(next(slowest, Role.NOTE), tuple(operations))


def to_text(layers: Iterable[Layer]) -> str:
    return "TICK\n".join("".join(f"{operation}\n" for operation in layer.operations) for layer in layers)


def without_noise(operations: Iterable[Operation]) -> list[Operation]:
    return [
        operation._replace(arguments=()) if operation.measures else operation
        for operation in operations
        if operation.role != Role.NOISE
    ]


@cache
def _gate_names() -> dict[str, str]:
    gates = stim.gate_data().items()
    return {
        str(gate.tableau): name
        for name, gate in sorted(gates, key=lambda item: -len(item[0]))
        if gate.is_unitary and gate.is_single_qubit_gate and name != "I_ERROR"
    }


@cache
def product(*steps: str) -> str:
    """The one-qubit gate that does these in order; a leading - inverts a step.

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
    """A circuit under construction. Operations join the open layer until `tick`."""

    def __init__(self) -> None:
        self._layers: list[Layer] = []
        self._open: list[Operation] = []
        self._measured: dict[Hashable, int] = {}
        self._turned: set[int] = set()

    def add(self, name: str, targets: Iterable[int | str] = (), arguments: Sequence[float] = ()) -> None:
        self._open.append(Operation(name, tuple(targets), tuple(arguments)))

    def gate(self, name: str, targets: Sequence[int | str]) -> None:
        if len(targets):
            self.add(name, targets)

    def measure(
        self, name: str, targets: Sequence[int | str], keys: Iterable[Hashable], flip: float = 0.0
    ) -> None:
        if len(targets):
            self.add(name, targets, (flip,) if flip else ())
        for key in keys:
            self._measured[key] = len(self._measured)

    def has_measured(self, key: Hashable) -> bool:
        return key in self._measured

    def records(self, keys: Iterable[Hashable]) -> list[str]:
        """A measurement that is named twice cancels."""
        odd: dict[Hashable, None] = {}
        for key in keys:
            odd.pop(key) if key in odd else odd.setdefault(key)
        return [f"rec[{self._measured[key] - len(self._measured)}]" for key in odd]

    def tick(self, role: Role | None = None) -> None:
        self._layers.append(Layer.of(self._open) if role is None else Layer(role, tuple(self._open)))
        self._open = []

    def layers(self) -> list[Layer]:
        return [*self._layers, Layer.of(self._open)]

    # CZ is the chips' own gate. A CX is a CZ whose target is turned by H, so these keep track of the turns.

    def reset(self, qubits: Sequence[int], plus: Collection[int] = ()) -> None:
        """To |0>. For those in `plus`, that stands for |+> turned."""
        self.gate("R", qubits)
        self._turned = self._turned.difference(qubits).union(plus)

    def turn(self, qubits: Collection[int]) -> None:
        """A one-qubit layer, after which exactly these qubits are turned."""
        self.gate("H", sorted(self._turned.symmetric_difference(qubits)))
        self._turned = set(qubits)
        self.tick(Role.ONE_QUBIT)

    def controlled_xs(self, *steps: Pairs) -> None:
        """Layers of (control, target) pairs, in which no qubit is both."""
        self.turn({target for pairs in steps for _, target in pairs})
        for pairs in steps:
            self.gate("CZ", [qubit for pair in pairs for qubit in pair])
            self.tick()

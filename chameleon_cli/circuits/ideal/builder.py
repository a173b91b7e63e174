"""Building a circuit layer by layer, with measurements remembered by name."""

from collections.abc import Collection, Hashable, Iterable, Sequence

from chameleon_cli.circuits.ideal.layers import Layer, Operation, Role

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

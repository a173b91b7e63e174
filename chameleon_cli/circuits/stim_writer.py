"""Writing stim text at full precision: stim's own printer rounds to six digits."""

from collections.abc import Hashable, Iterable, Sequence


class StimWriter:
    """Lines of a circuit, with measurements remembered by name."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._measured: dict[Hashable, int] = {}

    def add(self, name: str, targets: Iterable[object] = (), arguments: Sequence[float] = ()) -> None:
        numbers = ", ".join(repr(float(number)).removesuffix(".0") for number in arguments)
        self._lines.append(" ".join([f"{name}({numbers})" if numbers else name, *map(str, targets)]))

    def gate(self, name: str, targets: Sequence[object]) -> None:
        if len(targets):
            self.add(name, targets)

    def noise(self, name: str, targets: Sequence[object], *probabilities: float) -> None:
        if len(targets) and any(probabilities):
            self.add(name, targets, probabilities)

    def measure(
        self, name: str, targets: Sequence[object], keys: Iterable[Hashable], flip: float = 0.0
    ) -> None:
        if len(targets):
            self.add(name, targets, (flip,) if flip else ())
        for key in keys:
            self._measured[key] = len(self._measured)

    def has_measured(self, key: Hashable) -> bool:
        return key in self._measured

    def records(self, keys: Iterable[Hashable]) -> list[str]:
        return [f"rec[{self._measured[key] - len(self._measured)}]" for key in keys]

    def text(self) -> str:
        return "\n".join(self._lines) + "\n"

"""The code that a user's circuit holds while its qubits wait."""

from dataclasses import dataclass
from functools import cached_property

from chameleon_cli.codes.css import CssCode, check_size


@dataclass(frozen=True, kw_only=True)
class WaitCode(CssCode):
    """Its qubits are the circuit's slots, its checks what the detectors watch there, and its logicals what
    the observables do. It may have gauge qubits, which no observable reads, so it is not held to be a whole
    code.
    """

    family: str = "circuit"

    def __post_init__(self) -> None:
        check_size(self.n)
        for what, supports in (("check", self.checks), ("logical", self.logicals[0] + self.logicals[1])):
            self._check_supports(what, supports)

    @cached_property
    def k(self) -> int:
        return len(self.logicals[0])

    @property
    def parameters(self) -> str:
        return f"(distance {self.distance} at its waits)"

"""What a learned calibration remembers of the runs that it came from."""

from dataclasses import asdict, dataclass
from typing import Any

from chameleon_cli.calibration.chip.settings import SEQUENCES
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.records import plain, record_from_document

_REMEDY = "restore the file, or learn it again"


@dataclass(frozen=True, kw_only=True)
class Lineage:
    """A vendor's calibration has none of this. Each field is a key of the learned file.

    Attributes:
        decoupling: The sequence that the runs played, if it is known.
        waits_include_pulses: True where the runs did not show their pulses, so that the idle rates hold them.
        filled_in: The kinds of parameter that the calibration behind it lacked.
        bits: A hash of the bits of each run.
        tried_qubits: The qubits that some run used. The others' figures are extrapolated.
        doubts: The ways in which the model did not fit.
        hot_share, hot_factor: The share of shots that were noisier throughout, and by what factor.
        leaky_qubits, leak_rates: The tried qubits, if any leaked, and each one's chance of it in a round.
        leak_rounds, leak_scrambling: How long a leak lasts, and how strongly it upsets two-qubit gates.
    """

    decoupling: str | None = None
    waits_include_pulses: bool = False
    filled_in: tuple[str, ...] = ()
    bits: tuple[str, ...] = ()
    tried_qubits: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    hot_share: float = 0.0
    hot_factor: float = 1.0
    leaky_qubits: tuple[str, ...] = ()
    leak_rates: tuple[float, ...] = ()
    leak_rounds: float = 1.0
    leak_scrambling: float = 0.0

    def __post_init__(self) -> None:
        require_choice("decoupling", self.decoupling or "none", SEQUENCES)
        shares = (self.hot_share, *self.leak_rates)
        sizes = (self.hot_factor, self.leak_rounds, 1 + self.leak_scrambling)
        is_sound = all(0 <= share <= 0.5 for share in shares) and all(1 <= size <= 1000 for size in sizes)
        if not is_sound or len(self.leaky_qubits) != len(self.leak_rates):
            raise ChameleonError(f"its hot shots or its leakage have impossible figures; {_REMEDY}")

    @property
    def has_leakage(self) -> bool:
        """Hot shots count as that, since they most likely come from it."""
        return bool(self.hot_share or any(self.leak_rates))

    def to_document(self) -> dict[str, Any]:
        """Nothing, for a chip that was not learned."""
        return {} if self == Lineage() else dict(plain(asdict(self)))

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Lineage":
        """From a whole chip's document, whose other keys are passed over."""
        return record_from_document(cls, document, _REMEDY)

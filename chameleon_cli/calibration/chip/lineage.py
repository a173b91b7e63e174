"""What a learned calibration records about the hardware runs that it was fitted to."""

from dataclasses import asdict, dataclass
from typing import Any

from chameleon_cli.calibration.chip.settings import DECOUPLING_SEQUENCES
from chameleon_cli.support.errors import ChameleonError, require_choice
from chameleon_cli.support.records import as_plain_json, record_from_document

_REMEDY = "restore the file, or learn it again"


@dataclass(frozen=True, kw_only=True)
class Lineage:
    """The record of the runs behind a learned calibration. A vendor's calibration has only the defaults.

    Each field is a key of the file that `learn` writes.

    Attributes:
        decoupling: The decoupling sequence that the runs played, if it is known.
        waits_include_pulses: Whether the idle rates already include the error of the decoupling pulses,
            because the runs' circuits did not show those pulses.
        filled_in: The kinds of parameter that the starting calibration lacked, and that learning supplied.
        bits: A hash of each run's bits.
        tried_qubits: The qubits that some run used. The other qubits' parameters are extrapolated.
        doubts: Warnings about the ways in which the model did not fit the runs.
        hot_share: The fraction of shots that were noisier throughout ("hot shots").
        hot_factor: The factor by which those shots were noisier.
        leaky_qubits: The tried qubits, if any of them leaked; otherwise empty.
        leak_rates: For each of `leaky_qubits`, its probability of leaking in one round.
        leak_rounds: How many rounds a leak lasts.
        leak_scrambling: How strongly a leaked qubit disturbs its two-qubit gates.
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
        require_choice("decoupling", self.decoupling or "none", DECOUPLING_SEQUENCES)
        probabilities = (self.hot_share, *self.leak_rates)
        sizes = (self.hot_factor, self.leak_rounds, 1 + self.leak_scrambling)
        is_valid = all(0 <= probability <= 0.5 for probability in probabilities) and all(
            1 <= size <= 1000 for size in sizes
        )
        if not is_valid or len(self.leaky_qubits) != len(self.leak_rates):
            raise ChameleonError(f"its values for hot shots or leakage are impossible; {_REMEDY}")

    @property
    def has_leakage(self) -> bool:
        """Whether the runs showed leakage or hot shots, which most likely come from leakage."""
        return bool(self.hot_share or any(self.leak_rates))

    def to_document(self) -> dict[str, Any]:
        """Return the fields as JSON keys, or an empty dict for a chip that was not learned."""
        return {} if self == Lineage() else dict(as_plain_json(asdict(self)))

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Lineage":
        """Return the lineage in a whole chip's JSON document. The document's other keys are ignored."""
        return record_from_document(cls, document, _REMEDY)

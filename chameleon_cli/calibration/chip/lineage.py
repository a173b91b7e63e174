"""What a learned calibration remembers of the runs that it came from."""

from dataclasses import asdict, dataclass
from typing import Any

from chameleon_cli.calibration.chip.controls import SEQUENCES
from chameleon_cli.support.errors import require_choice
from chameleon_cli.support.records import plain, record_from_document

_REMEDY = "restore the file, or learn it again"


@dataclass(frozen=True, kw_only=True)
class Lineage:
    """A vendor's calibration has none of this. Each field is a key of the learned file.

    Attributes:
        decoupling: The sequence that the runs played, if it is known.
        waits_include_pulses: True where the runs did not show their pulses, so that the idle rates hold them.
        filled_in: The kinds of figure that the calibration behind it lacked.
        bits: A hash of the bits of each run.
        doubts: The ways in which the model did not fit.
    """

    decoupling: str | None = None
    waits_include_pulses: bool = False
    filled_in: tuple[str, ...] = ()
    bits: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_choice("decoupling", self.decoupling or "none", SEQUENCES)

    def to_document(self) -> dict[str, Any]:
        """Nothing, for a chip that was not learned."""
        return {} if self == Lineage() else dict(plain(asdict(self)))

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Lineage":
        """From a whole chip's document, whose other keys are passed over."""
        return record_from_document(cls, document, _REMEDY)

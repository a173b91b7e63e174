"""How a chip is driven: the pulses that protect a waiting qubit, and the readout in mid-circuit."""

from dataclasses import dataclass

SEQUENCES = {"none": "", "xx": "XX", "xy4": "XYXY", "xy8": "XYXYYXYX"}
"""The axis of each pi pulse. Every sequence multiplies to the identity, so it changes no detector."""
VENDORS = ("google", "ibm", "iqm", "rigetti", "braket")
USUAL_SEQUENCE = {"google": "xy4", "iqm": "xy8"}
"""Any other vendor's is xx."""


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The choices that a program makes on its chip.

    Attributes:
        decoupling: One of SEQUENCES. None for a frame from before release 0.4, whose program stays as it was.
        is_fast: Whether IBM's `measure_2` and `reset_2` are used in mid-circuit.
    """

    decoupling: str | None = None
    is_fast: bool = False

    @property
    def pulses(self) -> str:
        return SEQUENCES[self.decoupling or "none"]

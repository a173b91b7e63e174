"""The public `Frame` class, which adds saving and printing to `FrameContents`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chameleon_cli.frames.contents import FrameContents
from chameleon_cli.frames.summary import frame_summary
from chameleon_cli.frames.writer import frame_text, frame_to_document
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Printable, Summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Frame(FrameContents, Printable):
    """A code on physical qubits, with a Clifford gate on each. `compile` and `read_frame` return one.

    Attributes:
        gate_names: The gate of each data qubit, in the code's order and named as in stim.
        placement: The physical ids of the `data` qubits, in the same order, and of the `ancillas`.
        rates: The data qubits' physical (px, py, pz) over one idle window, with shape (n, 3).
        score, device_score, per_round, estimate, fixed_pattern, options, inputs: The frame file's sections of
            these names. Each key of a section is an attribute.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("xyz:10", code="color:3")
    >>> len(frame.gate_names), frame.score.optimal, frame.to_dict()["format"]
    (7, True, 'chameleon-frame')
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the contents of the frame file, as dicts, lists and other JSON values."""
        document = frame_to_document(self)
        # The device's section holds only JSON values already. On a large chip it is most of the frame, so it
        # is not converted again.
        return {key: value if key == "device" else as_plain_json(value) for key, value in document.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the frame file, replacing any earlier file in one step.

        Args:
            path: The file to write.
        """
        write_atomically(Path(path), frame_text(self))

    def summary(self) -> Summary:
        """Return the description that printing the frame shows."""
        return frame_summary(self)

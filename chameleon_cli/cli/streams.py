"""Standard output and error that survive a reader who has stopped listening."""

import io
import sys
from typing import Any


class OutputLostError(Exception):
    """Standard output cannot be written, and not because its reader has gone."""


class _Forgiving(io.FileIO):
    """`| head` closes the pipe early. The work should still finish, with its own exit status."""

    is_lost = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self.is_lost else super().write(data)
        except OSError as error:
            self.is_lost = True
            if isinstance(error, BrokenPipeError) or self.fileno() != 1:
                return len(data)
            raise OutputLostError(error.strerror) from None


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and stream is getattr(sys, f"__{name}__"):
            raw = _Forgiving(stream.fileno(), "w", closefd=False)
            forgiving = io.TextIOWrapper(
                io.BufferedWriter(raw), stream.encoding, "backslashreplace", line_buffering=True
            )
            setattr(sys, name, forgiving)

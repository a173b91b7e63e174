"""The callbacks through which a job reports its progress and its warnings, since only `cli` may print."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""A function that is called with the name of the current activity and the fraction finished, from 0 to 1."""


before_compiling: list[Callable[[], None]] = []
"""Functions to call, once each, before numba compiles a kernel that is missing from its cache. The command
line uses this to explain why a first run is slow."""


def no_progress(activity: str, fraction: float) -> None:
    """Discard a progress report."""


class Doubt(str):
    """A warning that puts the result itself in doubt, and so is printed even under --quiet."""


class Warnings:
    """Collects a job's warnings. Call it with any number of messages.

    Each new message is passed to the `listener` at once. A repeated message is dropped.

    Attributes:
        messages: The distinct warnings so far, in order.
    """

    def __init__(self, listener: Callable[[str], None] | None = None) -> None:
        self._listener = listener
        self.messages: tuple[str, ...] = ()

    def __call__(self, *messages: str) -> None:
        for message in messages:
            if message not in self.messages:
                self.messages += (message,)
                if self._listener:
                    self._listener(message)

"""How long jobs report progress and warnings without printing."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Receives what is being done and the fraction finished."""

before_compiling: list[Callable[[], None]] = []
"""Each is called once, if machine code turns out to be missing from the cache."""


def no_progress(activity: str, fraction: float) -> None:
    """Discard a progress report."""


class Doubt(str):
    """A warning that puts the result itself in doubt, and so is printed even under --quiet."""


class Warnings:
    """Gathers a job's warnings for its result, and passes each to the caller's function as it arises."""

    def __init__(self, listener: Callable[[str], None] | None = None) -> None:
        self._listener = listener
        self.messages: tuple[str, ...] = ()

    def __call__(self, *messages: str) -> None:
        for message in messages:
            if message not in self.messages:
                self.messages += (message,)
                if self._listener:
                    self._listener(message)

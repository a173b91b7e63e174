"""How long jobs report progress without printing."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Receives what is being done and the fraction finished."""


def no_progress(activity: str, fraction: float) -> None:
    """Discard a progress report."""

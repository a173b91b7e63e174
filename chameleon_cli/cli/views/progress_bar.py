"""The progress bar on a terminal."""

import time

from rich import progress
from rich.console import Console

from chameleon_cli.support.text import printable


class ProgressBar:
    """A bar on stderr, which appears at the first report. It has no thread, so only reports redraw it."""

    def __init__(self) -> None:
        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._task = self._display.add_task("", total=1.0)
        self._activity = ""
        self._last_drawn = 0.0

    def report(self, activity: str, fraction: float) -> None:
        """Show the activity and the fraction finished, at most ten times a second."""
        if time.monotonic() - self._last_drawn < 0.1:
            return
        self._display.start()
        if activity != self._activity:
            self._display.reset(self._task, description=printable(activity))
        self._display.update(self._task, completed=fraction, refresh=True)
        self._activity = activity
        self._last_drawn = time.monotonic()

    def close(self) -> None:
        """Take the bar off the terminal. A later report brings it back."""
        if self._last_drawn:
            self._display.stop()
        self._last_drawn = 0.0

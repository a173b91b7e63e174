"""The user's choices: how a calibration is read (`Settings`), and how the chip is driven (`Controls`)."""

import math
import re
from dataclasses import dataclass, field

from chameleon_cli.calibration.chip.column_flag import Column
from chameleon_cli.calibration.chip.overrides import Override
from chameleon_cli.support.cell_text import clean, to_microseconds
from chameleon_cli.support.errors import ChameleonError, located, quoted, require_choice

DECOUPLING_SEQUENCES = {"none": "", "xx": "XX", "xy4": "XYXY", "xy8": "XYXYYXYX"}
"""Maps each dynamical decoupling sequence to the axes of its pi pulses.

Every sequence multiplies to the identity, so it changes no detector.
"""
VENDORS = ("google", "ibm", "iqm", "rigetti", "braket")
DEFAULT_SEQUENCE_BY_VENDOR = {"google": "xy4", "iqm": "xy8"}
"""The default decoupling sequence on a vendor's chips. For any other vendor it is "xx"."""

PROGRAM_VERSION = 3
"""The version of the rules by which a new frame's program is timed and written.

A frame keeps the version that it was compiled with. Version 1 opens with a reset, gives every qubit the
median lengths, and ignores IQM's limits. Versions 1 and 2 put no pulses in the waits between gates, however
long those are.
"""


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The choices with which a program drives a chip.

    Attributes:
        decoupling: A key of `DECOUPLING_SEQUENCES`. None for a frame from before release 0.4, whose program
            must not change.
        is_fast: Whether IBM's `measure_2` and `reset_2` are used in mid-circuit.
        version: See `PROGRAM_VERSION`.
    """

    decoupling: str | None = None
    is_fast: bool = False
    version: int = PROGRAM_VERSION

    @property
    def pulses(self) -> str:
        """The axes of the decoupling pulses, such as "XYXY"; empty without decoupling."""
        return DECOUPLING_SEQUENCES[self.decoupling or "none"]


TIME_UNITS = ("s", "ms", "us", "ns")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a calibration is read. Most fields hold the flags of the same names.

    A frame file remembers the settings that it was compiled with. When a new calibration is read for that
    frame, those settings are *recalled*. They are applied more leniently than the flags that the user typed.

    Attributes:
        t2: "echo" or "ramsey", to choose between a file's two kinds of T2.
        time_unit: The unit of the times that the file gives without one.
        waits_for_reset: Whether the idle window includes the reset. In the paper it does not.
        columns: The values of --column.
        recalled_columns: The frame's values of --column, whose fields need not be in this file.
        overrides: The values of --set.
        recalled_overrides: The frame's values of --set, which are skipped if they do not fit this file.
        recalled_fields: The names of the other attributes whose values were recalled from a frame.
        former_ids: The qubits of the chip's earlier calibrations. --exclude may name one that has since gone.
    """

    format: str | None = None
    idle_ns: float | None = None
    gate_noise: bool = False
    t2: str | None = None
    exclude: tuple[str, ...] = ()
    time_unit: str | None = None
    mean_t2_us: float | None = None
    reset_flip: float | None = None
    waits_for_reset: bool = True
    columns: tuple[str, ...] = ()
    recalled_columns: tuple[str, ...] = ()
    overrides: tuple[str, ...] = ()
    recalled_overrides: tuple[str, ...] = ()
    recalled_fields: tuple[str, ...] = field(default=(), compare=False)
    former_ids: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        for text in (*self.columns, *self.recalled_columns):
            Column.parse(text)
        for text in (*self.overrides, *self.recalled_overrides):
            Override.parse(text)
        if self.idle_ns is not None:
            if not 0 < self.idle_ns < math.inf:
                raise ChameleonError(f"--idle-ns {self.idle_ns:g} must be a positive number of nanoseconds")
            object.__setattr__(self, "idle_ns", float(self.idle_ns))  # 760 and 760.0 must give one frame file
        if self.time_unit is not None:
            require_choice("--time-unit", self.time_unit, TIME_UNITS)
        if self.reset_flip is not None and not 0 <= self.reset_flip < 0.5:
            raise ChameleonError(f"--reset-flip {self.reset_flip:g} must be a probability below 1/2")


def parse_mean_t2(text: str | None) -> float | None:
    """Return the value of --mean-t2 in microseconds, or None if the flag was not given.

    >>> parse_mean_t2("89us"), parse_mean_t2("0.089 ms"), parse_mean_t2("89µs")
    (89.0, 89.0, 89.0)
    """
    if text is None:
        return None
    time = re.fullmatch(r"([0-9]*\.?[0-9]+(?:[eE][+-]?[0-9]{1,2})?) ?([^0-9.]+)", clean(str(text)))
    if not time or not float(time[1]):
        raise ChameleonError(f"--mean-t2 {quoted(text)} must be a positive time with its unit, as in 89us")
    with located("--mean-t2"):
        return to_microseconds(float(time[1]), time[2])

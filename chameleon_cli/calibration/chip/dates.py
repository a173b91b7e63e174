"""The dates of a calibration, and a parser for the many ways in which files write a date."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

_MIN_REAL_DATE = datetime(1990, 1, 1, tzinfo=UTC)
"""An earlier date, such as the Unix epoch, is taken for a placeholder."""
_UTC_OFFSET_HOURS = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
_UTC_OFFSET_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


@dataclass(frozen=True, kw_only=True)
class Dates:
    """When a calibration was measured. All times are in UTC.

    Attributes:
        latest: The time of the calibration as a whole.
        if_day_first: An ambiguous date such as 01/02/2026, read day first. `latest` has it month first.
        of_qubits: For each qubit, the time of its oldest value.
        unreadable: A message that locates the first unreadable date, if the file has one.
    """

    latest: datetime | None = None
    if_day_first: datetime | None = None
    of_qubits: Mapping[str, datetime] = field(default_factory=dict)
    unreadable: str | None = None


def parse_time(value: object, day_first: bool = False) -> datetime | None:
    """Return the UTC time that `value` stands for, or None if it is not a date or is only a placeholder.

    Args:
        value: A written date, a Unix time or a spreadsheet's day number. With no time zone, UTC is assumed.
        day_first: Whether 01/02/2026 is 1 February. A dotted date, such as 6.1.2020, is always day first.

    >>> spellings = ("Mon Jan 06 2020 10:00:00 GMT-0700 (Mountain Time)", 1578330000000, "6.1.2020 17:00")
    >>> {f"{parse_time(text):%Y-%m-%d %H:%M}" for text in spellings}
    {'2020-01-06 17:00'}
    """
    text = str(value).strip()[:100]
    try:
        moment = (
            _from_number(text)
            if re.fullmatch(r"[0-9]+([.,][0-9]*)?(e\+?[0-9]+)?", text)
            else _from_text(text, day_first)
        )
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, ArithmeticError, OSError):
        return None
    return moment if moment > _MIN_REAL_DATE else None


def _from_number(text: str) -> datetime:
    """Parse YYYYMMDD[HHMM[SS]], a spreadsheet's day number, or a Unix time in s, ms, us or ns."""
    if re.fullmatch(r"20[0-9]{6}([0-9]{4}([0-9]{2})?)?", text):
        return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    number = float(text.replace(",", "."))
    if 30_000 < number < 80_000:  # A spreadsheet's day numbers for the years 1982 to 2119.
        return datetime(1899, 12, 30) + timedelta(days=number)
    for _ in range(3):  # Reduce nanoseconds, microseconds or milliseconds to seconds.
        number /= 1000 if number > 1e11 else 1
    return datetime.fromtimestamp(number, UTC)


def _from_text(text: str, day_first: bool) -> datetime:
    """Parse a written date. Raise ValueError if it lacks the year or the month."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser
    # JavaScript's GMT-0700 is west of Greenwich, but dateutil would read it as east.
    text = re.sub(r"(?:GMT|UTC)(?=[+-])|\(.*\)$", "", text)
    # File names write the time of day without colons, as in 20260131_120000.
    text = re.sub(
        r"^([0-9]{4}-?[0-9]{2}-?[0-9]{2})[T_ ]([0-9]{2})[_-]?([0-9]{2})[_-]?([0-9]{2})", r"\1 \2:\3:\4", text
    )
    if not re.match("[0-9]{4}", text):
        day_first = day_first or bool(re.match(r"[0-9]{1,2}\.", text))
    else:
        day_first = False
    zones = {name: 3600 * hours for name, hours in _UTC_OFFSET_HOURS.items()}
    # dateutil fills a missing year or month from its default. Parsing with two defaults reveals that.
    with warnings.catch_warnings(action="ignore"):
        first, second = (
            parser.parse(text, dayfirst=day_first, default=datetime(year, month, 1), tzinfos=zones)
            for year, month in ((2000, 1), (2004, 3))
        )
    if first != second:
        raise ValueError("no year or no month")
    return first

"""The flag --max-age, which refuses a stale calibration."""

import os
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.loader import is_built_in
from chameleon_cli.support.errors import ChameleonError, counted, listing, quoted

_HOUR = timedelta(hours=1)
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_MAX_TIME_AHEAD = timedelta(hours=24)
"""A date may lie this far in the future, since a local time with no zone is read as UTC."""


def parse_age(text: str) -> timedelta:
    """Return the duration that a value of --max-age spells. A bare number is in hours.

    >>> parse_age("36h") == parse_age("1.5d") == parse_age("36")
    True
    """
    age = re.fullmatch(r"([0-9]{1,8}(?:\.[0-9]+)?) ?([smhdw]?)", text.strip().lower())
    if not age:
        raise ChameleonError(f"--max-age {quoted(text)} is not a duration; write it like 90m, 24h or 7d")
    return timedelta(seconds=float(age[1]) * _SECONDS_PER_UNIT[age[2] or "h"])


def check_age(device: Device, max_age: str | float | None) -> list[str]:
    """Refuse a calibration that is older than `max_age`, and return a warning if only some qubits are.

    The age comes from the calibration's own date, or else from when its file was last modified. A date that
    is missing, unreadable, in the future, or ambiguous in a way that matters is refused too.

    Args:
        device: The chip.
        max_age: A duration such as "36h", a number of hours, or None for no check.

    Returns:
        A list of at most one warning, which names the usable qubits whose own values are too old.
    """
    if max_age is None:
        return []
    limit = parse_age(str(max_age))
    dates = device.dates
    now = datetime.now(UTC)
    if dates.unreadable:
        raise ChameleonError(
            f"{device.name}: {dates.unreadable}, so --max-age cannot be checked; write it as 2026-01-31"
        )
    moment = dates.latest
    evidence = "calibrated"
    if moment and dates.if_day_first:
        # A calibration is not from the future, which often settles which is the day and which the month.
        earlier, later = sorted((moment, dates.if_day_first))
        moment = later if later < now + _MAX_TIME_AHEAD else earlier
        if now - moment <= limit < now - earlier:
            raise ChameleonError(
                f"{device.name}: its date could be {earlier:%Y-%m-%d} or {moment:%Y-%m-%d}, "
                "so --max-age cannot be checked; write dates with the year first"
            )
    if moment is None and not is_built_in(device.name) and os.path.isfile(device.name):
        moment = datetime.fromtimestamp(os.path.getmtime(device.name), UTC)
        evidence = "last modified"
    if moment is None:
        raise ChameleonError(
            f"{device.name}: it has no date, so --max-age cannot be checked; give a file, or drop --max-age"
        )
    dated = f"{evidence} {moment:%Y-%m-%d %H:%M} UTC"
    allowed = f"--max-age of {limit / _HOUR:,.4g} h"
    if now - moment > limit:
        raise ChameleonError(
            f"{device.name}: stale: {dated}, {(now - moment) / _HOUR:,.1f} h ago, past {allowed}; "
            "fetch a fresh calibration"
        )
    if now - moment < -_MAX_TIME_AHEAD:
        raise ChameleonError(f"{device.name}: {dated}, which is in the future; check the clock and the file")
    old = sorted(
        (taken, q) for q, taken in dates.of_qubits.items() if q in device.rates and now - taken > limit
    )
    names = listing(f"{qubit} ({taken:%Y-%m-%d})" for taken, qubit in old)
    return [f"the values of {counted(len(old), 'qubit')} are older than {allowed}: {names}"] if old else []


def with_age_checked(device: Device, max_age: str | float | None) -> Device:
    """Return the device with any warnings of `check_age` added to its notes."""
    return replace(device, notes=(*device.notes, *check_age(device, max_age)))

"""Refusing a stale calibration."""

import os
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.loader import is_built_in
from chameleon_cli.support.errors import ChameleonError, counted, listing, quoted

_HOUR = timedelta(hours=1)


def parse_age(text: str) -> timedelta:
    """
    >>> parse_age("36h") == parse_age("1.5d") == parse_age("36")
    True
    """
    age = re.fullmatch(r"([0-9]{1,8}(?:\.[0-9]+)?) ?([smhdw]?)", text.strip().lower())
    if not age:
        raise ChameleonError(f"--max-age {quoted(text)} is not a duration; write it like 90m, 24h or 7d")
    return timedelta(
        seconds=float(age[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}[age[2] or "h"]
    )


def check_age(device: Device, max_age: str | float | None) -> list[str]:
    """The calibration's own time counts; failing that, when the file was last modified.

    Returns a warning if some qubits' own values are older than the limit.
    """
    if max_age is None:
        return []
    limit = parse_age(str(max_age))
    dates = device.dates
    now = datetime.now(UTC)
    if dates.fault:
        raise ChameleonError(
            f"{device.name}: {dates.fault}, so --max-age cannot be checked; write it as 2026-01-31"
        )
    moment = dates.latest
    evidence = "calibrated"
    if moment and dates.other_reading:
        # A calibration is not from the future, which often settles which is the day and which the month.
        readings = sorted((moment, dates.other_reading))
        moment = readings[1] if readings[1] < now + 24 * _HOUR else readings[0]
        if now - moment <= limit < now - readings[0]:
            raise ChameleonError(
                f"{device.name}: its date could be {readings[0]:%Y-%m-%d} or {moment:%Y-%m-%d}, "
                "so --max-age cannot be checked; write dates with the year first"
            )
    if moment is None and not is_built_in(device.name) and os.path.isfile(device.name):
        moment = datetime.fromtimestamp(os.path.getmtime(device.name), UTC)
        evidence = "last modified"
    if moment is None:
        raise ChameleonError(
            f"{device.name}: it has no date, so --max-age cannot be checked; pass a file or drop it"
        )
    dated = f"{evidence} {moment:%Y-%m-%d %H:%M} UTC"
    allowed = f"--max-age of {limit / _HOUR:,.4g} h"
    if now - moment > limit:
        raise ChameleonError(
            f"{device.name}: stale: {dated}, {(now - moment) / _HOUR:,.1f} h ago, past {allowed}; "
            "fetch a fresh calibration"
        )
    if now - moment < -24 * _HOUR:
        raise ChameleonError(f"{device.name}: {dated}, which is in the future; check the clock and the file")
    old = sorted(
        (taken, q) for q, taken in dates.of_qubits.items() if q in device.rates and now - taken > limit
    )
    names = listing(f"{qubit} ({taken:%Y-%m-%d})" for taken, qubit in old)
    return [f"the values of {counted(len(old), 'qubit')} are older than {allowed}: {names}"] if old else []


def with_age_checked(device: Device, max_age: str | float | None) -> Device:
    """Return the device with any warnings of `check_age` added to its notes."""
    return replace(device, notes=(*device.notes, *check_age(device, max_age)))

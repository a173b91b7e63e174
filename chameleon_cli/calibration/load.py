"""From the CALIBRATION argument to a device."""

import os
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from chameleon_cli.calibration.device import Device, Settings
from chameleon_cli.calibration.formats import read_snapshot
from chameleon_cli.calibration.shipped import DEVICES, shipped_snapshot
from chameleon_cli.calibration.snapshot import parse_time
from chameleon_cli.calibration.synthetic import is_synthetic, resample, xyz_field
from chameleon_cli.calibration.twirl import build_device
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.files import STANDARD_INPUT, display_name, read_bytes
from chameleon_cli.support.text import is_legacy_text


def is_built_in(spec: str) -> bool:
    """A built-in name always means the built-in; a file of that name is ./NAME."""
    return spec.lower() in DEVICES or is_synthetic(spec)


def load_device(spec: str, settings: Settings, *, n: int, rate: float | None = None, seed: int = 0) -> Device:
    """A file, a shipped device or a synthetic field; with `rate`, n qubits at that mean total rate."""
    if is_synthetic(spec):
        if settings != Settings():
            raise ChameleonError(
                f"{spec} is synthetic, so the options for reading files do not apply; drop them"
            )
        return xyz_field(spec, n, rate, seed)
    if spec.lower() in DEVICES:
        name = spec.lower()
        with located(name):
            device = build_device(shipped_snapshot(name, settings.t2), settings, name=name, origin=name)
    else:
        device = parse_device(read_calibration_bytes(spec), spec, settings)
    return device if rate is None else resample(device, n, rate, seed)


def read_calibration_bytes(spec: str) -> bytes:
    if spec != STANDARD_INPUT and not os.path.exists(spec):
        raise ChameleonError(f"{spec}: no such file; give a file, one of {', '.join(DEVICES)}, or xyz:ETA")
    return read_bytes(spec)


def parse_device(content: bytes, path: str, settings: Settings) -> Device:
    name = display_name(path)
    with located(name):
        origin, snapshot = read_snapshot(content, settings.format, settings.t2)
        if is_legacy_text(content) and not all(reading.id.isascii() for reading in snapshot.readings):
            snapshot.notes.append(
                "the file is not Unicode, so its ids were read as Windows-1252; "
                "save it as UTF-8 if they look wrong"
            )
        device = build_device(snapshot, settings, name=name, origin=origin)
    # IBM's CSV has its time only in the name of the download.
    stamp = re.search(r"(\d{4}-\d\d-\d\d)T(\d\d)[_:-](\d\d)[_:-](\d\d)Z", os.path.basename(path))
    if stamp and device.calibrated_at is None:
        return replace(device, calibrated_at=parse_time("{}T{}:{}:{}".format(*stamp.groups())))
    return device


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


def check_age(device: Device, max_age: str | None) -> None:
    """The calibration's own time counts; failing that, when the file was last modified."""
    if max_age is None:
        return
    spec, limit = device.name, parse_age(max_age)
    moment, evidence = device.calibrated_at, "calibrated"
    if moment is None and not is_built_in(spec) and os.path.isfile(spec):
        moment, evidence = datetime.fromtimestamp(os.path.getmtime(spec), UTC), "last modified"
    if moment is None:
        raise ChameleonError(
            f"{device.name}: it has no date, so --max-age cannot be checked; pass a file or drop it"
        )
    age, hour = datetime.now(UTC) - moment, timedelta(hours=1)
    dated = f"{evidence} {moment:%Y-%m-%d %H:%M} UTC"
    if age > limit:
        raise ChameleonError(
            f"{device.name}: stale: {dated}, {age / hour:,.1f} h ago, "
            f"past --max-age of {limit / hour:,.4g} h; "
            "fetch a fresh calibration"
        )
    if age < -24 * hour:
        raise ChameleonError(f"{device.name}: {dated}, which is in the future; check the clock and the file")

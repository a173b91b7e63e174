"""From the CALIBRATION argument to a device: a file, or one that is kept in calibrations/."""

import csv
import json
import os
import re
from dataclasses import replace
from functools import partial
from typing import Any

from chameleon_cli.calibration.chip.dates import Dates, parse_time
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.parameters import Durations
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.hints import Hints
from chameleon_cli.calibration.readers import own_documents
from chameleon_cli.calibration.readers.formats import read_snapshot
from chameleon_cli.calibration.synthetic import PAPER_FIELDS, is_synthetic, resample, xyz_field
from chameleon_cli.calibration.twirl import build_device
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import STANDARD_INPUT, display_name, read_bytes
from chameleon_cli.support.folders import shipped
from chameleon_cli.support.text import is_legacy_text

DEVICES = ("willow", "berlin", "miami", "boston")


def shipped_snapshot(name: str, settings: Settings) -> Snapshot:
    folder = shipped("calibrations")
    facts = json.loads((folder / "devices.json").read_bytes())[name]
    table = (folder / f"{name}.csv").read_bytes()
    _, snapshot = read_snapshot(table, replace(settings, format="lab"))
    snapshot.durations = Durations(**facts["durations"])
    for reading, row in zip(snapshot.readings, csv.DictReader(table.decode().splitlines()), strict=True):
        if fast := row.get("measure_2"):
            reading.errors = replace(reading.errors, fast_readout=float(fast))
    snapshot.unused_fields.clear()
    snapshot.notes = facts["notes"]
    snapshot.set_dates((), facts["calibrated_at"])
    for row in csv.DictReader((folder / f"{name}-couplers.csv").read_text("utf-8").splitlines()):
        snapshot.add_coupler(row["a"], row["b"], float(row["error"]) if row["error"] else None)
        if row["length (ns)"]:
            snapshot.gate_ns[frozenset((row["a"], row["b"]))] = float(row["length (ns)"])
    return snapshot


def paper_field(name: str) -> Device:
    """The rates that the paper's authors drew their maps from, in their order, on the chip's sites."""
    rows = csv.DictReader((shipped("calibrations") / "paper-fields.csv").read_text("utf-8").splitlines())
    rates = {
        row["qubit"]: (float(row["px and py"]), float(row["px and py"]), float(row["pz"]))
        for row in rows
        if row["field"] == name
    }
    chip = name.removeprefix("paper-")
    layout = build_device(shipped_snapshot(chip, Settings()), Settings(), name=name, origin=name)
    couplers = dict.fromkeys(layout.couplers or ())
    return Device(name=name, origin=name, rates=rates, positions=layout.positions, couplers=couplers)


def is_built_in(spec: str) -> bool:
    """A built-in name always means the built-in; a file of that name is ./NAME."""
    return spec.lower() in (*DEVICES, *PAPER_FIELDS) or is_synthetic(spec)


def load_device(
    spec: str, settings: Settings, *, n: int, rate: float | None = None, seed: int = 0, checks: int = 0
) -> Device:
    """Read a calibration.

    Args:
        spec: A file, a shipped device such as "willow", or a synthetic field such as "xyz:10".
        settings: How to read it.
        n: How many qubits to draw, for a synthetic field or with `rate`.
        rate: If given, the qubits are drawn at random and scaled to this mean of px + py + pz.
        seed: Of that draw.
        checks: The code's checks, for each of which the paper's own fields draw one more qubit.
    """
    name = spec.lower()
    if (is_synthetic(name) or name in PAPER_FIELDS) and settings != Settings():
        kind = "synthetic" if is_synthetic(name) else "a table of rates"
        raise ChameleonError(f"{spec} is {kind}, so the options for reading files do not apply; drop them")
    if is_synthetic(name):
        return xyz_field(spec, n, rate, seed)
    if name in PAPER_FIELDS:
        device = paper_field(name)
    elif name in DEVICES:
        with located(name):
            device = build_device(shipped_snapshot(name, settings), settings, name=name, origin=name)
    else:
        device = parse_device(read_calibration_bytes(spec), spec, settings)
    return device if rate is None else resample(device, n, rate, seed, checks)


def with_overrides(device: Device, overrides: tuple[str, ...]) -> Device:
    """Return a chip that has already been read, changed by some values of --set."""
    settings = Settings(overrides=overrides)
    with located(device.name):
        snapshot = own_documents.read(own_documents.chip_document(device), settings)
        changed = build_device(snapshot, settings, name=device.name, origin="chameleon")
        unchanged = build_device(
            own_documents.read(own_documents.chip_document(device), Settings()),
            Settings(),
            name=device.name,
            origin="chameleon",
        )
    read_ramsey = device.with_ramsey
    return replace(
        changed,
        origin=device.origin,
        settings=replace(device.settings, overrides=(*device.settings.overrides, *overrides)),
        controls=device.controls,
        notes=(*device.notes, *(note for note in changed.notes if note not in unchanged.notes)),
        with_ramsey=read_ramsey and (lambda: with_overrides(read_ramsey(), overrides)),
    )


def read_calibration_bytes(spec: str) -> bytes:
    if spec != STANDARD_INPUT and not os.path.exists(spec):
        raise ChameleonError(
            f"{spec}: no such file; give a file, one of {', '.join(DEVICES + PAPER_FIELDS)}, or xyz:ETA"
        )
    return read_bytes(spec)


def parse_device(content: bytes, path: str, settings: Settings) -> Device:
    name = display_name(path)
    hints = Hints(content, settings)
    with located(name), hints.completing_errors():
        origin, snapshot = read_snapshot(content, settings)
        if origin == "chameleon":
            # Our own document holds the frame's settings already, or figures that were learned under them.
            stale: dict[str, Any] = {name: None for name in settings.recalled_fields if name != "reset_flip"}
            settings = replace(settings, recalled_overrides=(), **stale)
        if is_legacy_text(content) and not all(reading.id.isascii() for reading in snapshot.readings):
            snapshot.notes.append(
                "the file is not Unicode, so its ids were read as Windows-1252; "
                "save it as UTF-8 if they look wrong"
            )
        device = build_device(snapshot, settings, name=name, origin=origin)
    device = replace(device, notes=hints.for_notes(device.notes))
    if snapshot.has_unused_ramsey:
        device = replace(
            device, with_ramsey=partial(parse_device, content, path, replace(settings, t2="ramsey"))
        )
    # IBM's CSV has its time only in the name of the download.
    stamp = re.search(r"(\d{4}-\d\d-\d\d)T(\d\d)[_:-](\d\d)[_:-](\d\d)Z", os.path.basename(path))
    if stamp and device.dates.latest is None:
        return replace(device, dates=Dates(latest=parse_time("{}T{}:{}:{}".format(*stamp.groups()))))
    return device

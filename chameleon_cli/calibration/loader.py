"""Turns the CALIBRATION argument into a `Device`. Start at `load_device`.

The argument is a file, the name of a chip that ships in calibrations/, or one of the paper's noise fields.
"""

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
from chameleon_cli.support.folders import shipped_folder
from chameleon_cli.support.text import is_legacy_text

DEVICES = ("willow", "berlin", "miami", "boston")
"""The chips whose calibrations ship in calibrations/."""


def shipped_snapshot(name: str, settings: Settings) -> Snapshot:
    """Return the snapshot of one of `DEVICES`, from its two tables and its entry in devices.json."""
    folder = shipped_folder("calibrations")
    metadata = json.loads((folder / "devices.json").read_bytes())[name]
    table = (folder / f"{name}.csv").read_bytes()
    _, snapshot = read_snapshot(table, replace(settings, format="lab"))
    snapshot.durations = Durations(**metadata["durations"])
    for reading, row in zip(snapshot.readings, csv.DictReader(table.decode().splitlines()), strict=True):
        if fast := row.get("measure_2"):
            reading.errors = replace(reading.errors, fast_readout=float(fast))
    snapshot.unused_fields.clear()
    snapshot.notes = metadata["notes"]
    snapshot.set_dates((), metadata["calibrated_at"])
    for row in csv.DictReader((folder / f"{name}-couplers.csv").read_text("utf-8").splitlines()):
        snapshot.add_coupler(row["a"], row["b"], float(row["error"]) if row["error"] else None)
        if row["length (ns)"]:
            snapshot.gate_ns[frozenset((row["a"], row["b"]))] = float(row["length (ns)"])
    return snapshot


def paper_field(name: str) -> Device:
    """Return one of `PAPER_FIELDS`: the rates from which the paper's authors drew their noise maps.

    The qubits are in the authors' order, so a seed draws the same ones. The layout is the shipped chip's.
    """
    rows = csv.DictReader(
        (shipped_folder("calibrations") / "paper-fields.csv").read_text("utf-8").splitlines()
    )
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
    """Return whether `spec` names a built-in calibration. To read a file of such a name, write ./NAME."""
    return spec.lower() in (*DEVICES, *PAPER_FIELDS) or is_synthetic(spec)


def load_device(
    spec: str, settings: Settings, *, n: int, rate: float | None = None, seed: int = 0, checks: int = 0
) -> Device:
    """Return the chip that a CALIBRATION argument describes.

    Args:
        spec: A file, a shipped chip such as "willow", or a noise field such as "xyz:10" or "paper-willow".
        settings: How to read the calibration.
        n: How many qubits to draw, for a synthetic field or with `rate`.
        rate: The value of --resample. If it is given, the qubits are drawn at random, and scaled so that the
            mean of px + py + pz is `rate`.
        seed: The seed of that draw.
        checks: The number of the code's checks. Only the paper's fields use it; see `resample`.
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
    """Return a chip that has already been read, with some values of --set applied to it.

    Overrides act on a snapshot, so the chip is written as Chameleon's own document and read back.
    """
    settings = Settings(overrides=overrides)
    with located(device.name):
        snapshot = own_documents.read(own_documents.chip_document(device), settings)
        changed = build_device(snapshot, settings, name=device.name, origin="chameleon")
        # Reading the chip again repeats some warnings. A copy with no overrides shows which ones to drop.
        unchanged = build_device(
            own_documents.read(own_documents.chip_document(device), Settings()),
            Settings(),
            name=device.name,
            origin="chameleon",
        )
    read_ramsey = device.read_with_ramsey
    return replace(
        changed,
        origin=device.origin,
        settings=replace(device.settings, overrides=(*device.settings.overrides, *overrides)),
        controls=device.controls,
        notes=(*device.notes, *(note for note in changed.notes if note not in unchanged.notes)),
        read_with_ramsey=read_ramsey and (lambda: with_overrides(read_ramsey(), overrides)),
    )


def read_calibration_bytes(spec: str) -> bytes:
    """Return the content of a file or of standard input. The error for a missing file lists the built-ins."""
    if spec != STANDARD_INPUT and not os.path.exists(spec):
        raise ChameleonError(
            f"{spec}: no such file; give a file, one of {', '.join(DEVICES + PAPER_FIELDS)}, or xyz:ETA"
        )
    return read_bytes(spec)


def parse_device(content: bytes, path: str, settings: Settings) -> Device:
    """Return the chip that a calibration file describes.

    Args:
        content: The file's bytes, in any supported format.
        path: The file's name, which messages use and which may hold the date. The file is not opened.
        settings: How to read the calibration.
    """
    name = display_name(path)
    hints = Hints(content, settings)
    with located(name), hints.completing_errors():
        origin, snapshot = read_snapshot(content, settings)
        if origin == "chameleon":
            # Drop the settings that were recalled from a frame, so that they are not applied twice. The
            # values in Chameleon's own document already include them, or were learned under them.
            cleared: dict[str, Any] = {key: None for key in settings.recalled_fields if key != "reset_flip"}
            settings = replace(settings, recalled_overrides=(), **cleared)
        if is_legacy_text(content) and not all(reading.id.isascii() for reading in snapshot.readings):
            snapshot.notes.append(
                "the file is not Unicode, so its ids were read as Windows-1252; "
                "save it as UTF-8 if they look wrong"
            )
        device = build_device(snapshot, settings, name=name, origin=origin)
    device = replace(device, notes=hints.complete_warnings(device.notes))
    if snapshot.has_unused_ramsey:
        device = replace(
            device, read_with_ramsey=partial(parse_device, content, path, replace(settings, t2="ramsey"))
        )
    # IBM's CSV has its date only in the name of the downloaded file.
    stamp = re.search(r"(\d{4}-\d\d-\d\d)T(\d\d)[_:-](\d\d)[_:-](\d\d)Z", os.path.basename(path))
    if stamp and device.dates.latest is None:
        return replace(device, dates=Dates(latest=parse_time("{}T{}:{}:{}".format(*stamp.groups()))))
    return device

"""The devices that come with Chameleon, kept in calibrations/."""

import csv
import json
from dataclasses import replace

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.figures import Durations
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.chip.snapshot import Snapshot
from chameleon_cli.calibration.readers.formats import read_snapshot
from chameleon_cli.calibration.twirl import build_device
from chameleon_cli.support.folders import shipped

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

"""The devices that come with Chameleon, kept in calibrations/."""

import csv
import json

from chameleon_cli.calibration.formats import read_snapshot
from chameleon_cli.calibration.snapshot import Snapshot, parse_time
from chameleon_cli.support.folders import shipped

DEVICES = ("willow", "berlin", "miami")


def shipped_snapshot(name: str, t2: str | None = None) -> Snapshot:
    folder = shipped("calibrations")
    facts = json.loads((folder / "devices.json").read_bytes())[name]
    _, snapshot = read_snapshot((folder / f"{name}.csv").read_bytes(), "lab", t2)
    snapshot.idle_ns, snapshot.notes = facts["idle_ns"], facts["notes"]
    snapshot.calibrated_at = parse_time(facts["calibrated_at"])
    for row in csv.DictReader((folder / f"{name}-couplers.csv").read_text("utf-8").splitlines()):
        snapshot.add_coupler(row["a"], row["b"], float(row["error"]) if row["error"] else None)
    return snapshot

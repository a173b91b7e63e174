"""Rebuild the shipped tables from the cirq-google and qiskit-ibm-runtime wheels (`make calibrations`)."""

import fnmatch
import json
import sys
import zipfile
from pathlib import Path

from chameleon_cli.calibration.chip.lattice import find_lattice
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.readers.formats import read_snapshot
from chameleon_cli.support.files import write_atomically
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.records import record_to_document
from chameleon_cli.support.text import to_csv

SOURCES = {
    "willow": ("cirq_google", "*/devices/calibrations/willow_pink_*_calibration.json"),
    "berlin": ("qiskit_ibm_runtime", "*/fake_provider/backends/berlin/props_berlin.json"),
    "miami": ("qiskit_ibm_runtime", "*/fake_provider/backends/miami/props_miami.json"),
    "boston": ("qiskit_ibm_runtime", "*/fake_provider/backends/boston/props_boston.json"),
}


def regenerate(name: str, wheels: Path, folder: Path) -> dict[str, object]:
    package, pattern = SOURCES[name]
    (wheel,) = wheels.glob(f"{package}-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        (member,) = fnmatch.filter(archive.namelist(), pattern)
        _, snapshot = read_snapshot(archive.read(member), Settings())
    couplers = snapshot.couplers or {}
    lattice = find_lattice(couplers)
    is_fast = snapshot.durations.fast_readout_ns is not None
    qubits = [
        (
            q.id,
            q.t1_us,
            q.t2_us,
            *(q.position or lattice.get(q.id, ("", ""))),
            q.errors.readout,
            q.errors.one_qubit,
            *[q.errors.fast_readout] * is_fast,
        )
        for q in snapshot.readings
    ]
    header = ["qubit", "T1 (us)", "T2 (us)", "row", "col", "readout error", "one-qubit Pauli error"]
    write_atomically(folder / f"{name}.csv", to_csv(header + ["measure_2"] * is_fast, qubits))
    pairs = [
        (*sorted(pair, key=natural_order), error, snapshot.gate_ns.get(pair))
        for pair, error in couplers.items()
    ]
    pairs.sort(key=lambda pair: natural_order(f"{pair[0]} {pair[1]}"))
    write_atomically(folder / f"{name}-couplers.csv", to_csv(["a", "b", "error", "length (ns)"], pairs))
    # Google's file is dated only by its name.
    day_in_name = member.removesuffix("_calibration.json")[-10:].replace("_", "-")
    return {
        "package": " ".join(wheel.name.split("-")[:2]).replace("_", "-"),
        "file": member,
        "licence": "Apache-2.0",
        "calibrated_at": snapshot.dates.latest.isoformat() if snapshot.dates.latest else day_in_name,
        "durations": record_to_document(snapshot.durations),
        "notes": snapshot.notes,
    }


if __name__ == "__main__":
    here = Path(__file__).parent
    facts = {name: regenerate(name, Path(sys.argv[1]), here) for name in SOURCES}
    write_atomically(here / "devices.json", json.dumps(facts, indent=2) + "\n")

"""Writing and reading an experiment's folder.

The folder holds the index, experiment.json, and the subfolders frames/, programs/ and results/. The keys of
the index are in docs/files.md.
"""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from chameleon_cli.experiments.design import Arm, Design, Program
from chameleon_cli.frames.cliffords import GATES, gates_named
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reader import read_frame
from chameleon_cli.frames.writer import frame_text
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.files import read_bytes, reporting_write_errors, write_atomically, writes_held_back
from chameleon_cli.support.qubits import natural_order
from chameleon_cli.support.records import as_plain_json, record_from_document
from chameleon_cli.support.text import decode, parse_json, to_json

FORMAT = "chameleon-experiment"
VERSION = 1
INDEX_FILE = "experiment.json"
_REMEDY = "restore the file, or run `chameleon experiment` again with the same frames and options"
_PROGRAM_ENDINGS = ("qasm", "qpy", "stim")


def is_experiment_folder(path: Path) -> bool:
    """Return whether a path looks like an experiment's folder, even one that has lost its index."""
    return (path / INDEX_FILE).exists() or (path / "programs").is_dir()


def _frame_files(design: Design) -> dict[Arm, tuple[str, Frame]]:
    """Return, for each arm, the name of its frame file and the frame that the file holds.

    Arms that differ only in their gates share the first one's file. The index has each arm's own gates.
    """
    files: dict[tuple[int, ...], tuple[str, Frame]] = {}
    return {
        arm: files.setdefault(
            (id(frame.placement), id(frame.options)), (f"frames/{len(files) + 1}.json", frame)
        )
        for arm, frame in design.frames.items()
    }


def _between_gates_of(frame: Frame) -> dict[str, list[list[str]]]:
    """Return the index's entry for a frame's gates in its long waits; nothing if it has none."""
    names = [[GATES[gate] for gate in own] for own in frame.between_gates]
    return {"between_gates": names} if names else {}


def design_to_document(design: Design) -> dict[str, Any]:
    """Return the content of experiment.json."""
    files = _frame_files(design)
    policies = [
        asdict(arm) | {"frame": files[arm][0], "gates": frame.gate_names} | _between_gates_of(frame)
        for arm, frame in design.frames.items()
    ]
    head = {"format": FORMAT, "version": VERSION, "decoder": design.decoder}
    return dict(as_plain_json(head | {"programs": list(map(asdict, design.programs)), "policies": policies}))


def check_destination(folder: Path) -> None:
    """Refuse a folder in which a new experiment would overwrite other files, or orphan earlier results."""
    if folder.exists() and not folder.is_dir():
        raise ChameleonError(f"{folder}: is a file; name a folder for the experiment")
    if not folder.parent.is_dir():
        raise ChameleonError(f"{folder}: the folder {folder.parent} does not exist; create it first")
    if _visible_files(folder / "results"):
        raise ChameleonError(
            f"{folder}: it holds the results of an earlier experiment, which would be lost; name a new folder"
        )
    if (folder / INDEX_FILE).exists():
        try:
            _read_index(folder)
        except ChameleonError:
            raise ChameleonError(
                f"{folder / INDEX_FILE}: it is damaged or of another format, and is left alone; "
                "name a new folder"
            ) from None
    elif used := [name for name in ("frames", "programs") if _visible_files(folder / name)]:
        raise ChameleonError(f"{folder / used[0]}: it already holds other files; name a new folder")


def write_folder(folder: Path, design: Design, program_files: Mapping[str, bytes]) -> None:
    """Write an experiment, in place of an earlier one that has no results. Other files are left alone.

    `program_files` has the content of each file of programs/, by its name.
    """
    check_destination(folder)
    earlier = []
    if (folder / INDEX_FILE).exists():
        with contextlib.suppress(ChameleonError):
            names = [program.name for program in _programs_in(_read_index(folder))]
            earlier = [f"programs/{name}.{ending}" for name in names for ending in _PROGRAM_ENDINGS]
    files = {f"programs/{name}": content for name, content in program_files.items()}
    files |= {name: frame_text(frame).encode() for name, frame in _frame_files(design).values()}
    files[INDEX_FILE] = f"{to_json(design_to_document(design))}\n".encode()
    with reporting_write_errors(folder):
        for name in ("frames", "programs", "results"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        # Every file is written in full before any takes its place.
        with writes_held_back():
            for name, content in files.items():
                write_atomically(folder / name, content)
        for name in set(earlier) - files.keys():
            (folder / name).unlink(missing_ok=True)


def _read_index(folder: Path) -> dict[str, Any]:
    """Return the parsed experiment.json of a folder, or refuse one of another format or version."""
    content = read_bytes(folder / INDEX_FILE)
    with located(folder / INDEX_FILE):
        document = parse_json(decode(content))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ChameleonError(
                "it is not an experiment's index; give a folder that `chameleon experiment` wrote"
            )
        if document.get("version") != VERSION:
            raise ChameleonError(
                f"its version {quoted(document.get('version'))} is unknown to this release; upgrade Chameleon"
            )
    return document


def _records_under(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """Return the list of JSON objects under `key`, or refuse an index in which it is missing or empty."""
    entries = document.get(key)
    if not (entries and isinstance(entries, list) and all(isinstance(each, dict) for each in entries)):
        raise ChameleonError(f"{quoted(key)} must be a list of records; {_REMEDY}")
    return entries


def _programs_in(document: dict[str, Any]) -> tuple[Program, ...]:
    """Return the programs of an index, or refuse an impossible or repeated one."""
    programs = tuple(
        record_from_document(Program, each, _REMEDY) for each in _records_under(document, "programs")
    )
    for number, program in enumerate(programs):
        is_named = re.fullmatch(r"[\w-]+", program.name) and all(
            program.name != other.name for other in programs[:number]
        )
        has_counts = 0 <= program.predicted_errors <= program.predicted_shots < 2**63
        if not (is_named and has_counts and program.basis in ("x", "z") and program.rounds > 0):
            raise ChameleonError(f"program {quoted(program.name)} is damaged or listed twice; {_REMEDY}")
    return programs


def read_folder(folder: Path) -> Design:
    """Return the experiment in a folder, or refuse a damaged one. The files in programs/ are not needed."""
    document = _read_index(folder)
    by_file: dict[str, Frame] = {}
    frames = {}
    with located(folder / INDEX_FILE):
        for entry in _records_under(document, "policies"):
            arm = record_from_document(Arm, entry, _REMEDY)
            name, gates = entry.get("frame"), entry.get("gates")
            if not (isinstance(name, str) and re.fullmatch(r"frames/\d+\.json", name)):
                raise ChameleonError(f"policy {quoted(arm.policy)} names no file in frames/; {_REMEDY}")
            frame = by_file[name] = by_file.get(name) or read_frame(folder / name)
            fits = arm.observables > 0 and (arm.distance is None or 0 < arm.distance <= frame.code.n)
            if not (fits and isinstance(gates, list) and len(gates) == frame.code.n):
                raise ChameleonError(f"policy {quoted(arm.policy)} does not fit {name}; {_REMEDY}")
            between = entry.get("between_gates", [])
            is_listed = isinstance(between, list) and all(isinstance(own, list) for own in between)
            if not is_listed or len(between) not in (0, frame.code.n):
                raise ChameleonError(f"policy {quoted(arm.policy)} does not fit {name}; {_REMEDY}")
            frames[arm] = replace(
                frame,
                gates=gates_named(gates, _REMEDY),
                between_gates=tuple(tuple(gates_named(own, _REMEDY).tolist()) for own in between),
            )
        programs = _programs_in(document)
        known = {(arm.policy, arm.distance) for arm in frames}
        named = {(each.policy, each.distance) for each in programs}
        named |= {(rival, arm.distance) for arm in frames for rival in arm.rivals}
        if unknown := sorted(policy for policy, _ in named - known):
            raise ChameleonError(f"policy {quoted(unknown[0])} is not among its policies; {_REMEDY}")
    return Design(frames=frames, programs=programs, decoder=str(document.get("decoder", "")))


def _visible_files(folder: Path) -> list[Path]:
    """Return a folder's entries in natural order, without hidden ones. A missing folder has none."""
    paths = folder.iterdir() if folder.is_dir() else ()
    return sorted((p for p in paths if not p.name.startswith(".")), key=lambda path: natural_order(path.name))


def result_files(folder: Path, design: Design) -> tuple[dict[str, list[Path]], list[Path]]:
    """Return the files in results/ by the name of their program, and the files that match no program.

    A file belongs to the program whose name is the part of the file's name before the first dot.
    """
    found: dict[str, list[Path]] = {program.name: [] for program in design.programs}
    strays: list[Path] = []
    for path in _visible_files(folder / "results"):
        found.get(path.name.partition(".")[0], strays).append(path)
    return found, strays

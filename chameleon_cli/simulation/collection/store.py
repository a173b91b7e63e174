"""The results file: counts in sinter's CSV format, with one row of totals for each policy and class."""

import contextlib
import csv
import fcntl
import io
import json
import math
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.simulation.collection.task import TALLIES, Counts, Task
from chameleon_cli.support import limits
from chameleon_cli.support.errors import ChameleonError, located
from chameleon_cli.support.files import read_bytes, write_atomically
from chameleon_cli.support.text import decode, digest, parse_json

VERSION = 1
HEADER = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
_MIN_SECONDS_BETWEEN_SAVES = 1.0
"""Saving more often loses less work to a kill, but each save rewrites the whole file."""
_Row = dict[str, str]


def _strong_id(task: Task, policy: str) -> str:
    """Return the key of one policy's row: a hash of everything that its counts depend on."""
    return digest([task.key, policy])


class CountStore:
    """A results file, from which a run resumes and in which it saves its counts.

    Rows are keyed by a hash of their task and policy. The file is always replaced whole, so all the rows of a
    task cover the same shots. The rows of other runs are kept.

    Args:
        path: The file, which need not exist yet.
        warn: Called with a message about counts in the file that cannot be used as they are.

    Attributes:
        undecided_on_file: How many failures, among the counts read so far, are of neither Type A nor Type B.
    """

    def __init__(self, path: Path, warn: Callable[[str], None] = lambda message: None) -> None:
        self._path = path
        self._warn = warn
        self._last_written = b""
        self._rows: dict[str, _Row] = {}
        self._rows = self._read()
        self._unsaved: dict[str, list[_Row]] = {}
        self._next_save_at = 0.0
        self.undecided_on_file = 0

    def _read(self) -> dict[str, _Row]:
        """Return the rows that are in the file now, keyed by their `strong_id`."""
        if not self._path.is_file() or not self._path.stat().st_size:
            return {}
        content = read_bytes(self._path, limits.COUNTS_FILE_BYTES)
        if content == self._last_written:
            return dict(self._rows)
        with located(self._path):
            rows = _parse_rows(decode(content))
        # sinter writes many rows with one strong_id. The repeats get keys of their own, so that all are kept.
        repeats: Counter[str] = Counter()
        keyed = {}
        for row in rows:
            name = row["strong_id"]
            keyed[f"{name} {repeats[name]}" if repeats[name] else name] = row
            repeats[name] += 1
        return keyed

    def counts(self, task: Task) -> Counts:
        """Return a task's saved counts.

        They are zero unless every policy has a row with the same number of shots, since the policies of a
        task must share their shots.
        """
        rows = [self._rows.get(_strong_id(task, policy), {}) for policy in task.policies]
        if task.memory.chip and not all(rows) and self._has_older_program(task.memory):
            self._warn(
                f"{self._path}: it has --noise device counts from before the program was timed or "
                "decoupled; they are kept, but are not added to the new ones"
            )
        if not all(rows) or len({row["shots"] for row in rows}) > 1:
            return Counts.none(len(rows))
        copies = _times_combined(rows)
        if copies != 1:
            action = "are counted once" if copies else "cannot be told apart, and are sampled again"
            self._warn(
                f"{self._path}: runs with the same seed were added together; they share their shots, "
                f"which {action}"
            )
        if not copies:
            return Counts.none(len(rows))
        tallies = [{**json.loads(row["custom_counts"] or "{}"), "errors": int(row["errors"])} for row in rows]
        counts = Counts(
            shots=int(rows[0]["shots"]) // copies,
            seconds=sum(float(row["seconds"]) for row in rows),
            **{name: tuple(tally.get(name, 0) // copies for tally in tallies) for name in TALLIES},
        )
        self.undecided_on_file += sum(counts.undecided)
        return counts

    def _has_older_program(self, memory: MemoryExperiment) -> bool:
        """Return whether the file has this code's `--noise device` counts for an older program."""
        all_metadata = (json.loads(row["json_metadata"]) for row in self._rows.values())
        return any(
            isinstance(metadata, dict)
            and (metadata.get("code"), metadata.get("noise")) == (memory.code.name, "device")
            and ("decoupling" if memory.controls.decoupling else "reset") not in metadata
            for metadata in all_metadata
        )

    def has_bposd_counts(self, code: str) -> bool:
        """Return whether the code has counts from `bposd`, the old default, and none from `bposd-fast`."""
        described = ((row["decoder"], json.loads(row["json_metadata"])) for row in self._rows.values())
        decoders = {
            name
            for name, metadata in described
            if isinstance(metadata, dict) and metadata.get("code") == code
        }
        return "bposd" in decoders and "bposd-fast" not in decoders

    def record(self, task: Task, counts: Counts, labels: Mapping[str, Any]) -> None:
        """Note a task's total counts, and save if a save is due. `labels` go into `json_metadata`."""
        memory = task.memory
        metadata = {
            **labels,
            "code": memory.code.name,
            "d": memory.code.distance,
            "p": float(f"{memory.rates.sum(axis=1).mean():.6g}"),
            "noise": memory.noise.model,
            "rounds": memory.noise.rounds,
            "measure_flip": memory.noise.measure_flip,
            "class": memory.kind,
            "basis": memory.basis,
            "seed": task.seed,
            "run": task.key[:12],
            "version": VERSION,
        }
        if memory.chip or memory.drops_resets:
            metadata["reset"] = "drop" if memory.drops_resets else "keep"
        if memory.chip and memory.controls.decoupling:
            metadata["decoupling"] = memory.controls.decoupling
        self._unsaved[task.key] = [
            {
                "shots": str(counts.shots),
                "errors": str(counts.errors[index]),
                "discards": "0",
                "seconds": f"{counts.seconds / len(counts.errors):.6f}",
                "decoder": task.decoder.name,
                "strong_id": _strong_id(task, policy),
                "json_metadata": json.dumps(
                    {**metadata, "policy": policy}, separators=(",", ":"), sort_keys=True
                ),
                "custom_counts": json.dumps(
                    {name: getattr(counts, name)[index] for name in TALLIES[1:]}
                    | {"runs": 1, "shots_squared": counts.shots**2},
                    separators=(",", ":"),
                ),
            }
            for index, policy in enumerate(task.policies)
        ]
        if time.monotonic() >= self._next_save_at:
            self.save()

    def save(self) -> None:
        """Merge the recorded counts with what the file holds now, and replace the file."""
        if not self._unsaved:
            return
        started = time.monotonic()
        with _locked(self._path.parent):
            rows = self._read()
            for group in self._unsaved.values():
                # If another process ran the same task further, its shots include ours, so its rows stay.
                stored = [rows.get(row["strong_id"], {}) for row in group]
                if (
                    not all(stored)
                    or _times_combined(stored) != 1
                    or any(int(row["shots"]) < int(group[0]["shots"]) for row in stored)
                ):
                    rows |= {row["strong_id"]: row for row in group}
            stream = io.StringIO()
            writer = csv.DictWriter(stream, HEADER, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows.values())
            content = stream.getvalue().encode()
            write_atomically(self._path, content, at_once=True)
        self._last_written = content
        self._rows = rows
        self._unsaved = {}
        # A large file is saved less often, so that saving takes at most about a thirtieth of the time.
        self._next_save_at = time.monotonic() + max(
            _MIN_SECONDS_BETWEEN_SAVES, 30 * (time.monotonic() - started)
        )


def _times_combined(rows: list[_Row]) -> int:
    """Return how many copies of the same shots `sinter combine` added up in a task's rows; 0 if unknown.

    Each row is written with "runs" = 1 and with the square of its shots in "shots_squared", and sinter adds
    those up too. Rows from older releases have neither. They are in doubt if sinter has rewritten them and
    all their counts have a common factor.
    """
    tallies = [json.loads(row["custom_counts"] or "{}") for row in rows]
    shots = int(rows[0]["shots"])
    if any("runs" in tally for tally in tallies):
        runs = tallies[0].get("runs", 0)
        are_equal_copies = all(
            tally.get("runs") == runs and tally.get("shots_squared", 0) * runs == shots**2
            for tally in tallies
        )
        return runs if are_equal_copies else 0
    is_as_written = all(re.fullmatch(r"[0-9]+\.[0-9]{6}", row["seconds"]) for row in rows)
    counts = [shots, *(int(row["errors"]) for row in rows), *(n for tally in tallies for n in tally.values())]
    return int(is_as_written or math.gcd(*counts) == 1)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a lock on the folder, since a lock on the file would be lost when the file is replaced.

    On a file system that has no locks, the block runs without one.
    """
    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _parse_rows(text: str) -> list[_Row]:
    """Return a results file's rows. A half-written last line is dropped, and other damage is refused."""
    header, *lines = text.split("\n")
    if tuple(name.strip(' "') for name in header.split(",")) != HEADER:
        if not lines and ",".join(HEADER).startswith(header):
            return []
        raise ChameleonError(
            "not a results file (its header is not sinter's), so it is left alone; choose another name"
        )
    rows = []
    for number, line in enumerate(lines, 2):
        is_last = number > len(lines)
        if row := _parse_row(line):
            # A line cut short just before its last cell parses, but has lost its tallies.
            if not is_last or row["custom_counts"]:
                rows.append(row)
        elif line.strip() and not is_last:
            raise ChameleonError(f"row {number} is damaged; delete that row, or choose another file")
    return rows


def _parse_row(line: str) -> _Row | None:
    """Return the cells of one line by column name, or None if the line is damaged."""
    try:
        row = dict(zip(HEADER, (cell.strip() for cell in next(csv.reader([line], strict=True))), strict=True))
        parse_json(row["json_metadata"])
        tallies = parse_json(row["custom_counts"] or "{}")
        is_sound = 0 <= int(row["errors"]) <= int(row["shots"]) < 2**63 and 0 <= float(row["seconds"]) < 1e18
        is_sound = is_sound and all(isinstance(count, int) and count >= 0 for count in tallies.values())
        return row if is_sound else None
    except (csv.Error, ValueError, StopIteration, AttributeError, ChameleonError):
        return None

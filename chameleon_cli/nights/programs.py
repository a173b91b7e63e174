"""`Deployment`: the files that a night publishes.

The programs are parsed back from their own bytes, so that the checks here see what the chip would run.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import stim

from chameleon_cli.calibration.chip.device import Device, physical_numbers
from chameleon_cli.calibration.dead_parts import UNCALIBRATED, Part, dead_parts_among
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import device_of
from chameleon_cli.circuits.writers.sdks import circuit_from_qpy
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.text import digest

FRAME_FILE = "frame.json"
PROGRAM_FILES = ("x.qasm", "z.qasm", "x.qpy", "z.qpy")
PUBLISHED_FILES = (FRAME_FILE, *PROGRAM_FILES, "x.stim", "z.stim")
"""The files that a night can publish. The user's own files in a night's folder are left alone."""


class _Program(NamedTuple):
    """A program's number of result bits, and each instruction with the physical numbers of its qubits."""

    bits: int
    instructions: list[tuple[str, tuple[int, ...]]]


def _read_qasm(content: bytes) -> _Program | None:
    """Return the instructions of an OpenQASM program that Chameleon wrote; None if it is damaged."""
    header = re.search(r"^bit\[([0-9]+)\] m;\n", text := content.decode(errors="replace"), re.MULTILINE)
    if not header or not text.endswith(";\n"):
        return None
    lines = (line.split("$") for line in text.splitlines() if not line.startswith("//"))
    try:
        instructions = [(head, tuple(int(each.rstrip(",; ")) for each in qubits)) for head, *qubits in lines]
    except ValueError:
        return None
    return _Program(int(header[1]), instructions)


def _read_qpy(content: bytes) -> _Program | None:
    """Return the instructions of a QPY program; None if it is damaged.

    The random names that differ between two files of the same circuit are left out.
    """
    if (circuit := circuit_from_qpy(content)) is None:
        return None
    instructions = [
        (
            f"{each.name} {each.params} {[circuit.find_bit(bit).index for bit in each.clbits]}",
            tuple(circuit.find_bit(qubit).index for qubit in each.qubits),
        )
        for each in circuit.data
    ]
    return _Program(circuit.num_clbits, instructions)


def _measurements_in(stim_text: bytes) -> int | None:
    """Return the number of measurements in a stim file; None if it is unreadable or has no observable."""
    try:
        circuit = stim.Circuit(stim_text.decode())
    except (ValueError, IndexError):
        return None
    return int(circuit.num_measurements) if circuit.num_observables else None


class Deployment:
    """A frame, and the content of each file that is published for it, by the file's name."""

    def __init__(self, frame: Frame, files: Mapping[str, bytes]) -> None:
        self.frame = frame
        self.files = files

    @cached_property
    def _programs(self) -> dict[str, _Program | None]:
        return {
            name: (_read_qpy if name.endswith(".qpy") else _read_qasm)(self.files[name])
            for name in PROGRAM_FILES
            if name in self.files
        }

    @cached_property
    def programs_sha256(self) -> str:
        """A hash of the programs' instructions, which is equal if the chip would do the same thing."""
        return digest(self._programs)

    @property
    def file_hashes(self) -> tuple[str, ...]:
        """Each program and stim file as "name:hash". QPY is hashed by its instructions, as its bytes vary."""
        hashes = {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        hashes |= {name: digest(each) for name, each in self._programs.items() if name.endswith(".qpy")}
        return tuple(f"{name}:{hashes[name]}" for name in sorted(hashes) if name != FRAME_FILE)

    def damaged_files(self) -> list[str]:
        """Return the names of the files that are missing, unreadable or cut short."""
        damaged = [] if FRAME_FILE in self.files else [FRAME_FILE]
        suffix = "qpy" if self.frame.options.controls.is_fast else "qasm"
        for kind in circuits_of_frame(self.frame).classes:
            program_name, circuit_name = f"{kind.other}.{suffix}", f"{kind.other}.stim"
            program = self._programs.get(program_name)
            # A complete program ends with a barrier.
            if not (program and program.instructions and program.instructions[-1][0].startswith("barrier")):
                damaged.append(program_name)
            measurements = _measurements_in(self.files.get(circuit_name, b""))
            if measurements is None or (program and measurements != program.bits):
                damaged.append(circuit_name)
        return damaged

    def with_programs_of(self, other: "Deployment") -> "Deployment":
        """Return this deployment with its program files replaced by `other`'s."""
        programs = {name: other.files[name] for name in other._programs}
        return Deployment(self.frame, {**self.files, **programs})

    def _parts_used(self) -> Iterator[Part]:
        """Yield every qubit and coupler that the programs' instructions act on, with repeats."""
        numbers = physical_numbers(device_of(self.frame), self.frame.placement.qubit_ids)
        ids = {number: qubit for qubit, number in numbers.items()}
        for program in filter(None, self._programs.values()):
            for name, qubits in set(program.instructions):
                used = [ids.get(number, str(number)) for number in qubits]
                yield from (frozenset([qubit]) for qubit in used)
                if len(used) == 2 and not name.startswith("barrier"):
                    yield frozenset(used)

    def dead_parts(self, chip: Device, *, allow_uncalibrated: bool) -> dict[Part, str]:
        """Return the parts that the programs use and that are dead on `chip`, each with the reason.

        An uncalibrated coupler counts as dead, with one exception: the frame was knowingly compiled for it,
        and either `allow_uncalibrated` is set or the chip lists no coupler's error at all.
        """
        is_allowed = allow_uncalibrated or all(error is None for error in (chip.couplers or {}).values())
        allowed = set(map(frozenset, self.frame.placement.uncalibrated_couplers if is_allowed else ()))
        dead = dead_parts_among(chip, set(self._parts_used()))
        return {part: why for part, why in dead.items() if not (why == UNCALIBRATED and part in allowed)}

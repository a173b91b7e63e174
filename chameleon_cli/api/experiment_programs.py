"""`Experiment`, the result of `experiment`: its programs, in the forms that the vendors' SDKs take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import stim

from chameleon_cli.api.export import program_files, to_cirq, to_qasm, to_qiskit
from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.circuits.memory.frame_experiments import device_of
from chameleon_cli.experiments.design import Design, Program
from chameleon_cli.experiments.expectation import Expectation, expectation_summary
from chameleon_cli.experiments.folder import design_to_document, write_folder
from chameleon_cli.support.progress import Warnings
from chameleon_cli.support.records import as_plain_json
from chameleon_cli.support.summary import Printable, Summary


@dataclass(frozen=True, repr=False, eq=False)
class Experiment(Printable, Sequence[Any]):
    """What `experiment` returns: a sequence of circuits, in the order in which to run them.

    They are Cirq circuits for a Google chip, and Qiskit circuits for any other. Give the experiment and the
    circuits' results to `decode`.

    Attributes:
        programs: The `name`, `policy`, `distance`, `basis` and `rounds` of each circuit.
        expected: For each rival `policy`: the simulated `gain` and `total_gain` per round, and the `shots` of
            each program that would give a verdict four times in five.
        warnings: What the command would have printed as warnings.

    >>> import chameleon_cli as chameleon
    >>> frame = chameleon.compile("berlin", code="surface:3")
    >>> plan = chameleon.experiment(frame, against="css", rounds=[3, 9])
    >>> len(plan), plan[0].num_qubits, plan.programs[0].name
    (8, 120, '01-frame-d3-x-r9')
    """

    _design: Design
    expected: tuple[Expectation, ...]
    _warn: Warnings = field(default_factory=Warnings)

    @property
    def programs(self) -> tuple[Program, ...]:
        return self._design.programs

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warn.messages

    def _export_keywords(self) -> Iterator[dict[str, Any]]:
        """Yield, for each program, the keywords that `to_qasm`, `to_qiskit` and `to_cirq` need."""
        for program in self.programs:
            frame = self._design.frames[self._design.arm_of(program)]
            yield {"frame": frame, "basis": program.basis, "rounds": program.rounds, "on_warning": self._warn}

    def to_qiskit(self, backend: Any = None) -> list[Any]:
        """Return the programs as Qiskit circuits. With a `backend`, each qubit is looked up there by name."""
        return [to_qiskit(**keywords, backend=backend) for keywords in self._export_keywords()]

    def to_cirq(self) -> list[Any]:
        """Return the programs as Cirq circuits."""
        return [to_cirq(**keywords) for keywords in self._export_keywords()]

    def to_qasm(self) -> list[str]:
        """Return the programs as OpenQASM 3."""
        return [to_qasm(**keywords) for keywords in self._export_keywords()]

    def to_stim(self) -> list[stim.Circuit]:
        """Return the programs as stim circuits with the calibration's noise, to stand in for the chip."""
        return [stim.Circuit(self._files[f"{program.name}.stim"].decode()) for program in self.programs]

    @cached_property
    def _circuits(self) -> list[Any]:
        is_google = device_of(next(iter(self._design.frames.values()))).vendor == "google"
        return self.to_cirq() if is_google else self.to_qiskit()

    def __len__(self) -> int:
        return len(self.programs)

    def __getitem__(self, index: Any) -> Any:
        return self._circuits[index]

    @cached_property
    def _files(self) -> dict[str, bytes]:
        """The content of each file in the folder's programs/, by file name."""
        return {
            f"{program.name}.{ending}": content
            for program, keywords in zip(self.programs, self._export_keywords(), strict=True)
            for ending, content in program_files(
                keywords["frame"], program.basis, program.rounds, self._warn
            ).items()
        }

    def save(self, folder: PathLike) -> None:
        """Write the experiment's folder, which `decode` and `learn` read."""
        write_folder(Path(folder), self._design, self._files)

    def to_dict(self) -> dict[str, Any]:
        """Return the document of `experiment --json`: experiment.json, with `expected` and `warnings`."""
        extra = {"expected": [vars(each) for each in self.expected], "warnings": self.warnings}
        return design_to_document(self._design) | dict(as_plain_json(extra))

    def summary(self) -> Summary:
        """Return the lines and tables that `experiment` prints."""
        return expectation_summary(self._design, self.expected)

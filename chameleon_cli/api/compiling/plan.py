"""From what a user asks of `compile` to the things that the compiler chooses among."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.api.compiling.defaults import choose_model, choose_objective
from chameleon_cli.api.inputs.arguments import qubit_list
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.from_frame import drops_resets
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.compiler.nightly import obstacles_to
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import UnplaceableError, candidate_patches
from chameleon_cli.compiler.placement.sieve import Entry
from chameleon_cli.compiler.resets import check_reset, ways_to_reset
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.frame_search import Choice
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.progress import Warnings


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """One compilation's inputs, once they are read."""

    request: CompileRequest
    subject: Subject
    table: Lut | None
    device: Device
    options: Options
    warn: Warnings

    @cached_property
    def qubits(self) -> tuple[str, ...] | None:
        return None if self.request.qubits is None else qubit_list(self.request.qubits)

    @cached_property
    def target(self) -> Target:
        request = self.request
        subject = self.subject
        options = replace(
            self.options,
            model=choose_model(request.model, self.options, self.device, subject, self.qubits),
            objective=choose_objective(
                self.options.objective if request.objective else None, subject, self.warn
            ),
        )
        if self.table:
            scorer = Scorer.from_lut(self.table)
        else:
            scorer = Scorer.from_code(
                subject.code, max_weight=request.max_weight, kind=request.scorer, progress=request.progress
            )
        return Target(
            subject=subject,
            device=self.device,
            uses_figures=options.model != "circuit",
            rounds=request.rounds and subject.rounds_for(request.rounds, has_gates=bool(subject.couplers)),
            progress=request.progress,
            scorer=scorer,
            options=options,
            chooser=self._random_search if options.method == "cdsc" else None,
        )

    def _random_search(self, target: Target, rates: np.ndarray) -> Choice:
        from chameleon_cli.api.compiling.random_search import random_search

        return random_search(target, self.request, rates)

    def entries(self, deployed: Frame | None) -> list[Entry]:
        """Everything that could be deployed.

        It is empty only if the deployed frame is all that still works.
        """
        request = self.request
        check_reset(request.reset, self.subject, self.device)
        # Placement comes before the table, so that a code that cannot go anywhere is refused at once.
        try:
            patches = candidate_patches(
                self.device,
                self.subject,
                qubits=self.qubits,
                allow_uncalibrated=request.allow_uncalibrated,
                progress=request.progress,
            )
        except UnplaceableError:
            if deployed and self.qubits is None and not self.standing(deployed, [])[1]:
                return []
            raise
        return [Entry(way, patches) for way in ways_to_reset(self.target, request.reset, patches)]

    def standing(self, deployed: Frame, entries: list[Entry]) -> tuple[Target, tuple[str, ...]]:
        """The deployed frame's target tonight, and why it cannot stay, if it cannot."""
        request = self.request
        is_dropped = drops_resets(replace(deployed, device=self.device))
        if request.reset != "auto":
            is_dropped = request.reset == "drop" and self.subject.has_resets
        alike = (entry.target for entry in entries if entry.target.drops_resets == is_dropped)
        target = next(alike, None) or replace(self.target, drops_resets=is_dropped)
        if self.qubits is None:
            return target, obstacles_to(
                target, deployed, entries, allow_uncalibrated=request.allow_uncalibrated
            )
        is_same = entries[0].patches.placement(0).data == deployed.placement.data
        return target, () if is_same else ("--qubits names other qubits",)

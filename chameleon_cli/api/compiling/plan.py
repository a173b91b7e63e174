"""From what a user asks of `compile` to the things that the compiler chooses among."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chameleon_cli.api.compiling.defaults import choose_model, choose_objective
from chameleon_cli.api.inputs.arguments import qubit_list
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.from_frame import drops_resets
from chameleon_cli.circuits.memory.making import circuits_of_frame
from chameleon_cli.compiler.adapting.candidates import adapted_patches, why_none
from chameleon_cli.compiler.placement.candidates import UnplaceableError, candidate_patches
from chameleon_cli.compiler.placement.choosing import Entry, best_placement
from chameleon_cli.compiler.previous import obstacles_to
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.target import Target, check_reset, ways_to_reset
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import GIVEN, Options
from chameleon_cli.lut.table import Lut
from chameleon_cli.support.progress import Warnings


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """One compilation's inputs, once they are read. `scorer` builds the idle-only scorer on demand."""

    request: CompileRequest
    circuits: MemoryCircuits
    table: Lut | None
    scorer: Callable[[], Scorer]
    device: Device
    options: Options
    warn: Warnings
    is_nightly: bool = False

    @cached_property
    def qubits(self) -> tuple[str, ...] | None:
        return None if self.request.qubits is None else qubit_list(self.request.qubits)

    @cached_property
    def target(self) -> Target:
        request = self.request
        circuits = self.circuits
        options = replace(
            self.options,
            model=choose_model(request.model, self.options, self.device, circuits, self.qubits),
            objective=choose_objective(
                self.options.objective if request.objective else None, circuits, self.warn
            ),
        )
        return Target.of(
            circuits,
            self.device,
            options,
            request.rounds and circuits.rounds_for(request.rounds, has_gates=bool(circuits.couplers)),
            table=self.scorer(),
            progress=request.progress,
        )

    def entries(self, deployed: Frame | None) -> list[Entry]:
        """Everything that could be deployed.

        It is empty only if the deployed frame is all that still works.
        """
        request = self.request
        check_reset(request.reset, self.circuits, self.device)
        # Placement comes before the table, so that a code that cannot go anywhere is refused at once.
        try:
            patches = candidate_patches(
                self.device,
                self.circuits,
                qubits=self.qubits,
                allow_uncalibrated=request.allow_uncalibrated,
                progress=request.progress,
            )
        except UnplaceableError as error:
            if adapted := self._adapted_entries():
                return adapted
            if deployed and self.qubits is None and not self.standing(deployed, [])[1]:
                return []
            if self._may_adapt and (parts := why_none(self.device, self.circuits.usual_rounds)):
                cause = (
                    "no patch is intact, and no way to adapt one was found: "
                    f"the least damaged seems cut apart by {parts}"
                )
                raise UnplaceableError.because(
                    self.device, self.circuits, cause, "a smaller distance; "
                ) from error
            if request.adapt is False and self.circuits.code.family == "surface" and self.device.positions:
                raise UnplaceableError(f"{error}. Without --no-adapt, an adapted patch may fit") from error
            raise
        intact = [Entry(way, patches) for way in ways_to_reset(self.target, request.reset, patches)]
        return intact + self._adapted_entries() if request.adapt else intact

    @property
    def _may_adapt(self) -> bool:
        """A table and the paper's own searches are for the whole code, so they keep it whole."""
        is_on_lattice = bool(self.device.positions) and not self.device.is_fully_connected
        is_free = (
            self.qubits is None and self.table is None and self.options.method not in ("cem", "cdsc", GIVEN)
        )
        return (
            self.request.adapt is not False
            and self.circuits.code.family == "surface"
            and is_on_lattice
            and is_free
        )

    def _adapted_entries(self) -> list[Entry]:
        """Resets are kept or dropped as suits the first of them."""
        request = self.request
        if not self._may_adapt:
            return []
        side = self.circuits.usual_rounds
        found = adapted_patches(self.device, side, request.progress, drops_harmful=bool(request.adapt))
        if not found:
            return []
        first, *others = found
        ways = ways_to_reset(self.target_for(first.circuits), request.reset, first)
        way = best_placement([Entry(each, first) for each in ways]).target
        rest = (
            Entry(self.target_for(each.circuits).with_resets(dropped=way.drops_resets), each)
            for each in others
        )
        return [Entry(way, first), *rest]

    def target_for(self, circuits: MemoryCircuits) -> Target:
        """The same compilation of another surface code: an adapted one, or one of another distance."""
        experiment = replace(
            self.target.experiment,
            code=circuits.code,
            source=circuits.source,
            rates=np.zeros((circuits.code.n, 3)),
        )
        return replace(self.target, experiment=experiment, table=None)

    def standing(self, deployed: Frame, entries: list[Entry]) -> tuple[Target, tuple[str, ...]]:
        """The deployed frame's target tonight, and why it cannot stay, if it cannot."""
        request = self.request
        is_dropped = drops_resets(replace(deployed, device=self.device))
        if request.reset != "auto":
            is_dropped = request.reset == "drop" and self.circuits.has_resets
        alike = (entry.target for entry in entries if entry.target.drops_resets == is_dropped)
        target = next(alike, None) or self.target.with_resets(dropped=is_dropped)
        own = circuits_of_frame(deployed)
        if deployed.surface_side and (
            deployed.adaptation or own.code.n != target.circuits.code.n or target.circuits.source
        ):
            target = self.target_for(own).with_resets(dropped=is_dropped)
        if (
            not own.source
            and own.code.schedule != target.circuits.code.schedule
            and deployed.placement.ancillas
        ):
            return target, ("tonight's chip or options give it another syndrome circuit",)
        if deployed.adaptation and request.adapt is False:
            return target, ("it is adapted, and --no-adapt is given",)
        if self.qubits is None:
            # A coupler that has lost its error has most likely died, so an unattended job never stays on one.
            uncalibrated = deployed.placement.uncalibrated_couplers
            allowed = uncalibrated if self.is_nightly else self.device.coupled_pairs
            return target, obstacles_to(
                target, deployed, entries, allowed if request.allow_uncalibrated else ()
            )
        is_same = entries[0].patches.placement(0).data == deployed.placement.data
        return target, () if is_same else ("--qubits names other qubits",)

"""The plan of a compilation: its circuit, pulses and model, and the patches that it may choose among."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from chameleon_cli.calibration.age import with_age_checked
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import drops_resets
from chameleon_cli.compiler.defaults import choose_controls, choose_model, choose_objective, scorer_for
from chameleon_cli.compiler.deployed_frame import check_comparable, obstacles_to
from chameleon_cli.compiler.inputs import CompileInputs, GateList
from chameleon_cli.compiler.placement.adapted_patches import adapted_patches, why_none
from chameleon_cli.compiler.placement.best_placement import Entry, best_placement
from chameleon_cli.compiler.placement.candidates import UnplaceableError, candidate_patches, named_placement
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.compiler.syndrome_circuit import with_syndrome_circuit
from chameleon_cli.compiler.target import Target, check_reset, ways_to_reset
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import GIVEN, Options
from chameleon_cli.support.errors import ChameleonError, located


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A compilation whose syndrome circuit and pulses are settled.

    Attributes:
        inputs: What the user gave.
        circuits: The memory circuits that will run on this chip.
        scorer: Returns the code's idle-only scorer. It may have to build a table, so it is called late.
        device: The chip, as it behaves under the chosen pulses and readout.
        options: How the frame is chosen, with the gates of `--gates` if there are any.
        qubits: The ids that the circuit must lie on, or None for a free choice.
    """

    inputs: CompileInputs
    circuits: MemoryCircuits
    scorer: Callable[[], Scorer]
    device: Device
    options: Options
    qubits: tuple[str, ...] | None

    @cached_property
    def target(self) -> Target:
        inputs = self.inputs
        circuits = self.circuits
        options = replace(
            self.options,
            model=choose_model(self.options.model, self.options, self.device, circuits, self.qubits),
            objective=choose_objective(
                self.options.objective if inputs.is_objective_given else None, circuits, inputs.warn
            ),
        )
        return Target.of(
            circuits,
            self.device,
            options,
            inputs.rounds and circuits.rounds_for(inputs.rounds, has_gates=bool(circuits.couplers)),
            table=self.scorer(),
            progress=inputs.progress,
        )

    def entries(self, deployed: Frame | None) -> list[Entry]:
        """Everything that could be deployed.

        It is empty only if the deployed frame is all that still works.
        """
        inputs = self.inputs
        check_reset(inputs.reset, self.circuits, self.device)
        # Placement comes before the table, so that a code that cannot go anywhere is refused at once.
        try:
            patches = candidate_patches(
                self.device,
                self.circuits,
                qubits=self.qubits,
                allow_uncalibrated=inputs.allow_uncalibrated,
                progress=inputs.progress,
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
            if inputs.adapt is False and self.circuits.code.family == "surface" and self.device.positions:
                raise UnplaceableError(f"{error}. Without --no-adapt, an adapted patch may fit") from error
            raise
        intact = [Entry(way, patches) for way in ways_to_reset(self.target, inputs.reset, patches)]
        return intact + self._adapted_entries() if inputs.adapt else intact

    @property
    def _may_adapt(self) -> bool:
        """A table and the paper's own searches are for the whole code, so they keep it whole."""
        is_on_lattice = bool(self.device.positions) and not self.device.is_fully_connected
        is_free = (
            self.qubits is None
            and self.inputs.table is None
            and self.options.method not in ("cem", "cdsc", GIVEN)
        )
        return (
            self.inputs.adapt is not False
            and self.circuits.code.family == "surface"
            and is_on_lattice
            and is_free
        )

    def _adapted_entries(self) -> list[Entry]:
        """Resets are kept or dropped as suits the first of them."""
        inputs = self.inputs
        if not self._may_adapt:
            return []
        side = self.circuits.usual_rounds
        found = adapted_patches(self.device, side, inputs.progress, drops_harmful=bool(inputs.adapt))
        if not found:
            return []
        first, *others = found
        ways = ways_to_reset(self.target_for(first.circuits), inputs.reset, first)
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
        inputs = self.inputs
        is_dropped = drops_resets(replace(deployed, device=self.device))
        if inputs.reset != "auto":
            is_dropped = inputs.reset == "drop" and self.circuits.has_resets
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
        if deployed.adaptation and inputs.adapt is False:
            return target, ("it is adapted, and --no-adapt is given",)
        if self.qubits is None:
            # A coupler that has lost its error has most likely died, so an unattended job never stays on one.
            uncalibrated = deployed.placement.uncalibrated_couplers
            allowed = uncalibrated if inputs.is_nightly else self.device.coupled_pairs
            return target, obstacles_to(
                target, deployed, entries, allowed if inputs.allow_uncalibrated else ()
            )
        is_same = entries[0].patches.placement(0).data == deployed.placement.data
        return target, () if is_same else ("--qubits names other qubits",)


def make_plan(inputs: CompileInputs) -> Plan:
    """Return the plan for some inputs: choose the syndrome circuit and the pulses, and check what was given."""
    scorer = cache(partial(scorer_for, inputs, inputs.circuits.code, inputs.table))
    circuits = with_syndrome_circuit(inputs, scorer)
    device = inputs.device.driven(choose_controls(inputs, circuits))
    plan = Plan(
        inputs=inputs,
        circuits=circuits,
        scorer=scorer,
        device=with_age_checked(device, inputs.max_age),
        options=inputs.options,
        qubits=inputs.qubits,
    )
    if inputs.gate_list:
        plan = _with_given_gates(plan, inputs.gate_list)
    if inputs.previous:
        check_comparable(
            inputs.previous, circuits, plan.device, is_any_distance=bool(inputs.options.any_distance)
        )
    return plan


def _with_given_gates(plan: Plan, gate_list: GateList) -> Plan:
    """Return the plan that takes the gates of `--gates` in place of a search.

    A gate list names only data qubits. If those set the placement, their ancillas are added to `qubits`.
    """
    circuits, device, qubits = plan.circuits, plan.device, plan.qubits
    with located(gate_list.source):
        circuits.check_between_gates(gate_list.gates.between_gates)
        gates = circuits.code_gates(gate_list.gates.all_gates)
        if plan.options.space == "binary" and gates.max() > 1:
            raise ChameleonError("it has gates beyond I and H; drop --space binary")
        if qubits and gate_list.sets_placement and circuits.couplers and device.has_layout:
            placement = named_placement(device, circuits, qubits)
            if not circuits.is_whole(placement) or (
                placement.uncalibrated_couplers and not plan.inputs.allow_uncalibrated
            ):
                raise ChameleonError(
                    "its qubits are not the data qubits of an intact, calibrated patch. Add --qubits "
                    "FRAME.json to use the patch of the frame that it came from, or delete its qubit column"
                )
            qubits = placement.qubit_ids
    options = replace(plan.options, method=GIVEN, given_gates=tuple(gates.tolist()))
    return replace(plan, options=options, qubits=qubits)

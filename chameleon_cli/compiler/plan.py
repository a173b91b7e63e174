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
from chameleon_cli.compiler.placement.adapted_patches import adapted_patches, blocking_dead_parts
from chameleon_cli.compiler.placement.best_placement import CandidateGroup, best_placement
from chameleon_cli.compiler.placement.candidates import UnplaceableError, candidate_patches, named_placement
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.syndrome_circuit import with_syndrome_circuit
from chameleon_cli.compiler.target import Target, check_reset, ways_to_reset
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import GIVEN, Options
from chameleon_cli.support.errors import ChameleonError, located


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A compilation whose syndrome circuit and pulses have been chosen.

    Attributes:
        inputs: What the user gave.
        circuits: The memory circuits that will run on this chip.
        scorer: A function that returns the code's idle-only scorer. It is not called until the scorer is
            needed, because it may have to build a lookup table.
        device: The chip, as it behaves under the chosen pulses and readout.
        options: How the frame is chosen, with the gates of `--gates` if there are any.
        qubits: The ids that the circuit must lie on, or None for a free choice.
    """

    inputs: CompileInputs
    circuits: MemoryCircuits
    scorer: Callable[[], IdleScorer]
    device: Device
    options: Options
    qubits: tuple[str, ...] | None

    @cached_property
    def target(self) -> Target:
        """The target for `circuits`, with the model and the objective filled in."""
        inputs = self.inputs
        circuits = self.circuits
        options = replace(
            self.options,
            model=choose_model(self.options, self.device, circuits, self.qubits),
            objective=choose_objective(
                self.options.objective if inputs.is_objective_given else None, circuits, inputs.warn
            ),
        )
        return Target.of(
            circuits,
            self.device,
            options,
            inputs.rounds and circuits.rounds_for(inputs.rounds, has_gates=bool(circuits.couplers)),
            idle_scorer=self.scorer(),
            progress=inputs.progress,
        )

    def candidate_groups(self, deployed: Frame | None) -> list[CandidateGroup]:
        """Return every target that could be deployed, each with its placements.

        If no patch is found but the `deployed` frame's own patch still works, the list is empty. If that does
        not work either, `UnplaceableError` is raised.
        """
        inputs = self.inputs
        check_reset(inputs.reset, self.circuits, self.device)
        # `self.target` may build a lookup table, so a code that fits nowhere is refused before that.
        try:
            patches = candidate_patches(
                self.device,
                self.circuits,
                qubits=self.qubits,
                allow_uncalibrated=inputs.allow_uncalibrated,
                progress=inputs.progress,
            )
        except UnplaceableError as error:
            if adapted := self._adapted_groups():
                return adapted
            if deployed and self.qubits is None:
                _, obstacles = self.deployed_target(deployed, [])
                if not obstacles:
                    return []
            if self._may_adapt and (parts := blocking_dead_parts(self.device, self.circuits.usual_rounds)):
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
        intact = [CandidateGroup(way, patches) for way in ways_to_reset(self.target, inputs.reset, patches)]
        return intact + self._adapted_groups() if inputs.adapt else intact

    @property
    def _may_adapt(self) -> bool:
        """Whether an adapted patch is allowed. `--lut`, `--gates`, cem and cdsc need the intact code."""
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

    def _adapted_groups(self) -> list[CandidateGroup]:
        """Return a group for each adapted patch.

        Whether to keep or drop the resets is decided on the first patch, and the others follow it.
        """
        inputs = self.inputs
        if not self._may_adapt:
            return []
        side = self.circuits.usual_rounds  # the code's distance
        adapted = adapted_patches(self.device, side, inputs.progress, drops_harmful=bool(inputs.adapt))
        if not adapted:
            return []
        first, *others = adapted
        ways = ways_to_reset(self.target_for(first.circuits), inputs.reset, first)
        way = best_placement([CandidateGroup(each, first) for each in ways]).target
        rest = (
            CandidateGroup(self.target_for(each.circuits).with_resets(dropped=way.drops_resets), each)
            for each in others
        )
        return [CandidateGroup(way, first), *rest]

    def target_for(self, circuits: MemoryCircuits) -> Target:
        """Return this plan's target for another surface code: an adapted one, or one of another distance."""
        experiment = replace(
            self.target.experiment,
            code=circuits.code,
            source=circuits.source,
            rates=np.zeros((circuits.code.n, 3)),
        )
        return replace(self.target, experiment=experiment, idle_scorer=None)

    def deployed_target(
        self, deployed: Frame, groups: list[CandidateGroup]
    ) -> tuple[Target, tuple[str, ...]]:
        """Return the deployed frame's target on tonight's chip, and the reasons why it cannot stay there.

        The reasons are empty if its placement still works. `groups` is the result of `candidate_groups`.
        """
        inputs = self.inputs
        is_dropped = drops_resets(replace(deployed, device=self.device))
        if inputs.reset != "auto":
            is_dropped = inputs.reset == "drop" and self.circuits.has_resets
        same_resets = (group.target for group in groups if group.target.drops_resets == is_dropped)
        target = next(same_resets, None) or self.target.with_resets(dropped=is_dropped)
        deployed_circuits = circuits_of_frame(deployed)
        if deployed.surface_side and (
            deployed.adaptation
            or deployed_circuits.code.n != target.circuits.code.n
            or target.circuits.source
        ):
            target = self.target_for(deployed_circuits).with_resets(dropped=is_dropped)
        if (
            not deployed_circuits.source
            and deployed_circuits.code.schedule != target.circuits.code.schedule
            and deployed.placement.ancillas
        ):
            return target, ("tonight's chip or options give it another syndrome circuit",)
        if deployed.adaptation and inputs.adapt is False:
            return target, ("it is adapted, and --no-adapt is given",)
        if self.qubits is None:
            # A coupler whose error has vanished from the calibration has most likely died. So `nightly`
            # allows only the couplers that were already uncalibrated when the frame was deployed.
            uncalibrated = deployed.placement.uncalibrated_couplers
            allowed = uncalibrated if inputs.is_nightly else self.device.coupled_pairs
            return target, obstacles_to(
                target, deployed, groups, allowed if inputs.allow_uncalibrated else ()
            )
        is_same = groups[0].patches.placement(0).data == deployed.placement.data
        return target, () if is_same else ("--qubits names other qubits",)


def make_plan(inputs: CompileInputs) -> Plan:
    """Return the plan for some inputs, after choosing the syndrome circuit and the pulses.

    A stale calibration, unusable `--gates` and a deployed frame of another memory are refused here.
    """
    scorer = cache(partial(scorer_for, inputs, inputs.circuits.code, inputs.table))
    circuits = with_syndrome_circuit(inputs, scorer)
    device = inputs.device.under_controls(choose_controls(inputs, circuits))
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
            if not circuits.has_every_qubit(placement) or (
                placement.uncalibrated_couplers and not plan.inputs.allow_uncalibrated
            ):
                raise ChameleonError(
                    "its qubits are not the data qubits of an intact, calibrated patch. Add --qubits "
                    "FRAME.json to use the patch of the frame that it came from, or delete its qubit column"
                )
            qubits = placement.qubit_ids
    options = replace(plan.options, method=GIVEN, given_gates=tuple(gates.tolist()))
    return replace(plan, options=options, qubits=qubits)

"""What is being compiled, for which chip, and whether its program plays its resets."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.circuits.memory.frame_experiments import device_of, drops_resets
from chameleon_cli.circuits.noise.parameters import IDLE
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.compiler.placement.patches import ChipMap, Patches
from chameleon_cli.compiler.score.circuit_score import CircuitScore
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.error_model import ErrorModel
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.compiler.score.surface_rates import SurfacePatch
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.fixed_patterns import LAST_GATE, baseline_gates
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import GIVEN, Options
from chameleon_cli.support.errors import ChameleonError, listing, require_choice
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.rates import RateUnit


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """An experiment that has no place on its chip yet, and the way in which its frame is to be chosen.

    Rates and gates are the code's own here, whatever the circuit's bases.

    Attributes:
        experiment: The circuits, their noise model and their length. Whether they are a code's, a user's or
            an adapted patch's is known only to its `circuits`.
        device: The chip.
        options: What to lower, and how.
        table: The idle-only scorer, if it is not the code's usual one.
    """

    experiment: MemoryExperiment
    device: Device
    options: Options
    table: Scorer | None = None
    progress: Progress = no_progress

    @classmethod
    def of(
        cls,
        circuits: MemoryCircuits,
        device: Device,
        options: Options,
        rounds: int | None = None,
        **rest: Any,
    ) -> "Target":
        model = "circuit" if options.model == "circuit" else "device"
        experiment = MemoryExperiment.for_chip(circuits, device, model, rounds)
        return cls(experiment=experiment, device=device, options=options, **rest)

    @classmethod
    def of_frame(cls, frame: Frame, model: str | None = None, **rest: Any) -> "Target":
        """What a frame was compiled for. `model` may name another score than its own."""
        used = frame.options
        options = replace(
            used,
            method="anneal",
            model=model or used.model,
            margin=used.margin if used.method == "anneal" else None,
            compares_shapes=bool(frame.estimate and frame.estimate.weight_x is not None),
        )
        target = cls.of(circuits_of_frame(frame), device_of(frame), options, used.rounds, **rest)
        return target.with_resets(
            dropped=drops_resets(frame) if target.uses_chip_noise else used.reset == "drop"
        )

    def with_resets(self, *, dropped: bool) -> "Target":
        if dropped == self.experiment.drops_resets:
            return self
        return replace(self, experiment=replace(self.experiment, drops_resets=dropped), table=self.scorer)

    @property
    def circuits(self) -> MemoryCircuits:
        return self.experiment.circuits

    @property
    def drops_resets(self) -> bool:
        return self.experiment.drops_resets

    @property
    def uses_chip_noise(self) -> bool:
        """Whether the chip's errors count. If not, a circuit has its own noise, or else SI1000."""
        return self.experiment.noise.model == "device"

    @property
    def round_unit(self) -> RateUnit:
        """The unit of the circuit score: a steady round, or an average round of a memory of given length."""
        experiment = self.experiment
        return RateUnit.of_round(
            None if experiment.is_steady else experiment.noise.rounds, self.circuits.observables
        )

    @property
    def surface_patch(self) -> SurfacePatch | None:
        """What turns the score into a failure rate, if this is a surface code under the chip's own noise."""
        circuits = self.circuits
        is_intact = circuits.code.family == "surface"
        # The constants were fitted to the usual order of gates.
        if circuits.code.schedule or not (self.uses_chip_noise and (is_intact or circuits.whole_distance)):
            return None
        return SurfacePatch(circuits.usual_rounds, self.drops_resets, is_intact)

    @cached_property
    def scorer(self) -> Scorer:
        """The idle-only score."""
        return self.table or Scorer.from_code(self.circuits.code, progress=self.progress)

    @cached_property
    def errors(self) -> ErrorModel:
        """For any place on the chip."""
        return ErrorModel(self.experiment, self.progress)

    @cached_property
    def _errors_by_machine(self) -> dict[Machine | None, ErrorModel]:
        return {self.experiment.machine: self.errors}

    def strengths_on(self, chip: ChipMap) -> tuple[np.ndarray, np.ndarray]:
        """The strength of each kind of parameter on each qubit, and of each coupler's."""
        of_qubits, of_couplers = chip.strengths
        if self.uses_chip_noise:
            return of_qubits, of_couplers
        written = np.ones_like(of_qubits)
        written[IDLE] = of_qubits[IDLE]
        return written, np.ones_like(of_couplers)

    def strengths_at(self, placement: Placement) -> np.ndarray:
        chip = ChipMap(self.device, placement.qubit_ids, self.circuits.physical_couplers(placement))
        of_qubits, of_couplers = self.strengths_on(chip)
        return np.r_[of_qubits.ravel(), of_couplers]

    def circuit_at(self, placement: Placement, *, is_rough: bool = False) -> PlacedCircuit:
        """A rough one takes every coupler to have the chip's median length."""
        errors = self.errors
        if not is_rough:
            placed = self.experiment.placed(self.device, placement)
            own = ErrorModel(placed, self.progress, like=errors)
            errors = self._errors_by_machine.setdefault(placed.machine, own)
        return PlacedCircuit(errors.scorer, self.strengths_at(placement))

    def has_long_waits_at(self, placement: Placement) -> bool:
        """Return whether the program on these qubits has long waits between gates."""
        if not self.circuits.is_whole(placement):
            return False
        machine = Machine.of(self.device, placement.qubit_map, self.circuits.couplers)
        return (
            replace(self.experiment, machine=machine).lasting(self.circuits.rounds_to_score(2)).has_long_waits
        )

    def score_of(self, placed: PlacedCircuit) -> CircuitScore:
        """Return the score that a search lowers, for this target's circuit on some qubits."""
        return CircuitScore(
            placed,
            self.options.objective,
            unit=self.round_unit,
            classes=self.circuits.classes,
            doubt=self.circuits.doubt_of_score,
            surface=self.surface_patch,
        )

    def search_at(self, placement: Placement, *, is_rough: bool = False) -> FrameSearch:
        """This is where the score is chosen."""
        rates = self.circuits.code_rates(self.device.rates_of(placement.data))
        score = None
        if not self.options.is_idle_only:
            score = self.score_of(self.circuit_at(placement, is_rough=is_rough))
        rule = partial(self.last_gate_frame, None if is_rough else placement)
        search = FrameSearch(
            self.scorer, placement, rates, self.options, score, rule if self.circuits.couplers else None
        )
        if score and self.circuits.code.schedule and not self.errors.paths:
            _, pattern = search.best_fixed_pattern()
            score.hedge_around(min(search.gates, pattern, key=search.log_value_of))
        return search

    def last_gate_frame(self, placement: Placement | None = None) -> np.ndarray:
        """Return the gates of the last-gate rule on a placement, or else under the median lengths."""
        experiment = self.experiment
        if (
            placement
            and self.circuits.is_whole(placement)
            and (self.device.directions or self.device.gate_ns)
        ):
            machine = experiment.machine and Machine.of(
                self.device, placement.qubit_map, self.circuits.couplers
            )
            experiment = replace(experiment, machine=machine)
        if experiment.machine not in self._last_gate_frames:
            self._last_gate_frames[experiment.machine] = self.circuits.code_gates(
                experiment.last_gate_frame()
            )
        return self._last_gate_frames[experiment.machine]

    @cached_property
    def _last_gate_frames(self) -> dict[Machine | None, np.ndarray]:
        return {}

    def fixed_gates(self, rates: np.ndarray) -> np.ndarray:
        """Return the gates of a method that has no search, for qubits with these (px, py, pz)."""
        method = self.options.method
        if method == GIVEN:
            return np.array(self.options.given_gates)
        return (
            self.last_gate_frame() if method == LAST_GATE else baseline_gates(method, self.scorer.code, rates)
        )


def check_reset(wanted: str, circuits: MemoryCircuits, device: Device) -> None:
    require_choice("--reset", wanted, ("auto", "keep", "drop"))
    if wanted != "auto" and not circuits.couplers:
        raise ChameleonError(f"--reset needs a circuit, and {circuits.code.name} has none; drop it")
    if wanted == "keep" and circuits.has_resets and device.lacks_reset:
        raise ChameleonError(f"{device.name}: this chip has no reset, so it cannot be kept; use --reset drop")
    if wanted == "drop" and (qubits := circuits.undroppable_resets):
        raise ChameleonError(
            f"{circuits.code.name}: --reset drop needs each reset to follow a measurement of its qubit, "
            f"and that is not so for qubit {listing(qubits, 5)}; measure it first, or use --reset keep"
        )


def ways_to_reset(target: Target, wanted: str, patches: Patches) -> list[Target]:
    """The target with its resets kept, with them dropped, or both if the score is to decide."""
    keeping = target.with_resets(dropped=False)
    dropping = target.with_resets(dropped=True)
    if not target.circuits.has_resets or wanted == "keep":
        return [keeping]
    if wanted == "drop" or target.device.lacks_reset:
        return [dropping]
    if target.options.model != "device" or target.circuits.undroppable_resets:
        return [keeping]
    if keeping.errors.paths and dropping.errors.paths:
        return [keeping, dropping]
    # Listed operators are slow to find, and two samples of them cannot be compared.
    strengths = target.strengths_at(patches.placement(len(patches) // 2))
    return [min(keeping, dropping, key=lambda way: way.errors.sum_of_factors(strengths))]

"""`Target`: what is being compiled, for which chip and with which options.

A target builds the score and the search for any placement. A program may play its ancillas' resets or drop
them, and `ways_to_reset` gives a target for each way that is worth comparing.
"""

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
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.compiler.score.surface_rates import SurfacePatch
from chameleon_cli.compiler.search.frame_search import FrameSearch, gates_without_search
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Options
from chameleon_cli.support.errors import ChameleonError, listing, require_choice
from chameleon_cli.support.progress import Progress, no_progress
from chameleon_cli.support.rates import RateUnit


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """A memory experiment that is not yet placed on its chip, and the options for choosing its frame.

    Rates and gates are in the code's basis here, whatever basis the circuit leaves its qubits in.

    Attributes:
        experiment: The circuits, their noise model and their length. The circuits may be a code's, a user's
            or an adapted patch's, and are all treated alike.
        device: The chip.
        options: The objective, the method and the other options of the search.
        idle_scorer: The idle-only scorer, or None to use the code's default one.
    """

    experiment: MemoryExperiment
    device: Device
    options: Options
    idle_scorer: IdleScorer | None = None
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
        """Return the target for some circuits on a chip.

        Args:
            rounds: The length of the memory, or None for a steady round.
            rest: The fields `idle_scorer` and `progress`.
        """
        model = "circuit" if options.model == "circuit" else "device"
        experiment = MemoryExperiment.for_chip(circuits, device, model, rounds)
        return cls(experiment=experiment, device=device, options=options, **rest)

    @classmethod
    def of_frame(cls, frame: Frame, model: str | None = None, **rest: Any) -> "Target":
        """Return the target that a frame was compiled for, but with the default method.

        `model` is a value of `--model` to use instead of the frame's own. `rest` is as for `of`.
        """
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
        """Return this target with its resets dropped or kept. The two share their idle-only scorer."""
        if dropped == self.experiment.drops_resets:
            return self
        return replace(
            self, experiment=replace(self.experiment, drops_resets=dropped), idle_scorer=self.scorer
        )

    @property
    def circuits(self) -> MemoryCircuits:
        return self.experiment.circuits

    @property
    def drops_resets(self) -> bool:
        return self.experiment.drops_resets

    @property
    def uses_chip_noise(self) -> bool:
        """Whether the chip's gate and readout errors count, and not the circuit's own noise or SI1000."""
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
        """What converts the score to a failure rate; None unless this is a surface code under chip noise."""
        circuits = self.circuits
        is_intact = circuits.code.family == "surface"
        # The conversion's constants were fitted to the usual schedule, so they do not hold for another.
        if circuits.code.schedule or not (self.uses_chip_noise and (is_intact or circuits.intact_distance)):
            return None
        return SurfacePatch(circuits.usual_rounds, self.drops_resets, is_intact)

    @cached_property
    def scorer(self) -> IdleScorer:
        """The idle-only scorer."""
        return self.idle_scorer or IdleScorer.from_code(self.circuits.code, progress=self.progress)

    @cached_property
    def error_model(self) -> ErrorModel:
        """The circuit's error model under the chip's median gate and readout lengths, for any placement."""
        return ErrorModel(self.experiment, self.progress)

    @cached_property
    def _error_models_by_timing(self) -> dict[Machine | None, ErrorModel]:
        """A cache of error models, so that placements with the same timing share one."""
        return {self.experiment.machine: self.error_model}

    def strengths_on(self, chip: ChipMap) -> tuple[np.ndarray, np.ndarray]:
        """Return the strengths of the noise parameters of some qubits and pairs.

        The shapes are (len(QUBIT_KINDS), qubits) and (pairs,). If the chip's noise is not used, the other
        errors are written into the circuit, so every strength except the idle ones is 1.
        """
        of_qubits, of_couplers = chip.strengths
        if self.uses_chip_noise:
            return of_qubits, of_couplers
        written = np.ones_like(of_qubits)
        written[IDLE] = of_qubits[IDLE]
        return written, np.ones_like(of_couplers)

    def strengths_at(self, placement: Placement) -> np.ndarray:
        """Return the strength of every noise parameter of a placement, in the order of `NoiseParameters`."""
        chip = ChipMap(self.device, placement.qubit_ids, self.circuits.physical_couplers(placement))
        of_qubits, of_couplers = self.strengths_on(chip)
        return np.r_[of_qubits.ravel(), of_couplers]

    def circuit_at(self, placement: Placement, *, is_rough: bool = False) -> PlacedCircuit:
        """Return the circuit with a placement's noise, ready to score frames.

        With `is_rough`, the circuit's timing comes from the chip's median gate and readout lengths.
        """
        error_model = self.error_model
        if not is_rough:
            placed = self.experiment.placed(self.device, placement)
            own = ErrorModel(placed, self.progress, like=error_model)
            error_model = self._error_models_by_timing.setdefault(placed.machine, own)
        return PlacedCircuit(error_model.scorer, self.strengths_at(placement))

    def has_long_waits_at(self, placement: Placement) -> bool:
        """Return whether the program on these qubits has long waits between gates."""
        if not self.circuits.has_every_qubit(placement):
            return False
        machine = Machine.of(self.device, placement.qubit_map, self.circuits.couplers)
        return (
            replace(self.experiment, machine=machine)
            .with_rounds(self.circuits.rounds_to_score(2))
            .has_long_waits
        )

    def score_of(self, placed: PlacedCircuit) -> CircuitScore:
        """Return the score that a search lowers on a placed circuit, which may weight the two classes."""
        return CircuitScore(
            placed,
            self.options.objective,
            unit=self.round_unit,
            classes=self.circuits.classes,
            doubt=self.circuits.score_error_factor,
            surface=self.surface_patch,
        )

    def search_at(self, placement: Placement, *, is_rough: bool = False) -> FrameSearch:
        """Return a new search on a placement, on the score that `options.model` names.

        `is_rough` is as for `circuit_at`, and is quicker.
        """
        rates = self.circuits.code_rates(self.device.rates_of(placement.data))
        score = None
        if not self.options.is_idle_only:
            score = self.score_of(self.circuit_at(placement, is_rough=is_rough))
        last_gate = partial(self.last_gate_frame, None if is_rough else placement)
        search = FrameSearch(
            self.scorer, placement, rates, self.options, score, last_gate if self.circuits.couplers else None
        )
        if score and self.circuits.code.schedule and not self.error_model.path_operators:
            # This circuit needs BP+OSD, which is too slow to correct the score by simulation by default. So a
            # frame must clearly beat both the identity frame and the best fixed pattern.
            _, pattern = search.best_fixed_pattern()
            score.hedge_around(min(search.gates, pattern, key=search.log_value_of))
        return search

    def last_gate_frame(self, placement: Placement | None = None) -> np.ndarray:
        """Return the fixed pattern last-gate for a placement's timing; with None, for the median timing."""
        experiment = self.experiment
        if (
            placement
            and self.circuits.has_every_qubit(placement)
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
        options = self.options
        return gates_without_search(options.method, self.scorer.code, rates, options, self.last_gate_frame)


def check_reset(wanted: str, circuits: MemoryCircuits, device: Device) -> None:
    """Refuse a value of `--reset` that this circuit or this chip cannot honour."""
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
    """Return the target with its resets kept, with them dropped, or both if the score is to decide.

    `wanted` is the value of `--reset`. Where the two ways' scores could not be compared, a cruder measure
    picks a way here, on one of `patches`.
    """
    keeping = target.with_resets(dropped=False)
    dropping = target.with_resets(dropped=True)
    if not target.circuits.has_resets or wanted == "keep":
        return [keeping]
    if wanted == "drop" or target.device.lacks_reset:
        return [dropping]
    if target.options.model != "device" or target.circuits.undroppable_resets:
        return [keeping]
    if keeping.error_model.path_operators and dropping.error_model.path_operators:
        return [keeping, dropping]
    # Logical operators that are not paths are slow to list. They may be only sampled, and the scores of two
    # samples cannot be compared.
    strengths = target.strengths_at(patches.placement(len(patches) // 2))
    return [min(keeping, dropping, key=lambda way: way.error_model.sum_of_factors(strengths))]

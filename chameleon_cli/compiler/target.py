"""What is being compiled, and for which chip."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.noise.figures import IDLE
from chameleon_cli.circuits.program.machine import Machine
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.chip_map import ChipMap
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.score.scoring import Scoring
from chameleon_cli.compiler.search.circuit_search import CircuitSearch
from chameleon_cli.compiler.search.frame_search import Choice, Chooser, FrameSearch
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.progress import Progress, no_progress


@dataclass(frozen=True, kw_only=True, eq=False)
class OnChip:
    """A subject, a chip, and how the one is run on the other.

    Rates and gates are the code's own here, whatever the circuit's bases.

    Attributes:
        uses_figures: Whether the chip's errors count. If not, a circuit has its own noise, or else SI1000.
        rounds: The length of the memory that is scored, or None for a steady round.
    """

    subject: Subject
    device: Device
    uses_figures: bool = True
    drops_resets: bool = False
    rounds: int | None = None
    progress: Progress = no_progress

    @cached_property
    def scoring(self) -> Scoring:
        """For any place on the chip."""
        return Scoring(
            subject=self.subject,
            machine=Machine.typical_of(self.device) if self.uses_figures else None,
            drops_resets=self.drops_resets,
            rounds=self.rounds,
            progress=self.progress,
        )

    @cached_property
    def _scorings(self) -> dict[Machine | None, Scoring]:
        return {self.scoring.machine: self.scoring}

    def scoring_at(self, placement: Placement) -> Scoring:
        """With the lengths and the directions of these very couplers."""
        if not self.uses_figures:
            return self.scoring
        machine = Machine.of(self.device, placement.qubit_map, self.subject.couplers)
        return self._scorings.setdefault(machine, replace(self.scoring, machine=machine, like=self.scoring))

    def strengths_on(self, chip: ChipMap) -> tuple[np.ndarray, np.ndarray]:
        """The strength of each kind of figure on each qubit, and of each coupler's."""
        of_qubits, of_couplers = chip.strengths
        if self.uses_figures:
            return of_qubits, of_couplers
        written = np.ones_like(of_qubits)
        written[IDLE] = of_qubits[IDLE]
        return written, np.ones_like(of_couplers)

    def strengths_at(self, placement: Placement) -> np.ndarray:
        chip = ChipMap(self.device, placement.qubit_ids, self.subject.physical_couplers(placement))
        of_qubits, of_couplers = self.strengths_on(chip)
        return np.r_[of_qubits.ravel(), of_couplers]

    def rates_at(self, placement: Placement) -> np.ndarray:
        return self.subject.code_rates(self.device.rates_of(placement.data))

    def circuit_at(self, placement: Placement, *, is_rough: bool = False) -> PlacedCircuit:
        """A rough one takes every coupler to have the chip's median length."""
        scoring = self.scoring if is_rough else self.scoring_at(placement)
        return PlacedCircuit(scoring.scorer, self.strengths_at(placement))

    def budget(self, frame: Frame) -> Budget:
        gates = self.subject.code_gates(frame.gates)
        return budget_of(self.circuit_at(frame.placement), frame.placement, gates, frame.objective)


@dataclass(frozen=True, kw_only=True, eq=False)
class Target(OnChip):
    """The same, with the way in which a frame is to be chosen."""

    scorer: Scorer
    options: Options
    chooser: Callable[["Target", np.ndarray], Choice] | None = None

    @property
    def own_chooser(self) -> Chooser | None:
        return partial(self.chooser, self) if self.chooser else None

    def search_at(self, placement: Placement, *, is_rough: bool = False) -> FrameSearch:
        rates = self.rates_at(placement)
        if self.options.model == "idle":
            return FrameSearch(self.scorer, placement, rates, self.options)
        idle_rates = self.subject.code_rates(self.device.without_gate_noise().rates_of(placement.data))
        placed = self.circuit_at(placement, is_rough=is_rough)
        return CircuitSearch(self.scorer, placement, rates, self.options, placed, idle_rates)

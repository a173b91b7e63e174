"""What is being compiled, and for which chip."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.circuits.footprint import Footprint
from chameleon_cli.circuits.generated import generated_circuits
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import MOST_ROUNDS, CircuitScorer, PlacedCircuit
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.circuit_search import CircuitSearch
from chameleon_cli.compiler.search.frame_search import Chooser, FrameSearch
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.progress import Progress, no_progress


@dataclass(frozen=True, kw_only=True, eq=False)
class OnChip:
    """A code or a circuit, and a chip. Rates and gates are the code's own here, whatever the circuit's
    bases."""

    footprint: Footprint
    device: Device
    uses_figures: bool = True
    progress: Progress = no_progress

    @cached_property
    def circuit_scorer(self) -> CircuitScorer:
        code = self.footprint.code
        circuits = self.footprint.user_circuits or generated_circuits(
            code, min(code.distance or 1, MOST_ROUNDS)
        )
        return CircuitScorer(circuits, Hardware(self.device) if self.uses_figures else None, self.progress)

    @cached_property
    def idle_device(self) -> Device:
        return self.device.without_gate_noise()

    def rates_at(self, placement: Placement, device: Device | None = None) -> np.ndarray:
        rates, circuits = (device or self.device).rates_of(placement.data), self.footprint.user_circuits
        return circuits.code_rates(rates) if circuits else rates

    def circuit_at(self, placement: Placement) -> PlacedCircuit:
        scorer = self.circuit_scorer
        return scorer.at(scorer.values_at([placement])[0], self.rates_at(placement, self.idle_device))

    def inserted_gates(self, code_gates: np.ndarray) -> np.ndarray:
        circuits = self.footprint.user_circuits
        return circuits.inserted_gates(code_gates) if circuits else code_gates

    def code_gates(self, inserted: np.ndarray) -> np.ndarray:
        circuits = self.footprint.user_circuits
        return circuits.code_gates(inserted) if circuits else inserted

    def budget(self, frame: Frame) -> Budget:
        return budget_of(
            self.circuit_at(frame.placement), frame.placement, self.code_gates(frame.gates), frame.objective
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Target(OnChip):
    scorer: Scorer
    options: Options
    chooser: Chooser | None = None

    def search_at(self, placement: Placement) -> FrameSearch:
        if self.options.model == "idle":
            return FrameSearch(self.scorer, placement, self.rates_at(placement), self.options)
        return self.circuit_search_at(placement)

    def circuit_search_at(self, placement: Placement) -> CircuitSearch:
        return CircuitSearch(
            self.scorer, placement, self.rates_at(placement), self.options, self.circuit_at(placement)
        )

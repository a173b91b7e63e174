"""What is being compiled, and for which chip."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.noise.figures import IDLE
from chameleon_cli.circuits.noise.gate_noise import GateErrors, LayeredNoise
from chameleon_cli.circuits.noise.models import DEFAULT_GATE_ERROR
from chameleon_cli.circuits.subjects.subject import Subject
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.chip_map import ChipMap
from chameleon_cli.compiler.score.budget import Budget, budget_of
from chameleon_cli.compiler.score.circuit_scorer import CircuitScorer, PlacedCircuit
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.compiler.search.circuit_search import CircuitSearch
from chameleon_cli.compiler.search.frame_search import Chooser, FrameSearch
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.progress import Progress, no_progress

_UNIT = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class OnChip:
    """A subject and a chip. Rates and gates are the code's own here, whatever the circuit's bases.

    Without `uses_figures`, a circuit has its own noise, or SI1000 if it has none.
    """

    subject: Subject
    device: Device
    uses_figures: bool = True
    progress: Progress = no_progress

    @cached_property
    def circuit_scorer(self) -> CircuitScorer:
        subject = self.subject
        circuits = {}
        for kind in subject.classes:
            circuit = subject.circuit(
                kind, subject.usual_rounds if subject.source else min(subject.usual_rounds, 7)
            )
            errors: GateErrors | None = None
            if self.uses_figures:
                errors = GateErrors.uniform(
                    circuit, readout=_UNIT, one_qubit=_UNIT, reset=_UNIT, two_qubit=_UNIT
                )
            elif not circuit.has_noise:
                errors = GateErrors.si1000(circuit, DEFAULT_GATE_ERROR, 5 * DEFAULT_GATE_ERROR)
            circuits[kind] = LayeredNoise(circuit, errors)
        return CircuitScorer(subject, circuits, self.progress)

    def strengths_on(self, chip: ChipMap) -> tuple[np.ndarray, np.ndarray]:
        """The strength of each kind of figure on each qubit, and of each coupler's."""
        of_qubits, of_couplers = (table / _UNIT for table in chip.strengths)
        if not self.uses_figures:
            of_qubits, of_couplers = np.ones_like(of_qubits), np.ones_like(of_couplers)
        of_qubits[IDLE] = chip.strengths[0][IDLE]
        return of_qubits, of_couplers

    def rates_at(self, placement: Placement) -> np.ndarray:
        return self.subject.code_rates(self.device.rates_of(placement.data))

    def circuit_at(self, placement: Placement) -> PlacedCircuit:
        chip = ChipMap(self.device, placement.qubit_ids, self.subject.physical_couplers(placement))
        of_qubits, of_couplers = self.strengths_on(chip)
        return PlacedCircuit(self.circuit_scorer, np.r_[of_qubits.ravel(), of_couplers])

    def budget(self, frame: Frame) -> Budget:
        gates = self.subject.code_gates(frame.gates)
        return budget_of(self.circuit_at(frame.placement), frame.placement, gates, frame.objective)


@dataclass(frozen=True, kw_only=True, eq=False)
class Target(OnChip):
    """A subject and a chip, with the way in which a frame is to be chosen."""

    scorer: Scorer
    options: Options
    chooser: Chooser | None = None

    def search_at(self, placement: Placement) -> FrameSearch:
        rates = self.rates_at(placement)
        if self.options.model == "idle":
            return FrameSearch(self.scorer, placement, rates, self.options)
        idle_rates = self.subject.code_rates(self.device.without_gate_noise().rates_of(placement.data))
        return CircuitSearch(
            self.scorer, placement, rates, self.options, self.circuit_at(placement), idle_rates
        )

"""A memory's detector error model, for a user's own decoder."""

import numpy as np

from chameleon_cli.circuits.ideal.layers import Operation
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.simulation.shots.decoding_problem import DecodingProblem
from chameleon_cli.simulation.shots.sites import Flips, Sites


def error_model_text(memory: MemoryExperiment, gates: np.ndarray) -> str:
    """In stim's format, with the detectors numbered as in the exported circuit.

    Where all the errors can be split into edges for matching, they are. Otherwise they are left whole.
    """
    problem = DecodingProblem.from_faults(Sites.from_memory(memory), both_classes=True)
    chances = problem.independent_chances(gates)
    columns = problem.as_edges() if memory.code.is_matchable() else None
    lines = []
    # Likeliest first: of parallel edges, PyMatching keeps the first one's observables.
    for column in np.argsort(-chances, kind="stable").tolist():
        if chances[column] > 0:
            pieces = (_targets(memory, flips) for flips in (columns or problem.parts)[column])
            lines.append(f"error({float(chances[column])!r}) {(' ^ ' if columns else ' ').join(pieces)}")
    detectors = (each for each in memory.circuit.operations() if each.name == "DETECTOR")
    lines += [
        str(Operation("detector", (f"D{number}",), each.arguments)) for number, each in enumerate(detectors)
    ]
    lines += [
        f"logical_observable L{memory.circuit.written_index(number)}" for number in range(memory.observables)
    ]
    return "".join(f"{line}\n" for line in lines)


def _targets(memory: MemoryExperiment, flips: Flips) -> str:
    detectors, observables = flips
    return " ".join(
        [
            *(f"D{detector}" for detector in detectors),
            *(f"L{memory.circuit.written_index(flip)}" for flip in observables),
        ]
    )

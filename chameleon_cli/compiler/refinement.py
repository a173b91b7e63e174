"""`--refine`: improving a compiled frame by simulating it with the decoder. `Refiner` does the search."""

from dataclasses import dataclass

import numpy as np

from chameleon_cli.circuits.memory.frame_experiments import experiment_of
from chameleon_cli.compiler.deployed_frame import Decision, changes_from
from chameleon_cli.compiler.frame_builder import to_frame
from chameleon_cli.compiler.inputs import CompileInputs
from chameleon_cli.compiler.placement.best_placement import Solution
from chameleon_cli.simulation.collection.pools import open_pool
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.refinement import Refiner
from chameleon_cli.simulation.verdicts.verdict import Comparison, gain_with_interval
from chameleon_cli.support.errors import counted


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """The result of `--refine`.

    Attributes:
        noise: The name of the noise model that was simulated.
        changed: The number of gates in which the final frame differs from the starting frame.
        gain: The fraction of the starting frame's failures that the best frame found avoids, on fresh shots.
            It is None if no other frame looked better.
        low, high: The confidence interval of `gain`.
    """

    decoder: str
    noise: str
    shots: int
    changed: int
    gain: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        title = f"Refined with {self.decoder} under {self.noise} noise, on {self.shots:,} shots"
        if self.gain is None or self.low is None or self.high is None:
            return f"{title}: no better frame was found."
        measured = gain_with_interval(self.gain, self.low, self.high)
        gain = f"{measured} per shot over the unrefined frame, on fresh shots"
        if self.changed:
            return f"{title}: changing {counted(self.changed, 'gate')} gains {gain}."
        return f"{title}: the best change gains {gain}, which is too little or too uncertain to keep."


def _refiner_for(solution: Solution, inputs: CompileInputs) -> Refiner:
    """Return the refiner for a search's frame, under the noise and the decoder that the user asked for."""
    assert inputs.refine
    frame = to_frame(*solution, may_simulate=False)
    options = frame.options
    experiment = experiment_of(
        frame,
        inputs.refine.noise or ("auto" if options.model == "device" else None),
        inputs.warn,
        rounds=inputs.rounds,
        measure_flip=inputs.refine.measure_flip,
        gate_error=inputs.refine.gate_error,
    )
    return Refiner(
        experiment=experiment,
        decoder=DecoderChoice.for_experiment(experiment, inputs.options.decoder),
        objective=options.objective,
        space=options.space,
        seed=options.seed,
        max_shots=inputs.refine.max_shots,
    )


def refine_frame(
    solution: Solution, inputs: CompileInputs, decision: Decision
) -> tuple[Refinement, Decision]:
    """Replace a solution's gates with refined ones, and return what was measured and the new decision.

    If the deployed frame may stay on these qubits, refining starts from that frame and must beat it by
    `--min-gain`. Otherwise the score alone would undo last night's refinement.
    """
    target, search = solution
    refiner = _refiner_for(solution, inputs)
    previous = None if decision.action == "moved" or decision.is_forced else inputs.previous
    start = search.gates
    if previous:
        start = search.score.expand_to_all_slots(target.circuits.code_gates(previous.frame.all_gates))
    refiner.decoder.load_kernels()
    with open_pool(inputs.options.workers) as pool:
        refined = refiner.refine(start, [search.gates], pool, target.progress)
    measured = Comparison.from_ratio("start", refined.ratio) if refined.ratio else None
    gain = measured.gain if measured else None
    gates = (
        start
        if previous and (gain or 0) < previous.min_gain
        else search.score.expand_to_all_slots(refined.gates)
    )
    if not np.array_equal(gates, search.gates):
        search.gates = gates
        search.margin_kept_binary = False
    changed = int((gates != start).sum())
    if previous:
        verdict = (
            "the refined frame is measured to be better" if changed else "no frame is measured to be better"
        )
        decision = Decision(
            action="updated" if changed else "kept",
            reason=f"{verdict} by --min-gain {previous.min_gain:.1%}",
            gain=gain,
            changes=changes_from(previous.frame, target.circuits, search.placement, gates),
        )
    refinement = Refinement(
        decoder=refiner.decoder.name,
        noise=refiner.experiment.noise.model,
        shots=refined.shots,
        changed=changed,
        gain=gain,
        low=measured.low if measured else None,
        high=measured.high if measured else None,
    )
    return refinement, decision

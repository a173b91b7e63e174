"""Taking a compiled frame on to the decoder."""

from collections.abc import Callable

import numpy as np

from chameleon_cli.api.compiling.compiled_frame import Refinement
from chameleon_cli.api.inputs.sources import experiment_from_options
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.compiler.previous import Decision, changes_from
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.frame import Frame
from chameleon_cli.simulation.counting.pools import open_pool
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.tuning.refining import Refiner
from chameleon_cli.simulation.verdicts.verdict import Comparison


def refiner_for(frame: Frame, request: CompileRequest, warn: Callable[..., None]) -> Refiner:
    options = frame.options
    experiment = experiment_from_options(frame, request, warn, "auto" if options.model == "device" else None)
    return Refiner(
        experiment=experiment,
        decoder=DecoderChoice.for_experiment(experiment, request.decoder),
        objective=options.objective,
        space=options.space,
        seed=options.seed,
        max_shots=request.max_shots,
    )


def refine_search(
    refiner: Refiner,
    target: Target,
    search: FrameSearch,
    workers: int | None,
    deployed: Frame | None,
    decision: Decision,
    min_gain: float,
) -> tuple[Refinement, Decision]:
    """Replace the search's gates with refined ones.

    Where a frame is deployed on these qubits, that is the one to beat, by `min_gain`. The score alone would
    undo last night's refinement.
    """
    start = search.score.spread(target.circuits.code_gates(deployed.all_gates)) if deployed else search.gates
    refiner.decoder.load_kernels()
    with open_pool(workers) as pool:
        refined = refiner.refine(start, [search.gates], pool, target.progress)
    found = Comparison.from_ratio("start", refined.ratio) if refined.ratio else None
    gain = found.gain if found else None
    gates = start if deployed and (gain or 0) < min_gain else search.score.spread(refined.gates)
    if not np.array_equal(gates, search.gates):
        search.gates = gates
        search.margin_kept_binary = False
    changed = int((gates != start).sum())
    if deployed:
        verdict = "is measured to be better" if changed else "is not measured to be beaten"
        decision = Decision(
            action="updated" if changed else "kept",
            reason=f"{'the refined frame' if changed else 'it'} {verdict} by --min-gain {min_gain:.1%}",
            gain=gain,
            changes=changes_from(deployed, target.circuits, search.placement, gates),
        )
    refinement = Refinement(
        decoder=refiner.decoder.name,
        noise=refiner.experiment.noise.model,
        shots=refined.shots,
        changed=changed,
        gain=gain,
        low=found.low if found else None,
        high=found.high if found else None,
    )
    return refinement, decision

"""`--method cdsc`: drawing random frames, and picking the one that a decoder does best on."""

from dataclasses import replace

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.cliffords import inverses, seen_rates
from chameleon_cli.simulation.cdsc import DEFAULT_CANDIDATES, RandomSearch, Selection
from chameleon_cli.simulation.collection.pools import open_pool
from chameleon_cli.simulation.decoders.choice import DecoderChoice


def random_search(target: Target, rates: np.ndarray) -> Selection:
    """Return cdsc's selection among random frames, with its gates in the code's basis.

    A code is simulated under `validate`'s default noise, and a user's circuit under SI1000. `rates` has each
    slot's (px, py, pz) in the code's basis, with shape (n, 3).
    """
    circuits = target.circuits
    options = target.options
    code = target.scorer.code
    physical = seen_rates(rates, inverses(circuits.bases))
    noise = Noise.from_choices(code, physical, circuits.usual_noise, source=circuits.source)
    experiment = MemoryExperiment(code=code, rates=physical, noise=noise, source=circuits.source)
    search = RandomSearch(
        experiment=experiment,
        decoder=DecoderChoice.for_experiment(experiment, options.decoder),
        objective=options.objective,
        space=options.space,
        candidates=options.candidates or DEFAULT_CANDIDATES,
        seed=options.seed,
    )
    with open_pool(options.workers) as pool:
        selection = search.select(options.selection_shots, pool, target.progress)
    return replace(selection, gates=circuits.code_gates(selection.gates))

"""The random search, cdsc, which needs a decoder and so lies outside the compiler."""

from dataclasses import replace

import numpy as np

from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.cliffords import inverses, seen_rates
from chameleon_cli.simulation.counting.pools import open_pool
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.tuning.cdsc import RandomSearch, Selection


def random_search(target: Target, request: CompileRequest, rates: np.ndarray) -> Selection:
    """Under the default noise of `validate`; for a user's circuit, under SI1000."""
    subject = target.subject
    code = target.scorer.code
    physical = seen_rates(rates, inverses(subject.bases))
    model = "circuit" if subject.source else "phenomenological"
    noise = Noise.from_choices(code, physical, model, source=subject.source)
    setup = MemoryExperiment(code=code, rates=physical, noise=noise, source=subject.source)
    search = RandomSearch(
        setup=setup,
        decoder=DecoderChoice.for_setup(setup, request.decoder),
        objective=target.options.objective,
        space=target.options.space,
        candidates=request.candidates,
        seed=target.options.seed,
    )
    with open_pool(request.workers) as pool:
        selection = search.select(request.selection_shots, pool, target.progress)
    return replace(selection, gates=subject.code_gates(selection.gates))

"""The ways of choosing a frame that need a decoder, and so lie outside the compiler."""

from dataclasses import replace

import numpy as np

from chameleon_cli.circuits.memory.setup import Setup
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.cliffords import inverses, seen_rates
from chameleon_cli.frames.contents import CircuitSource
from chameleon_cli.simulation.counting.pools import open_pool
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.tuning.cdsc import RandomSearch, Selection


def random_search(
    target: Target,
    source: CircuitSource | None,
    decoder: str | None,
    candidates: int,
    shots: int | None,
    workers: int | None,
    rates: np.ndarray,
) -> Selection:
    """Under the default noise of `validate`; for a user's circuit, under SI1000."""
    code, options, circuits = target.scorer.code, target.options, target.footprint.user_circuits
    if circuits:
        rates = seen_rates(rates, inverses(circuits.bases))
        noise = Noise.from_choices(code, rates, "circuit", rounds=circuits.either.rounds)
    else:
        noise = Noise.from_choices(code, rates)
    setup = Setup(code=code, rates=rates, noise=noise, source=source)
    search = RandomSearch(
        setup=setup,
        decoder=DecoderChoice.for_setup(setup, decoder),
        objective=options.objective,
        space=options.space,
        candidates=candidates,
        seed=options.seed,
    )
    with open_pool(workers) as pool:
        selection = search.select(shots, pool, target.progress)
    return replace(selection, gates=target.code_gates(selection.gates))

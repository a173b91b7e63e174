"""Calling every numba kernel once, so that it is compiled and cached before it is needed or timed."""

import multiprocessing

import numpy as np

from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.codes.geometric import color_code
from chameleon_cli.compiler.choice import load_kernels
from chameleon_cli.compiler.placement.exchange import load_exchange_kernel
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.lut.builder import METHODS, build_lut
from chameleon_cli.simulation.collection.collector import collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import INLINE
from chameleon_cli.simulation.decoders.belief_propagation import load_propagation_kernels
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.simulation.splitting_chains import load_chain_kernels
from chameleon_cli.support.progress import Progress, no_progress


def _load_second_half() -> None:
    """Load the kernels of belief propagation, of splitting and of the exchange search for placements."""
    for min_sum in (True, False):
        load_propagation_kernels(min_sum=min_sum)
    load_chain_kernels()
    load_exchange_kernel()


def load_all_kernels(progress: Progress = no_progress) -> None:
    """Load every kernel into this process, compiling any that numba has not cached.

    To save time, a second process compiles about half of them into the cache meanwhile.
    """
    helper = multiprocessing.get_context("fork").Process(target=_load_second_half, daemon=True)
    helper.start()
    code = color_code(3)
    rates = np.full((code.n, 3), 0.03)
    gates = np.zeros(code.n, int)
    progress("compiling", 0.0)
    load_kernels()
    progress("compiling", 0.5)
    for method in METHODS:
        IdleScorer.from_lut(build_lut(code, method=method, trials=1)).log_scores(0 * rates, gates)
    progress("compiling", 0.9)
    experiment = MemoryExperiment(code=code, rates=rates, noise=Noise.from_choices(code, rates))
    collect(
        measuring_jobs(
            experiment, DecoderChoice.for_experiment(experiment), {"css": gates}, seed=0, max_shots=100
        ),
        INLINE,
    )
    helper.join()
    _load_second_half()

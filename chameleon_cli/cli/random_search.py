"""Running cdsc, for `compile --method cdsc` and `validate --against cdsc`."""

from typing import Any

import numpy as np

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collect import collect, measuring_jobs
from chameleon_cli.simulation.pools import Pool
from chameleon_cli.simulation.verdict import class_result
from chameleon_cli.support.progress import Progress


def selection_budget(search: RandomSearch, shots: int | None) -> int:
    return shots or (2_000 if search.decoder.is_bposd else 100_000)


def select(search: RandomSearch, shots: int, pool: Pool, progress: Progress) -> tuple[np.ndarray, float]:
    """The winner, and its objective on the selection shots."""
    counts = collect(search.jobs(shots), pool, None, progress, f"trying {search.candidates} random frames")
    return search.winner(counts), float(search.estimates(counts).min())


def select_and_measure(
    search: RandomSearch, shots: int, pool: Pool, progress: Progress
) -> tuple[np.ndarray, dict[str, Any]]:
    """The winner's selection rate flatters it, so it is measured again on other shots."""
    gates, selection_rate = select(search, shots, pool, progress)
    jobs = measuring_jobs(
        search.code,
        search.rates,
        search.noise,
        search.decoder,
        {"cdsc": gates},
        seed=search.seed,
        max_shots=shots,
    )
    measured = collect(jobs, pool, None, progress, "measuring the winner")
    return gates, {
        "candidates": search.candidates,
        "selection_shots": shots,
        "selection_rate": selection_rate,
        "decoder": search.decoder.name,
        "measured": {kind: class_result(counts, 0) for kind, counts in zip(CLASSES, measured, strict=True)},
    }

"""The frames that `validate --against` can name."""

import os

import numpy as np

from chameleon_cli.cli.options import comma_list
from chameleon_cli.cli.random_search import select, selection_budget
from chameleon_cli.frames.baselines import BASELINES, baseline_gates
from chameleon_cli.frames.file import read_frame
from chameleon_cli.frames.frame import Frame
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.pools import Pool
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.progress import Progress

_SEARCHES = ("cem", "anneal")
_NAMED = (*BASELINES, "cdsc", *_SEARCHES)


def policy_names(against: str) -> list[str]:
    names = [] if against == "none" else list(dict.fromkeys(comma_list(against)))
    for name in names:
        if name not in _NAMED and (name == "frame" or not os.path.isfile(name)):
            raise ChameleonError(
                f"unknown policy {quoted(name)}; choose from {', '.join(_NAMED)}, or give a frame file"
            )
    return names


def policy_gates(
    name: str, frame: Frame, search: RandomSearch, selection_shots: int | None, pool: Pool, progress: Progress
) -> np.ndarray:
    """Policies that adapt to the noise see the rates being simulated, which `search` holds."""
    if name in BASELINES:
        return baseline_gates(name, frame.code, search.rates)
    if name == "cdsc":
        return select(search, selection_budget(search, selection_shots), pool, progress)[0]
    if name in _SEARCHES:
        from chameleon_cli.compiler.compile import choose_gates
        from chameleon_cli.compiler.options import Options
        from chameleon_cli.compiler.scorer import Scorer

        options = Options(method=name, objective=frame.objective, seed=search.seed)
        return choose_gates(Scorer.from_code(frame.code, progress=progress), search.rates, options).gates
    other = read_frame(name)
    if other.code.fingerprint != frame.code.fingerprint or other.placement.data != frame.placement.data:
        raise ChameleonError(
            f"{name}: it has another code or other qubits, so it cannot share the same errors; "
            "validate it alone"
        )
    return other.gates

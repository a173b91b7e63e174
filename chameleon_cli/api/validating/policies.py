"""The frames that `validate` can compare with."""

import os
from collections.abc import Iterable

import numpy as np

from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.frames.baselines import BASELINES
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.reading import read_frame
from chameleon_cli.simulation.counting.pools import Pool
from chameleon_cli.simulation.tuning.cdsc import RandomSearch
from chameleon_cli.support.errors import ChameleonError, quoted
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.text import comma_list

Against = PathLike | Frame | Iterable[PathLike | Frame]
_SEARCHES = ("cem", "anneal")
_NAMED = (*BASELINES, "cdsc", *_SEARCHES)


def rivals_of(against: Against, frame: Frame) -> dict[str, Frame | None]:
    """Each policy's name, with its frame if it is given as one."""
    items = [against] if isinstance(against, str | Frame | os.PathLike) else list(against)
    if isinstance(against, str):
        items = list(comma_list(against))
    if items == ["none"]:
        return {}
    rivals: dict[str, Frame | None] = {}
    for item in items:
        name = f"rival {len(rivals) + 1}" if isinstance(item, Frame) else os.fspath(item)
        if name in _NAMED:
            rivals[name] = None
            continue
        if not isinstance(item, Frame) and (name == "frame" or not os.path.isfile(name)):
            raise ChameleonError(
                f"unknown policy {quoted(name)}; choose from {', '.join(_NAMED)}, or give a frame file"
            )
        rivals[name] = other = item if isinstance(item, Frame) else read_frame(name)
        if not is_same_memory(frame, other):
            raise ChameleonError(f"{name}: it is for another code or circuit; validate it alone")
    return rivals


def is_same_memory(a: Frame, b: Frame) -> bool:
    """Return whether two frames are for the same code and circuit, so that `validate` can compare them."""
    is_identical = a.code.fingerprint == b.code.fingerprint and _texts(a) == _texts(b)
    return is_identical or _are_alike_surfaces(a, b)


def _are_alike_surfaces(a: Frame, b: Frame) -> bool:
    """Adapted or not; and of any distance, if that was the compiler's choice."""
    is_any_distance = a.options.any_distance or b.options.any_distance
    return bool(a.surface_side and b.surface_side and (a.surface_side == b.surface_side or is_any_distance))


def _texts(frame: Frame) -> tuple[str, ...]:
    return frame.circuit.texts if frame.circuit else ()


def policy_gates(
    name: str, frame: Frame, search: RandomSearch, selection_shots: int | None, pool: Pool, progress: Progress
) -> np.ndarray:
    """Policies that adapt to the noise see the rates being simulated, which `search` holds."""
    if name in BASELINES:
        return search.experiment.baseline(name)
    if name == "cdsc":
        return search.winner(search.try_all(selection_shots, pool, progress))
    from chameleon_cli.compiler.compile import choose_gates, recompiled_gates
    from chameleon_cli.compiler.score.scorer import Scorer
    from chameleon_cli.frames.options import Options

    if name == "anneal":
        return recompiled_gates(frame, progress)
    options = Options(method=name, objective=search.objective, seed=search.seed)
    scorer = Scorer.from_code(search.experiment.code, progress=progress)
    return search.experiment.inserted(choose_gates(scorer, search.experiment.code_rates(), options).gates)

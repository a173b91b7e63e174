"""Reading --against: the policies that `validate` and `experiment` compare a frame with."""

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from chameleon_cli.api.options.shared import PathLike
from chameleon_cli.circuits.memory.factory import circuits_of_frame
from chameleon_cli.frames.fixed_patterns import FIXED_PATTERNS
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.gate_lists import read_gates
from chameleon_cli.frames.reader import read_frame
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collection.pools import Pool
from chameleon_cli.support.errors import ChameleonError, located, quoted
from chameleon_cli.support.progress import Progress
from chameleon_cli.support.text import comma_list

Against = PathLike | Frame | Iterable[PathLike | Frame]
_SEARCHES = ("cem", "anneal")
_METHOD_NAMES = (*FIXED_PATTERNS, "cdsc", *_SEARCHES)


def _listed_rivals(against: Against) -> list[PathLike | Frame]:
    """Return the value of --against as a list. "none" gives an empty list."""
    if isinstance(against, str):
        against = comma_list(against)
    items: list[PathLike | Frame] = [against] if isinstance(against, Frame | os.PathLike) else list(against)
    return [] if items == ["none"] else items


def rival_names(against: Against) -> list[str]:
    """Return the name of each policy: a method's name, a file's path, or "rival 1" for a `Frame` object."""
    items = enumerate(_listed_rivals(against), 1)
    return [f"rival {number}" if isinstance(item, Frame) else os.fspath(item) for number, item in items]


def rivals_of(
    against: Against, frame: Frame, *, any_distance: bool = False, skips_other_codes: bool = False
) -> dict[str, Frame | None]:
    """Return each policy's frame by its name.

    A method such as "xzzx" has None in place of a frame, and `policy_gates` works out its gates.

    Args:
        against: What the user gave.
        frame: The frame that the policies are compared with.
        any_distance: Whether a rival may be the same kind of code at another distance.
        skips_other_codes: Whether a file that is for another code is left out, instead of refused.
    """
    rivals: dict[str, Frame | None] = {}
    for name, item in zip(rival_names(against), _listed_rivals(against), strict=True):
        if name in _METHOD_NAMES:
            rivals[name] = None
        elif not isinstance(item, Frame) and (name == "frame" or not os.path.isfile(name)):
            raise ChameleonError(
                f"unknown policy {quoted(name)}; choose from {', '.join(_METHOD_NAMES)}, or give a frame "
                "file or a gate list"
            )
        elif name.lower().endswith((".csv", ".tsv")):
            given = read_gates(name)
            if not skips_other_codes or len(given.gates) == frame.code.n:
                with located(name):
                    given = given.ordered_for(frame.placement.data, frame.code.name)
                    circuits_of_frame(frame).check_between_gates(given.between_gates)
                    rivals[name] = replace(frame, gates=given.gates, between_gates=given.between_gates)
        else:
            other = item if isinstance(item, Frame) else read_frame(name)
            if is_same_memory(frame, other) or (any_distance and _are_of_same_family(frame, other)):
                rivals[name] = other
            elif not skips_other_codes:
                raise ChameleonError(
                    f"{name}: it is for another code or circuit, so it cannot be a rival; drop it"
                )
    return rivals


def _are_of_same_family(a: Frame, b: Frame) -> bool:
    """Return whether two frames are for the same built-in family, with equally many logical qubits."""
    if a.surface_side and b.surface_side:
        return True
    families = {frame.code.name.partition(":")[0] if frame.circuit else frame.code.family for frame in (a, b)}
    is_same_family = families in ({"color"}, {"heavy-hex"}, {"bb"})
    return is_same_family and len(a.code.logicals[0]) == len(b.code.logicals[0])


def is_same_memory(a: Frame, b: Frame) -> bool:
    """Return whether two frames are for the same code and circuit, so that `validate` can compare them."""
    is_identical = a.code.fingerprint == b.code.fingerprint and _circuit_texts(a) == _circuit_texts(b)
    return is_identical or _are_alike_surfaces(a, b)


def _are_alike_surfaces(a: Frame, b: Frame) -> bool:
    """Return whether both frames are for surface codes of one nominal distance, adapted or not.

    The distances may differ if the compiler chose either of them.
    """
    is_any_distance = a.options.any_distance or b.options.any_distance
    return bool(a.surface_side and b.surface_side and (a.surface_side == b.surface_side or is_any_distance))


def _circuit_texts(frame: Frame) -> tuple[str, ...]:
    return frame.circuit.texts if frame.circuit else ()


def policy_gates(
    name: str, frame: Frame, search: RandomSearch, selection_shots: int | None, pool: Pool, progress: Progress
) -> np.ndarray:
    """Return the gates that the method `name` chooses on a frame's qubits, in the form of `all_gates`.

    Args:
        name: A fixed pattern, "css", "anneal", "cem" or "cdsc".
        search: The random search of cdsc. The fixed patterns and cem also read the simulated rates from its
            experiment.
        selection_shots, pool: The shots for each of cdsc's candidates, and the workers that simulate them.
    """
    if name in FIXED_PATTERNS:
        return search.experiment.fixed_pattern_gates(name)
    if name == "cdsc":
        return search.winner(search.try_all(selection_shots, pool, progress))
    from chameleon_cli.compiler.choice import choose_gates, recompiled_gates
    from chameleon_cli.compiler.score.idle_scorer import IdleScorer
    from chameleon_cli.frames.options import Options

    if name == "anneal":
        return recompiled_gates(frame, progress)
    options = Options(method=name, objective=search.objective, seed=search.seed)
    scorer = IdleScorer.from_code(search.experiment.code, progress=progress)
    return search.experiment.inserted_gates(
        choose_gates(scorer, search.experiment.code_rates(), options).gates
    )

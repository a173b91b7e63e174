"""Recompiling against a deployed frame: change it only for a gain, and then as little as possible."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from chameleon_cli.calibration.device import Device
from chameleon_cli.compiler.compile import Compiled, to_frame
from chameleon_cli.compiler.options import Options
from chameleon_cli.compiler.placement.candidates import candidate_patches, coupler_names
from chameleon_cli.compiler.placement.choice import choose_placement
from chameleon_cli.compiler.placement.patches import Patch, inspect_placement
from chameleon_cli.compiler.score.scorer import TIE, Scorer
from chameleon_cli.compiler.search.fewest import fewest_changes
from chameleon_cli.compiler.search.frame_search import Chooser, FrameSearch
from chameleon_cli.frames.frame import Frame, Placement
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import ChameleonError, counted, listing

DEFAULT_MIN_GAIN = 0.05


@dataclass(frozen=True, kw_only=True)
class Decision:
    """`action` is first, kept, updated (new gates) or moved (new qubits).

    `gain` is the fraction by which the best frame found, or the one written if it is new, lowers the deployed
    frame's objective under tonight's rates. `changes` lists the qubits whose gate or role differs.
    """

    action: str
    reason: str
    gain: float | None = None
    changes: tuple[dict[str, str | None], ...] = ()

    @property
    def changed(self) -> bool:
        return self.action != "kept"

    def __str__(self) -> str:
        changes = listing((f"{change['id']} {change['from']}->{change['to']}" for change in self.changes), 12)
        text = {
            "first": "First frame",
            "kept": "Kept the deployed frame",
            "updated": f"Changed {counted(len(self.changes), 'gate')} ({changes})",
            "moved": "Moved to a new placement",
        }[self.action]
        return f"{text}: {self.reason}."


FIRST_NIGHT = Decision(action="first", reason="there is no previous frame")


def _gain(log_old: float, log_new: float) -> float:
    return -math.expm1(log_new - log_old) if log_new < log_old - TIE else 0.0


def recompile(
    scorer: Scorer,
    device: Device,
    previous: Frame,
    options: Options,
    *,
    min_gain: float = DEFAULT_MIN_GAIN,
    qubits: Sequence[str] | None = None,
    allow_uncalibrated: bool = False,
    chooser: Chooser | None = None,
) -> tuple[Compiled, Decision]:
    code = scorer.code
    started = time.perf_counter()

    placement, blockers = inspect_placement(device, code, previous.placement)
    if placement.uncalibrated_couplers and not allow_uncalibrated:
        blockers += tuple(
            f"uncalibrated coupler {name}" for name in coupler_names(placement.uncalibrated_couplers)
        )
    try:
        patches = candidate_patches(device, code, qubits=qubits, allow_uncalibrated=allow_uncalibrated)
    except ChameleonError:
        if blockers or qubits is not None:
            raise
        patches = []  # the deployed qubits still work, even though nothing can be placed afresh
    if qubits is not None:
        placement = patches[0].orientations[0]
        blockers = () if placement.data == previous.placement.data else ("--qubits names other qubits",)
    gain = None
    if blockers:
        search = choose_placement(scorer, device, patches, options, chooser)
        search.certify()
        reason = f"the deployed placement cannot be used: {listing(blockers, 4)}"
    else:
        here = FrameSearch(scorer, placement, device.rates_of(placement.data), options)
        here.apply_method(chooser, start=previous.gates)
        here.certify()
        search, reason, gain = _weigh(
            here, _best_elsewhere(here, device, patches, chooser), previous, min_gain
        )
    frame = to_frame(search, device)
    changes = _changes(previous, frame)
    new, old = frame.placement, previous.placement
    has_moved = new.data != old.data or bool(blockers) or (new.ancillas != old.ancillas and qubits is None)
    action = "moved" if has_moved else "updated" if changes else "kept"
    compiled = Compiled(
        frame=frame,
        choice=search.choice,
        placements=max(len(patches), 1),
        search_seconds=time.perf_counter() - started,
        certificate_seconds=0.0,
    )
    return compiled, Decision(action=action, reason=reason, gain=gain, changes=changes)


def _best_elsewhere(
    here: FrameSearch, device: Device, patches: list[Patch], chooser: Chooser | None
) -> FrameSearch:
    """Other patches only: the deployed qubits are never merely relabelled."""
    others = [patch for patch in patches if _qubit_sets(patch.orientations[0]) != _qubit_sets(here.placement)]
    return choose_placement(here.scorer, device, others, here.options, chooser) if others else here


def _qubit_sets(placement: Placement) -> tuple[set[str], set[str]]:
    return set(placement.data), set(placement.ancillas)


def _weigh(
    here: FrameSearch, elsewhere: FrameSearch, previous: Frame, min_gain: float
) -> tuple[FrameSearch, str, float]:
    """Move only if that beats both the deployed frame and the best one on its qubits by `min_gain`; or if
    only moving clears the threshold at all."""
    options = here.options
    log_old = here.scorer.log_value(here.rates, previous.gates, options.objective)
    log_here, log_best = here.log_value, min(here.log_value, elsewhere.log_value)
    threshold = f"--min-gain {min_gain:.1%}"

    def pays(log_from: float, log_to: float) -> bool:
        return _gain(log_from, log_to) >= max(min_gain, TIE)

    if options.space == Space.BINARY and previous.gates.max() > 1:
        return here, "the deployed frame has gates outside --space binary", _gain(log_old, log_here)
    if not pays(log_old, log_best):
        gain = _gain(log_old, log_best)
        here.gates, here.margin_kept_binary = previous.gates, False
        return here, f"the best frame tonight is {gain:.1%} better, which does not pass {threshold}", gain
    if pays(log_here, log_best) or not pays(log_old, log_here):
        elsewhere.certify()
        gain = _gain(log_old, elsewhere.log_value)
        return elsewhere, f"another placement is {gain:.1%} better tonight, past {threshold}", gain
    if options.method == "anneal":
        # Give up at most a quarter of the threshold, and never so much that tomorrow would change it again.
        needed = math.log1p(-min_gain)
        limit = min(log_old + needed, log_here - needed / 4, log_best - 0.99 * needed)
        here.gates = fewest_changes(here, previous.gates, max(limit, log_here + TIE / 2))
    gain = _gain(log_old, here.log_value)
    return here, f"new gates on the same qubits are {gain:.1%} better tonight, past {threshold}", gain


def _changes(old: Frame, new: Frame) -> tuple[dict[str, str | None], ...]:
    before, after = (dict(zip(frame.placement.data, frame.gate_names, strict=True)) for frame in (old, new))
    return tuple(
        {"id": qubit, "from": before.get(qubit), "to": after.get(qubit)}
        for qubit in before | after
        if before.get(qubit) != after.get(qubit)
    )

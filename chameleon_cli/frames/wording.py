"""A frame's scores and certificate in words."""

import math
from collections import Counter
from collections.abc import Iterator

from chameleon_cli.codes.css import CLASSES
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.contents import FrameContents
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import LONG_MEMORY, DeviceScore, Score, ScoreEstimate
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.summary import Line, Summary, TextTable, scientific

_USEFUL_GAP = 1.0
"""A bound under half the score says too little to quote."""


LITTLE_GAIN = 0.05


def _rounds_shown(frame: FrameContents) -> int:
    """A user's circuit has one length only, which is the one that was simulated."""
    simulated = frame.estimate.rounds if frame.estimate and frame.circuit and frame.circuit.texts else None
    return frame.options.rounds or simulated or LONG_MEMORY


def expected_gain(frame: FrameContents) -> float:
    """The share of failures that the frame should avoid.

    Where the scores are rates, it is that of a whole memory, as `validate` counts it. Two failures in one
    memory cancel, so that is a little less than the gain in a round.
    """
    score = frame.device_score
    if not (score and frame.estimate and frame.estimate.is_rate):
        before, after = _objective_logs(frame.objective, score or frame.score)
        return 1 - 10 ** min(after - before, 300) if math.isfinite(before) else 0.0
    rounds = 1 if frame.options.rounds else _rounds_shown(frame)
    before, after = (
        frame.objective.of(*(-math.expm1(-2 * rounds * (value or 0)) for value in pair))
        for pair in ((score.undeformed_x, score.undeformed_z), (score.x, score.z))
    )
    return 1 - after / before if before else 0.0


def _verdict(frame: FrameContents) -> str:
    estimate = frame.estimate or ScoreEstimate()
    if not frame.gates.any():
        if frame.options.method != "anneal":
            return "No qubit is turned."
        return f"No frame gains here, so this is the plain one, with no qubit turned ({estimate.method})."
    gain = expected_gain(frame)
    if estimate.is_rate:
        rounds = counted(_rounds_shown(frame), "round")
        effect = f"{'avoids' if gain >= 0 else 'adds'} {abs(gain):.0%} of failures in {rounds}"
    else:
        effect = f"{'lowers' if gain >= 0 else 'raises'} the score by {abs(gain):.0%}"
    how = "simulated" if estimate.is_simulated else "scored, not simulated"
    return f"The frame {effect} ({how})." + " It has little to offer here." * (0 <= gain < LITTLE_GAIN)


def frame_summary(
    frame: FrameContents, chip: str | None = None, placements: int = 1, *, is_brief: bool = False
) -> Summary:
    """A brief one leaves out the caveats that hold for every frame, and the score that was not optimised."""
    source = chip or frame.inputs.calibration
    if frame.options.resample:
        source += f" at a mean rate of {frame.options.resample}"
    noun = "patches" if frame.surface_side else "placements"
    among = f", the best of {placements:,} {noun}" if placements > 1 else ""
    shape = "adapted" if frame.adaptation else frame.code.parameters
    parts: Summary = [
        Line(f"{frame.code.name} {shape} on {source}{among}", "bold"),
        Line(_verdict(frame), "bold"),
        Line(),
        *map(Line, _about_the_program(frame)),
        Line(),
    ]
    if frame.device_score is None or frame.options.is_idle_only:
        parts += [_score_table("idle-only score", frame.objective, frame.score), Line(), *_certificate(frame)]
    elif frame.estimate and frame.estimate.is_rate:
        span = f"in {counted(frame.options.rounds, 'round')}" if frame.options.rounds else "a round"
        parts.append(_score_table(f"failures {span}", frame.objective, frame.device_score))
    else:
        table = _score_table("circuit score", frame.objective, frame.device_score)
        parts.append(TextTable(table.headers[::3], [row[::3] for row in table.rows]))
    if is_brief:
        return parts
    if frame.device_score:
        parts += [Line(), *_idle_certificate(frame)]
    if frame.estimate and frame.estimate.is_rate:
        return [*parts, Line("These rates are estimates, good to about a quarter. `validate` measures them.")]
    return [
        *parts,
        Line("Scores are a surrogate for ranking frames, not logical error rates. Lower is better."),
    ]


def _about_the_program(frame: FrameContents) -> Iterator[str]:
    counts = Counter(frame.gate_names)
    yield "Gates: " + ", ".join(f"{counts[gate]} {gate}" for gate in GATES if counts[gate])
    if adaptation := frame.adaptation:
        x, z = adaptation.distances
        yield f"Works round {listing(adaptation.avoided, 30)}."
        yield f"The distance left is {x} in the X basis and {z} in the Z basis."
    if added := frame.options.added_layers:
        yield f"The frame adds {counted(added, 'one-qubit layer')} to the circuit, and is charged for them."
    if frame.options.controls.pulses and (frame.placement.ancillas or frame.circuit):
        fast = ", and the readout in mid-circuit is the fast one" * frame.options.controls.is_fast
        yield f"Waits are decoupled by {str(frame.options.decoupling).upper()}{fast}."
    if frame.options.reset == "drop":
        yield "Resets are dropped: the detectors allow for each ancilla's last result."


def _objective_logs(objective: Objective, score: Score | DeviceScore) -> tuple[float, float]:
    before, after = (
        objective.of_logs(x * math.log(10), z * math.log(10)) / math.log(10)
        for x, z in zip(*map(score.log10_change, CLASSES), strict=True)
    )
    return before, after


def _score_table(title: str, objective: Objective, score: Score | DeviceScore) -> TextTable:
    pairs = {
        kind.description: score.log10_change(kind) for kind in CLASSES if getattr(score, kind) is not None
    }
    if not objective.is_one_class:
        pairs["worst class" if objective == Objective.WORST else "total"] = _objective_logs(objective, score)
    return TextTable(
        (title, "undeformed", "with frame", "change"),
        [(name, scientific(old), scientific(new), _change(old, new)) for name, (old, new) in pairs.items()],
    )


def _idle_certificate(frame: FrameContents) -> Summary:
    """For a frame that was chosen on the circuit score, which has no certificate."""
    gap = frame.score.gap
    value = scientific(_objective_logs(frame.objective, frame.score)[1])
    if frame.score.optimal:
        standing = "optimal on these qubits"
    elif gap is not None and gap <= _USEFUL_GAP:
        standing = f"within {_percent(gap)} of the best possible on these qubits"
    else:
        standing = "with no useful bound"
    return [
        Line(f"The paper's idle-only score is {value}, {standing}."),
        Line("Only that is certified: the placement and the circuit score are the best found, not proved."),
    ]


def _change(old: float, new: float) -> str:
    """
    >>> _change(-3, -3.3), _change(-3, -2.9), _change(-3, -1)
    ('49.9% better', '25.9% worse', '1.00e2 times worse')
    """
    if old == new or abs(new - old) < 1e-4:
        return "unchanged"
    if new - old < 1:
        return f"{abs(10 ** (new - old) - 1):.1%} {'better' if new < old else 'worse'}"
    return f"{scientific(new - old)} times worse" if math.isfinite(new - old) else "worse"


def _percent(gap: float) -> str:
    """Rounded up, so that the claim stays true."""
    return f"{math.ceil(1000 * gap) / 10:g}%"


def _certificate(frame: FrameContents) -> Summary:
    score = frame.score
    goal = {"worst": "worst-class", "total": "total"}.get(frame.objective, f"class {frame.objective}")
    among = "I/H frames" if frame.options.space == Space.BINARY else "frames"
    if score.optimal:
        lines = [f"The {goal} score is optimal: proved over all {among} on these qubits."]
    elif score.gap is None or score.gap > _USEFUL_GAP or score.log10_lower_bound is None:
        lines = [f"There is no useful bound on the best possible {goal} score; --prove searches for one."]
    else:
        lines = [
            f"The {goal} score is within {_percent(score.gap)} of the best possible on these qubits "
            f"(lower bound {scientific(score.log10_lower_bound)})."
        ]
    if score.margin_kept_binary:
        if (gap := score.binary_gap) is not None and gap <= _USEFUL_GAP:
            lines.append(
                f"Among I/H frames it is {f'within {_percent(gap)} of the best' if gap else 'optimal'}."
            )
        lines.append(
            "Only I and H are used: the other gates lower the score by less than the margin of "
            f"{frame.options.margin} (--margin 0 takes them)."
        )
    return [*map(Line, lines)]

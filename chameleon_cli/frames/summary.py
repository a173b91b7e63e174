"""The summary of a frame that `compile` and `inspect` print: its gain, its gates, and its scores.

`frame_summary` puts the parts together. A *certificate* is the statement of how close the idle-only score is
proved to be to the best possible.
"""

import math
from collections import Counter
from collections.abc import Iterator

from chameleon_cli.calibration.chip.hardware import Hardware
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.codes.schedule import Schedule
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.contents import FrameContents
from chameleon_cli.frames.gains import ClassRates, rates_per_round
from chameleon_cli.frames.options import Objective
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS, ScoreEstimate
from chameleon_cli.frames.swaps import Space
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.rates import LogicalRate
from chameleon_cli.support.summary import Line, Summary, TextTable, format_rate, scientific

_MAX_USEFUL_GAP = 1.0
"""A larger gap means that the lower bound is under half the score, which says too little to quote."""

LITTLE_GAIN = 0.05
"""Below this gain, a summary says that a frame has little to offer."""
_SATURATED_MESSAGE = (
    "This memory saturates: its result is nearly random, so no failure rate or gain can be given. "
    "Choose better qubits or another code, or give a circuit with fewer rounds."
)

_GATE_TO_IDLE_RATIO_TO_WARN = 5
"""Where gate errors are this many times the idle errors, a frame can remove at most a sixth of all errors."""

_MAX_ID_CHARACTERS = 200
"""The longest list of ids to print: about two lines of a terminal. The frame file has any longer list."""


def expected_gain(frame: FrameContents, objective: Objective | None = None) -> float:
    """Return the fraction of the identity frame's failures per round that a frame is expected to avoid.

    If the frame's score is not a failure rate, this is the fraction by which the frame lowers the score.
    `objective` is by default the one that the frame was chosen for.
    """
    framed, undeformed = rates_per_round(frame)
    return framed.gain_over(undeformed, objective or frame.objective)


def _percent_text(fraction: float) -> str:
    """Return a fraction in whole percent, or with one decimal if it is under 1% or over 99%.

    >>> _percent_text(0.272), _percent_text(0.004), _percent_text(0.997)
    ('27%', '0.4%', '99.7%')
    """
    return f"{fraction:.1%}" if fraction < 0.0095 or 0.99 < fraction < 1 else f"{fraction:.0%}"


def _effect_text(gain: float, is_rate: bool) -> str:
    """Return the words that follow "The frame" to state a gain. A gain of -9 is a tenfold rise."""
    if is_rate:
        if abs(gain) < 5e-4:
            return "does not change the failure rate"
        if gain < 0:
            how_much = f"{_percent_text(-gain)} more" if gain > -9 else "over ten times as"
            return f"fails {how_much} often per round"
        return f"avoids {_percent_text(gain)} of failures per round"
    amount = f"by {_percent_text(abs(gain))}" if gain > -9 else "more than tenfold"
    return f"{'lowers' if gain >= 0 else 'raises'} the score {amount}"


def _headline(frame: FrameContents) -> Summary:
    """Return the summary's first lines: the frame's gains, and those of the best fixed pattern."""
    estimate = frame.estimate or ScoreEstimate()
    framed, _ = rates_per_round(frame)
    is_rate = framed.unit.is_calibrated
    has_total = len(framed.by_class) == 2 and frame.objective != Objective.TOTAL
    gain = expected_gain(frame)
    others = []
    if estimate.is_saturated:
        return [Line(_SATURATED_MESSAGE, "bold"), Line("The scores below only rank frames.")]
    if not frame.all_gates.any():
        first = "Every gate is I, so the code is undeformed."
        if frame.options.method == "anneal":
            first = f"No frame gains here ({estimate.method}), so the code is left undeformed."
    else:
        how = "simulated" if estimate.is_simulated else "scored, not simulated"
        if estimate.is_simulated and frame.options.decoder:
            how += f" with the {frame.options.decoder} decoder"
        first = f"The frame {_effect_text(gain, is_rate)} in {frame.objective.description} ({how})."
        if 0 <= gain < LITTLE_GAIN:
            first += " It has little to offer here."
        if gain < 0 and is_rate:
            first += " For no frame, use --method css."
        if has_total:
            total = expected_gain(frame, Objective.TOTAL)
            others.append(f"Over both classes together it {_effect_text(total, is_rate)}.")
            if total < 0:
                others[-1] += " That total gets worse: to lower it, use --objective total."
    if pattern := frame.fixed_pattern:
        text = (
            f"The best fixed pattern on these qubits, {pattern.name}, {_effect_text(pattern.gain, is_rate)}"
        )
        if has_total and pattern.total_gain is not None:
            text += f" (both classes together: {_gain_text(pattern.total_gain)})"
        others.append(f"{text}.")
    return [Line(first, "bold"), *map(Line, others), *map(Line, _about_gate_errors(frame))]


def _about_gate_errors(frame: FrameContents) -> Iterator[str]:
    """Yield a caveat if the idle-only score leaves out gate errors that dwarf the idle errors."""
    device = frame.device
    if frame.device_score or frame.options.gate_noise or device is None or not device.has_gate_errors:
        return
    idle_rates = device.without_gate_noise().rates
    idle_errors = sum(sum(idle_rates.get(qubit, ())) for qubit in frame.placement.data)
    # Any syndrome circuit has at least one two-qubit gate for each qubit of each check.
    gate_errors = sum(map(len, frame.code.checks)) * Hardware(device).median_coupler_error()
    if idle_errors and gate_errors > _GATE_TO_IDLE_RATIO_TO_WARN * idle_errors:
        ratio = float(f"{gate_errors / idle_errors:.2g}")
        yield (
            f"This score covers only idle errors. The chip's gate errors dwarf those, being about "
            f"{ratio:,.0f} times as frequent, so it will see almost none of this gain."
        )


def frame_summary(
    frame: FrameContents, chip: str | None = None, placements: int = 1, *, is_brief: bool = False
) -> Summary:
    """Return the lines and tables that describe a frame.

    Args:
        frame: The frame to describe.
        chip: The chip's name for the title. By default, the calibration that the frame records.
        placements: The number of placements that the frame's was chosen from.
        is_brief: Whether to leave out the caveats that hold for every frame, and the idle-only score of a
            frame that was chosen on the circuit score.
    """
    source = chip or frame.inputs.calibration
    if frame.options.resample:
        source += f" at a mean rate of {frame.options.resample}"
    noun = "patches" if frame.surface_side else "placements"
    among = f", the best of {placements:,} {noun}" if placements > 1 else ""
    shape = "adapted" if frame.adaptation else frame.code.parameters
    parts: Summary = [
        Line(f"{frame.code.name} {shape} on {source}{among}", "bold"),
        *_headline(frame),
        Line(),
        *map(Line, _qubit_ids(frame)),
        *map(Line, _about_the_program(frame)),
        Line(),
    ]
    framed, undeformed = rates_per_round(frame)
    is_rate = framed.unit.is_calibrated
    if frame.device_score is None:
        parts += [_rate_table("idle-only score", framed, undeformed), Line(), *_idle_only_certificate(frame)]
    elif is_rate:
        parts += [_rate_table("failures a round", framed, undeformed)]
        parts += map(Line, _about_the_length(frame, framed, undeformed))
    else:
        table = _rate_table("circuit score", framed, undeformed)
        # Only the ratios of these scores mean anything, so keep just the row names and the changes.
        parts.append(TextTable(table.headers[::3], [row[::3] for row in table.rows]))
    if is_brief:
        return parts
    if frame.device_score:
        parts += [Line(), *_certificate_beside_circuit_score(frame)]
    if is_rate:
        return [*parts, Line("These rates are estimates, good to about a quarter. `validate` measures them.")]
    return [
        *parts,
        Line("Scores are a surrogate for ranking frames, not logical error rates. Lower is better."),
    ]


def _qubit_ids(frame: FrameContents) -> Iterator[str]:
    """Yield a line of the data qubits' ids and a line of the ancillas', if on a chip and short enough."""
    if not (frame.device and frame.device.has_layout) or frame.options.resample:
        return
    for title, ids in (("Data qubits", frame.placement.data), ("Ancillas", frame.placement.ancillas)):
        text = ", ".join(qubit for qubit in dict.fromkeys(ids) if qubit in frame.device.rates)
        if 0 < len(text) <= _MAX_ID_CHARACTERS:
            yield f"{title}: {text}"


def _about_the_program(frame: FrameContents) -> Iterator[str]:
    """Yield lines on the frame's gates, and on any schedule, adaptation, decoupling or dropped resets."""
    counts = Counter(frame.gate_names)
    title = "Gates in the idle window: " if frame.between_gates else "Gates: "
    yield title + ", ".join(f"{counts[gate]} {gate}" for gate in GATES if counts[gate])
    long_wait_counts = Counter(GATES[gate] for qubit_gates in frame.between_gates for gate in qubit_gates)
    if long_wait_counts:
        yield "In the waits between gates: " + ", ".join(
            f"{long_wait_counts[gate]} {gate}" for gate in GATES if long_wait_counts[gate]
        )
    if schedule := frame.code.schedule:
        yield _about_the_schedule(schedule)
        if min(schedule.x_distance, schedule.z_distance) < (frame.code.distance or 0):
            yield f"That is below the code's {frame.code.distance}, since an ancilla's fault can spread."
    if adaptation := frame.adaptation:
        x, z = adaptation.distances
        yield f"Works round {listing(adaptation.avoided, 30)}."
        yield f"The distance left is {x} in the X basis and {z} in the Z basis."
    if added := frame.options.added_layers:
        yield f"The frame adds {counted(added, 'one-qubit layer')} to the circuit, and is charged for them."
    if frame.options.controls.pulses and (frame.placement.ancillas or frame.circuit):
        fast = ", and the readout in mid-circuit is the fast one" * frame.options.controls.is_fast
        yield f"Waits are decoupled by {str(frame.options.decoupling).upper()}{fast}."
    if frame.options.reset == "drop" and (frame.placement.ancillas or frame.circuit):
        yield "Resets are dropped: the detectors allow for each ancilla's last result."


def _about_the_schedule(schedule: Schedule) -> str:
    """Return a line with the schedule's number of layers and its circuit distance."""
    x, z = schedule.x_distance, schedule.z_distance
    bound = "" if schedule.is_exact else "at most "
    distance = f"{bound}{x}" if x == z else f"{bound}{x} in the X basis and {bound}{z} in the Z basis"
    limit = f", {schedule.parallel_gates} at a time" if schedule.parallel_gates else ""
    return (
        f"A round has {len(schedule.layers):,} layers of two-qubit gates{limit}. The circuit distance is "
        f"{distance} "
        f"({'exact' if schedule.is_exact else 'an upper bound'})."
    )


def _about_the_length(frame: FrameContents, framed: ClassRates, undeformed: ClassRates) -> Iterator[str]:
    """Yield lines on the length of memory that the rates are averaged over, and on any rate per shot."""
    rounds = framed.unit.memory_rounds
    simulated_rounds = frame.estimate.rounds if frame.estimate else None
    if rounds:
        ours, theirs = (each.converted(LogicalRate.per_shot) for each in (framed, undeformed))
        # The two classes come from two experiments, so their sum is no probability of a shot.
        shown = Objective.WORST if frame.objective == Objective.TOTAL else frame.objective
        per_shot = [format_rate(each.value(shown)) for each in (ours, theirs)]
        yield (
            f"These are averages over a memory of {counted(rounds, 'round')}. Per shot, the rate of "
            f"{shown.description} is {per_shot[0]}, against {per_shot[1]} undeformed."
        )
        if ours.worst.is_saturated:
            yield "A memory that long is saturated: its result is nearly random, so choose fewer --rounds."
    elif (
        simulated_rounds and frame.circuit and frame.circuit.texts and simulated_rounds != LONG_MEMORY_ROUNDS
    ):
        yield f"These are averages over a memory of {counted(simulated_rounds, 'round')}."
    elif simulated_rounds and simulated_rounds < LONG_MEMORY_ROUNDS:
        length = counted(simulated_rounds, "round")
        yield f"These are averages over {length}, since a longer memory would saturate."
    else:
        yield (
            "These are for a steady round: an average over a long memory, "
            f"such as {LONG_MEMORY_ROUNDS} rounds."
        )


def _rate_table(title: str, framed: ClassRates, undeformed: ClassRates) -> TextTable:
    """Return a table of the rates without and with the frame: each class, the worse class and the sum."""
    rows = {kind.description: Objective(kind.value) for kind in framed.by_class}
    if len(rows) == 2:
        rows |= {"worse class": Objective.WORST, Objective.TOTAL.description: Objective.TOTAL}
    return TextTable(
        (title, "undeformed", "with frame", "change"),
        [
            (
                name,
                *(scientific(each.log_value(objective) / math.log(10)) for each in (undeformed, framed)),
                _log_ratio_text(framed.log_ratio(undeformed, objective)),
            )
            for name, objective in rows.items()
        ],
    )


def _certificate_beside_circuit_score(frame: FrameContents) -> Summary:
    """Return two lines on the idle-only score's bound, for a frame that was chosen on the circuit score."""
    gap = frame.score.gap
    logs = (frame.score.log10_change(kind)[1] * math.log(10) for kind in CLASSES)
    value = scientific(frame.objective.of_logs(*logs) / math.log(10))
    if frame.score.optimal:
        standing = "optimal on these qubits"
    elif gap is not None and gap <= _MAX_USEFUL_GAP:
        standing = f"within {_percent_rounded_up(gap)} of the best possible on these qubits"
    else:
        standing = "with no useful bound"
    return [
        Line(f"The paper's idle-only score is {value}, {standing}."),
        Line("Only that score has a proved bound. The placement and the circuit score are the best found."),
    ]


def _log_ratio_text(log_ratio: float) -> str:
    """Return a change in words, given the natural logarithm of the new value over the old.

    >>> _log_ratio_text(-0.7), _log_ratio_text(0.23), _log_ratio_text(math.log(100))
    ('50% better', '26% worse', '100 times worse')
    """
    if log_ratio < math.log(10):
        return _gain_text(-math.expm1(log_ratio))
    if log_ratio < math.log(1000):
        return f"{math.exp(log_ratio):.0f} times worse"
    return f"{scientific(log_ratio / math.log(10))} times worse" if math.isfinite(log_ratio) else "worse"


def _gain_text(gain: float) -> str:
    """Return a gain in words, such as "27% better" or "unchanged"."""
    if gain <= -9:
        return "more than ten times worse"
    if abs(gain) < 5e-4:
        return "unchanged"
    return f"{_percent_text(abs(gain))} {'better' if gain > 0 else 'worse'}"


def _percent_rounded_up(gap: float) -> str:
    """Return a gap in percent, rounded up to a tenth so that "within" that gap stays true."""
    return f"{math.ceil(1000 * gap) / 10:g}%"


def _idle_only_certificate(frame: FrameContents) -> Summary:
    """Return how close to optimal a frame is proved to be, if it was chosen on the idle-only score."""
    score = frame.score
    goal = {"worst": "worst-class", "total": "total"}.get(frame.objective, f"class {frame.objective}")
    among = "I/H frames" if frame.options.space == Space.BINARY else "frames"
    if score.optimal:
        lines = [f"The {goal} score is optimal: proved over all {among} on these qubits."]
    elif score.gap is None or score.gap > _MAX_USEFUL_GAP or score.log10_lower_bound is None:
        lines = [f"There is no useful bound on the best possible {goal} score; --prove searches for one."]
    else:
        lines = [
            f"The {goal} score is within {_percent_rounded_up(score.gap)} of the best possible "
            f"on these qubits (lower bound {scientific(score.log10_lower_bound)})."
        ]
    if score.margin_kept_binary:
        if (gap := score.binary_gap) is not None and gap <= _MAX_USEFUL_GAP:
            standing = f"within {_percent_rounded_up(gap)} of the best" if gap else "optimal"
            lines.append(f"Among I/H frames it is {standing}.")
        lines.append(
            "Only I and H are used: the other gates lower the score by less than the margin of "
            f"{frame.options.margin} (--margin 0 takes them)."
        )
    return [*map(Line, lines)]

"""What an experiment is expected to show before it is run, and how many shots it needs to show that."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from chameleon_cli.experiments.design import Arm, Design
from chameleon_cli.experiments.findings import Fits, rival_pairs, shots_to_resolve
from chameleon_cli.experiments.report import judged_basis, percent
from chameleon_cli.frames.options import Objective
from chameleon_cli.learning.logical_failures import FailureCount
from chameleon_cli.simulation.verdicts.verdict import gain_and_interval
from chameleon_cli.support.errors import counted, listing
from chameleon_cli.support.progress import Doubt
from chameleon_cli.support.summary import Line, Summary, TextTable

_MIN_RESOLVABLE_GAIN = 0.03
"""The simulation itself is uncertain by about this much, so a smaller gain gets no number of shots."""


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """The simulated gain per round of one arm against one rival.

    Attributes:
        frame, policy: The name of the arm that is judged, and the name of its rival.
        gain, total_gain: The gain in the frame's `objective`, and for both bases together.
        shots: The shots of each program that would give a verdict four times in five, or None if the gain is
            too small to measure.
    """

    frame: str
    policy: str
    distance: int | None
    objective: Objective
    gain: float | None
    total_gain: float | None
    shots: int | None


def expectations_of(
    arms: Sequence[Arm],
    counts: Mapping[tuple[Arm, str, int], FailureCount],
    fits: Fits,
    warn: Callable[..., None],
) -> Iterator[Expectation]:
    """Yield what each comparison should show, and warn of lengths that are expected to be saturated.

    Args:
        arms: Everything that is compared.
        counts: The simulated counts, by (arm, basis, rounds).
        fits: The `predicted_fits` of those counts.
        warn: Receives the warning.
    """
    fitted = {(*key, rounds) for key, decay in fits.decays.items() for rounds in decay.lengths}
    if saturated := sorted({rounds for _, _, rounds in counts.keys() - fitted}):
        warn(
            Doubt(
                f"memories of {listing(saturated)} rounds are expected to fail nearly at random, so they "
                "will add nothing to the fit; give shorter --rounds, or use a better patch"
            )
        )
    for ours, theirs in rival_pairs(arms):
        gain, _, _ = gain_and_interval(fits.ratio(ours, theirs, ours.objective))
        is_resolvable = gain is not None and abs(gain) >= _MIN_RESOLVABLE_GAIN
        yield Expectation(
            frame=ours.policy,
            policy=theirs.policy,
            distance=ours.distance,
            objective=ours.objective,
            gain=gain,
            total_gain=gain_and_interval(fits.ratio(ours, theirs, Objective.TOTAL))[0],
            shots=shots_to_resolve(ours, theirs, fits) if is_resolvable else None,
        )


def expectation_summary(design: Design, expected: Sequence[Expectation]) -> Summary:
    """Return what `experiment` prints."""
    rows = []
    for arm, frame in design.frames.items():
        programs = [each for each in design.programs if design.arm_of(each) == arm]
        bases = " and ".join(sorted({each.basis.upper() for each in programs}))
        lengths = ", ".join(map(str, sorted({each.rounds for each in programs})))
        rows.append((arm.policy, frame.code.name, bases, lengths))
    parts: Summary = [
        Line(f"{counted(len(design.programs), 'program')}, with the policies in alternation", "bold"),
        TextTable(("policy", "code", "bases", "rounds"), rows, left=3),
    ]
    if not expected:
        return parts
    gains = [
        (
            each.frame,
            each.policy,
            str(each.distance or "-"),
            f"{percent(each.gain)} in {judged_basis(each.objective)}",
            percent(each.total_gain),
            "too many" if each.shots is None else f"{each.shots:,}",
        )
        for each in expected
    ]
    return [
        *parts,
        Line(),
        Line("Expected gain per round, simulated from the calibration", "bold"),
        TextTable(("frame", "against", "distance", "gain", "both bases", "shots to resolve"), gains, left=3),
        Line(
            "Shots are for each program, and give a verdict four times in five if the chip does not drift.",
            "dim",
        ),
    ]

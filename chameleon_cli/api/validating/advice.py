"""What a validation's user should know, or try next."""

from collections.abc import Iterator

from chameleon_cli.circuits.memory.from_frame import has_device_noise
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.rare.splitting import RareRate
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import ClassResult, Verdict
from chameleon_cli.support.errors import counted

_FEW_FAILURES = 30
_RARE = 1e-3


def saturation_advice(rounds: int, shorter: int | None, *, has_fixed_length: bool) -> str:
    """Return advice on a saturated memory. `shorter` is a length that does not saturate, if any."""
    if shorter:
        remedy = f"More shots will not help; use --rounds {shorter}."
    elif has_fixed_length:
        remedy = "More shots will not help; compile a circuit with fewer rounds."
    else:
        remedy = "More shots will not help, nor will fewer rounds. Choose better qubits or another code."
    return (
        f"Over {counted(rounds, 'round')} the memory is saturated: its result is nearly random, which hides "
        f"any gain or harm. {remedy}"
    )


def advice_on(result: Validation, frame: Frame, undecided_on_file: int) -> Iterator[str]:
    """Yield each piece of advice.

    Args:
        result, frame: The validation, and the frame that it measured.
        undecided_on_file: How many of the undecided failures were resumed from a results file.
    """
    rows = [row for each in result.results for row in map(each.of, result.objective.classes)]
    is_open = not result.is_saturated and (
        not result.comparisons or any(each.verdict == Verdict.NOT_RESOLVED for each in result.comparisons)
    )
    counts = [row for row in rows if isinstance(row, ClassResult)]
    yield from _about_both_classes(result)
    fewest = min(counts, key=lambda row: row.errors, default=None)
    if fewest and fewest.errors < (_FEW_FAILURES if is_open else 1) and fewest.ler < _RARE:
        yield "There are too few failures to count well; --estimator splitting measures rates this small."
    if any(isinstance(row, RareRate) and not row.converged for row in rows):
        yield (
            "Not converged: within the budget, independent runs found no failures or disagreed too much "
            "for an interval. A higher --max-shots allows longer runs."
        )
    elif is_open and result.comparisons and not counts:
        yield "A lower --precision, with a higher --max-shots, narrows the intervals."
    if result.type_a != "off":
        yield from _about_undecided_failures(result, undecided_on_file)
    if result.noise.model != "device" and has_device_noise(frame):
        yield "This leaves out the chip's own gate and readout errors; --noise device simulates them."
    if frame.options.decoder not in (None, result.decoder):
        yield (
            f"The frame was chosen for the {frame.options.decoder} decoder; "
            f"pass --decoder {frame.options.decoder} to validate with the same one."
        )
    if result.decoder == "chromobius":
        yield (
            "On colour codes, --decoder tesseract fails about a third as often as Chromobius, but is slower."
        )


def _about_both_classes(result: Validation) -> Iterator[str]:
    """Yield a note for each policy against which the frame gains in its objective but loses in total."""
    for each in result.comparisons if result.objective != Objective.TOTAL else ():
        if each.reason or (each.gain or 0) <= 0 or each.total_gain is None or each.total_gain >= 0:
            continue
        doubt = "" if (each.total_gain_high or 0) < 0 else ", though that is within the statistical error"
        yield (
            f"Both classes together fail {-each.total_gain:.1%} more often per shot than with {each.policy}"
            f"{doubt}. To lower their sum, compile with --objective total."
        )


def _about_undecided_failures(result: Validation, undecided_on_file: int) -> Iterator[str]:
    rows = (row for each in result.results for row in (each.x, each.z))
    undecided = sum(row.undecided for row in rows if isinstance(row, ClassResult))
    if undecided_on_file:
        yield (
            "The results file holds failures that were saved without being sorted into Type A and B, as "
            "--type-a off saves them. They count in rates and verdicts; to sort them, start a new file."
        )
    if undecided > undecided_on_file:
        yield "Undecided failures took too long to sort into Type A and B. Rates and verdicts count them."

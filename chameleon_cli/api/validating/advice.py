"""What a user might try after a validation."""

from collections.abc import Iterator

from chameleon_cli.circuits.memory.from_frame import has_device_noise
from chameleon_cli.frames.frame import Frame
from chameleon_cli.simulation.rare.splitting import RareRate
from chameleon_cli.simulation.verdicts.validation import Validation
from chameleon_cli.simulation.verdicts.verdict import ClassResult, Verdict

_FEW_FAILURES = 30
_RARE = 1e-3


def advice_on(result: Validation, frame: Frame) -> Iterator[str]:
    rows = [row for each in result.results for row in map(each.of, result.objective.classes)]
    is_open = not result.comparisons or any(
        each.verdict == Verdict.NOT_RESOLVED for each in result.comparisons
    )
    counts = [row for row in rows if isinstance(row, ClassResult)]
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
    if result.type_a != "off" and any(row.undecided for row in counts):
        yield "Undecided failures took too long to sort into Type A and B. Rates and verdicts count them."
    if result.noise.model != "device" and has_device_noise(frame):
        yield "This leaves out the chip's own gate and readout errors; --noise device simulates them."
    if result.decoder == "chromobius":
        yield (
            "On colour codes, --decoder tesseract fails about a third as often as Chromobius, but is slower."
        )

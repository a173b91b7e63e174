"""The `ions` study: the frame's gain on trapped ions, where gates run one at a time and qubits wait long."""

from collections.abc import Iterator
from typing import NamedTuple

from chameleon_cli.api.compile import compile
from chameleon_cli.api.inputs.calibrations import Calibration
from chameleon_cli.bench.averages import estimate_columns
from chameleon_cli.bench.chip_measurements import ByClass, Trial, gain_over, run_trials, worst_rate
from chameleon_cli.bench.made_up_chips import PUBLISHED_BIAS, ion_chip
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import parse_device
from chameleon_cli.frames.fixed_patterns import LAST_GATE
from chameleon_cli.frames.options import Objective
from chameleon_cli.simulation.collection.task import CONFIRMING


class _Case(NamedTuple):
    """A memory experiment, and the failures to count for each policy in each class."""

    code: str
    rounds: int
    failures: int


_CASES = (_Case("surface:5", 5, 1000), _Case("color:5", 5, 1000), _Case("bb18", 4, 150))
_SMOKE_CASES = (_Case("surface:3", 3, 4000), _Case("color:3", 3, 4000), _Case("bb18", 2, 150))
_BIASES = {"pure dephasing": None, f"bias {PUBLISHED_BIAS}": PUBLISHED_BIAS}
_PATTERNS = ("xzzx", "zxxz", LAST_GATE)
_GAINS = {"worse class": Objective.WORST, "both classes": Objective.TOTAL}


def _trials(cases: tuple[_Case, ...]) -> Iterator[tuple[Row, Trial, int]]:
    """Yield (the row's first columns, the trial, the failures to count) for each case under each bias."""
    for title, bias in _BIASES.items():
        text = ion_chip(49, t2_s=0.5, bias=bias, parallel_gates=1)
        chip = Calibration(parse_device(text.encode(), "a made-up ion chain", Settings()))
        for case in cases:
            frame = compile(chip, code=case.code, rounds=case.rounds)
            keys = {"code": case.code, "waits": title, "rounds": case.rounds}
            yield keys, Trial.of(frame, "css", *_PATTERNS), case.failures


def _gains(trial: Trial, counts: ByClass) -> Row:
    """Return a trial's rates, and its gains over the undeformed code and over the best fixed pattern."""
    shot = trial.experiment.shot_unit
    names = list(trial.policies)
    best = min(_PATTERNS, key=lambda name: worst_rate(counts, names.index(name)).value)
    row: Row = {
        "css rate": worst_rate(counts, 1).value,
        "our rate": worst_rate(counts).value,
        "best free rule": best,
    }
    for rival, policy in (("no frame", "css"), ("the best free rule", best)):
        for title, objective in _GAINS.items():
            row |= estimate_columns(
                f"{title} against {rival}", gain_over(counts, names.index(policy), shot, objective)
            )
    return row


@study(
    "ions",
    "The gain on trapped ions, over the undeformed code and the best fixed pattern",
    has_own_chips=True,
)
def ions(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the gains of each code on a made-up chain of ions."""
    keys, trials, failures = zip(
        *_trials(_SMOKE_CASES if context.scope.preset.is_smoke else _CASES), strict=True
    )
    counts = run_trials(context, trials, failures, "sampling", CONFIRMING)
    gains = [f"{title} against {rival}" for rival in ("no frame", "the best free rule") for title in _GAINS]
    legend = {name: name.replace("free rule", "fixed pattern") for name in gains}
    return StudyResult(
        summary=[row | _gains(trial, own) for row, trial, own in zip(keys, trials, counts, strict=True)],
        chart=gain_chart(
            "points", "code", gains, "gain (failures avoided per round)", legend=legend, panel="waits"
        ),
        notes=[
            "A made-up chain of 49 equal ions plays one 200 µs gate at a time. T2 is 0.5 s, and a two-qubit "
            "gate's infidelity is 0.002. 'waits' gives the noise of an idle ion: pure dephasing, or the bias "
            f"of {PUBLISHED_BIAS} in IonQ's own model (arXiv:2606.06455).",
            "Rates are per shot in the worse class, and gains are per round. The 'best free rule' is the "
            f"best fixed pattern: whichever of {', '.join(_PATTERNS)} failed least in its worse class on "
            f"these shots. With {LAST_GATE}, each qubit waits in the basis of its last gate.",
            "Transport and leakage are not modelled, and no such program has run on a chip.",
        ],
    )

"""What the placement and the frame each give to the circuits that are embedded in a chip's couplers."""

from dataclasses import replace

import numpy as np

import chameleon_cli as chameleon
from chameleon_cli.api.inputs.memories import load_circuits
from chameleon_cli.bench.averages import avoided, columns
from chameleon_cli.bench.cells import Scope
from chameleon_cli.bench.chip_measurements import (
    Trial,
    chips_with_gate_errors,
    gain_over,
    ratio_apart,
    run_trials,
    worst_rate,
)
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study_of_cases
from chameleon_cli.compiler.placement.candidates import candidate_patches
from chameleon_cli.compiler.placement.patches import Patches
from chameleon_cli.simulation.collection.task import CONFIRMING, SELECTING
from chameleon_cli.support.errors import ChameleonError

_USUAL = (("boston", "heavy-hex:3"), ("boston", "heavy-hex:5"), ("willow", "color:3"), ("willow", "color:5"))
_RIVALS = 9
_EVENTS = 6_000


def _cases(scope: Scope) -> list[tuple[str, str, Patches]]:
    found = []
    for chip, device in chips_with_gate_errors(scope, ["boston", "willow"]).items():
        for code in scope.only_codes or dict.fromkeys(
            code for on, code in _USUAL if on == chip or scope.only_fields
        ):
            try:
                circuits, _ = load_circuits(code)
                found += [(chip, code, candidate_patches(device, circuits))] if circuits.couplers else []
            except ChameleonError:
                continue
    return found[:: 2 if scope.preset.is_brief else 1]


def _row(context: StudyContext, chip: str, code: str, patches: Patches) -> Row:
    frame = chameleon.compile(chip, code=code)
    count = 1 if context.scope.preset.is_brief else _RIVALS
    drawn = np.random.default_rng(0).permutation(len(patches))[:count]
    rivals = [
        Trial.of(chameleon.compile(chip, code=code, method="css", qubits=patches.placement(at).qubit_ids))
        for at in drawn
    ]
    trial = Trial.of(frame, "css")
    place = f"{code} on {chip}"
    plain = replace(trial, policies={"css": trial.policies["css"]})
    ours, unframed = run_trials(context, [trial, plain], _EVENTS, place, CONFIRMING)
    ratios = [
        ratio_apart(unframed, theirs)
        for theirs in run_trials(context, rivals, _EVENTS // 8, place, SELECTING)
    ]
    ranked = sorted(filter(None, ratios), key=lambda ratio: ratio.value)
    return {
        "code": code,
        "field": chip,
        "placements": len(patches),
        "our rate": worst_rate(ours).value,
        **columns("by the placement", avoided(ranked[len(ranked) // 2] if ranked else None)),
        **columns("by the frame", gain_over(ours, 1)),
    }


@study_of_cases(
    "embedded",
    "What placement and frame each give to colour and heavy-hex circuits",
    _cases,
    "a code with a circuit, on a chip that it fits and that has gate errors",
)
def embedded(context: StudyContext, cases: list[tuple[str, str, Patches]]) -> StudyResult:
    summary = [_row(context, *case) for case in cases]
    names = ("by the placement", "by the frame")
    return StudyResult(
        summary=summary,
        drawn=[row | {"code": f"{row['code']}\n{row['field']}"} for row in summary],
        chart=gain_chart("points", "code", names, "failures avoided"),
        notes=[
            "Under the chip's own noise, in the worse class. The placement's gain is of ours over "
            "the median of "
            f"up to {_RIVALS} drawn at random, all with no frame. The frame's is over no frame on our qubits."
        ],
    )

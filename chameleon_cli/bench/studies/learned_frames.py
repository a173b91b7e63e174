"""The `learning` study: how good a frame `learn` gives from a few shots, if the listed T2 is off twofold."""

from dataclasses import replace
from functools import partial

import numpy as np

from chameleon_cli.api.compile import compile
from chameleon_cli.api.export import to_stim
from chameleon_cli.api.inputs.calibrations import Calibration, frame_on_device
from chameleon_cli.api.learn import learn
from chameleon_cli.bench.averages import estimate_columns
from chameleon_cli.bench.chip_measurements import Trial, gain_over, run_trials, surface_codes_on_chips
from chameleon_cli.bench.measurements import StudyContext
from chameleon_cli.bench.study import Row, StudyResult, gain_chart, study_of_cases
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.codes.css import CssCode
from chameleon_cli.support.qubits import RATE_NAMES

_SHOTS = 2000
_ROUNDS = 20
_EVENTS = 20_000
_RIVALS = ("calibration's frame", "true noise's frame", "no frame")


def with_t2_scaled(device: Device, factor: float) -> Device:
    """Return the chip with every T2 multiplied by a factor, by changing pZ alone.

    To first order, 1/T2 is proportional to pX + pZ. T2 cannot exceed twice T1, where pZ is 0.
    """
    rates = {q: (px, py, max(0.0, (px + pz) / factor - px)) for q, (px, py, pz) in device.rates.items()}
    return replace(device, rates=rates)


def _row(context: StudyContext, listed: Device, code: str, factor: float, seed: int) -> Row:
    """Return the gains of a frame learned on a chip whose true T2 is `factor` times the listed one."""
    truth = with_t2_scaled(listed, factor)
    deployed = compile(Calibration(listed), code=code)
    running = frame_on_device(deployed, truth)
    bits = [
        to_stim(running, basis=basis, noise="device", rounds=_ROUNDS)
        .compile_sampler(seed=2 * seed + at)
        .sample(_SHOTS)
        for at, basis in enumerate("xz")
    ]
    learned = learn(deployed, measurements=bits, rounds=_ROUNDS)
    ours, best = (
        compile(chip, code=code, qubits=deployed, reset=deployed.options.reset or "auto")
        for chip in (learned, Calibration(truth))
    )
    policies = dict(
        zip(
            ("frame", *_RIVALS),
            (ours.all_gates, deployed.all_gates, best.all_gates, 0 * ours.all_gates),
            strict=True,
        )
    )
    trial = replace(Trial.of(running, rounds=_ROUNDS), policies=policies)
    (counts,) = run_trials(context, [trial], _EVENTS, f"learning {code}")
    is_covered = [
        abs(qubit[name] - true) <= 2 * qubit["uncertainty"][name]
        for qubit in learned.to_dict()["qubits"]
        for name, true in zip(RATE_NAMES, truth.rates[qubit["id"]], strict=True)
        if name not in qubit["unseen"]
    ]
    row: Row = {"field": listed.name, "code": code, "case": f"true T2 × {factor:g}, seed {seed}"}
    for index, rival in enumerate(_RIVALS, 1):
        row |= estimate_columns(f"over {rival}", gain_over(counts, index))
    return row | {"within 2 errors": float(np.mean(is_covered)) if is_covered else None}


@study_of_cases(
    "learning",
    "The frame learned from simulated bits, when the calibration's T2 is wrong",
    partial(surface_codes_on_chips, usual_code="surface:5"),
    "a surface code, on a chip with gate and readout errors",
)
def learning(context: StudyContext, cases: list[tuple[Device, CssCode]]) -> StudyResult:
    """Summarise the learned frame's gains, with the true T2 at half and at twice the calibration's."""
    scope = context.scope
    summary = [
        _row(context, chip, code.name, factor, seed)
        for chip, code in cases
        for factor in (0.5, 2)
        for seed in scope.seeds(scope.preset.pick(smoke=1, laptop=1, paper=5))
    ]
    gains = tuple(f"over {rival}" for rival in _RIVALS)
    return StudyResult(
        summary=summary,
        percent_columns=["within 2 errors"],
        chart=gain_chart("points", "case", gains, "gain of the learned frame (failures avoided)"),
        notes=[
            f"The noise is learned from {_SHOTS:,} shots of {_ROUNDS} rounds in each basis, sampled by stim. "
            "The frame for that noise is compared with the frames for the wrong calibration and for the true "
            "noise, all on the same qubits and under the true noise. Ideally it ties with the true noise's "
            "frame.",
            "'within 2 errors' is the fraction of learned idle rates within two standard errors of the "
            "truth.",
        ],
    )

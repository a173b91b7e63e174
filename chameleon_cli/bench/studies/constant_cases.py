"""The seeded cases of the `constants` study. Each makes a decision, and judges it independently.

A case is set up once, in one process, and then decides again under each value of each constant.
"""

import math
import tempfile
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from chameleon_cli.api.compile import compile
from chameleon_cli.api.export import to_stim
from chameleon_cli.api.inputs.calibrations import Calibration, frame_on_device
from chameleon_cli.api.learn import learn
from chameleon_cli.api.nightly import nightly
from chameleon_cli.bench.chip_measurements import Trial
from chameleon_cli.bench.made_up_chips import ChipMedians, square_chip
from chameleon_cli.bench.made_up_runs import with_hot_shots, with_leaks
from chameleon_cli.bench.studies.constant_list import CONSTANTS, Constant
from chameleon_cli.bench.studies.learned_frames import with_t2_scaled
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import parse_device
from chameleon_cli.compiler.correction import hazard_per_round
from chameleon_cli.compiler.inputs import DEFAULT_MIN_GAIN
from chameleon_cli.frames.frame import Frame
from chameleon_cli.learning.chip_fit import fit_chip
from chameleon_cli.learning.counts import count_run
from chameleon_cli.nights.known_chip import KnownChip
from chameleon_cli.simulation.collection.collector import measuring_tasks
from chameleon_cli.simulation.collection.task import FORECASTING
from chameleon_cli.simulation.collection.worker import run_shots
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.progress import no_progress
from chameleon_cli.support.rates import RateUnit

ROUNDS = 10
LEARNING_SHOTS = 5000
_PILOT_SHOTS = 2048
_MAX_SHOTS_PER_FAILURE = 150
_FIRST_FRESH_SEED = 1000
"""Every compilation here has a lower seed, so no frame is judged on the shots that chose it."""


class Verdict(NamedTuple):
    """What one decision led to.

    Attributes:
        decision: Equal for two decisions that are the same. An array may differ by 1% in each entry.
        loss, variance: The log of the failure rate or of the fit's error, and its variance by shot noise.
        needless, missed: The numbers of changes or alarms that were not called for, and that were left out.
    """

    decision: Any
    loss: float | None = None
    variance: float = 0.0
    needless: int | None = None
    missed: int | None = None


Decide = Callable[[Constant | None], Verdict]
"""Decides a case under the present constants. Its argument is the constant that is patched, if any."""


def made_up_chip(
    side: int, seed: int, *, scatter: float = 0.4, dead: float = 0.0, noise: float = 1
) -> Device:
    """Return a `square_chip` whose errors are `noise` times the typical ones."""
    usual = ChipMedians()
    typical = ChipMedians(usual.t1 / noise, usual.t2 / noise, *(noise * error for error in usual[2:]))
    return parse_device(square_chip(side, scatter, seed, typical, dead).encode(), "made-up", Settings())


def drifted(chip: Device, scatter: float, seed: int, factor: float = 1.0) -> Device:
    """Return the chip with its idle, readout and coupler errors scattered lognormally, and times `factor`."""
    generator = np.random.default_rng([seed, 7])

    def moved(error: float) -> float:
        return float(error * factor * generator.lognormal(0, scatter))

    return replace(
        chip,
        rates={q: (relaxation := moved(px), relaxation, moved(pz)) for q, (px, _, pz) in chip.rates.items()},
        errors={
            q: replace(own, readout=own.readout and moved(own.readout)) for q, own in chip.errors.items()
        },
        couplers={pair: error and moved(error) for pair, error in (chip.couplers or {}).items()},
    )


@contextmanager
def _remembered(module: str, name: str, key: Callable[..., Hashable]) -> Iterator[dict[Hashable, Any]]:
    """Cache a module's function by `key` inside a `with` block, and yield the cache."""
    home = import_module(f"chameleon_cli.{module}")
    function = getattr(home, name)
    results: dict[Hashable, Any] = {}

    def cached(*arguments: Any, **keywords: Any) -> Any:
        if (own := key(*arguments, **keywords)) not in results:
            results[own] = function(*arguments, **keywords)
        return results[own]

    with patch.object(home, name, cached):
        yield results


def _values_of(*groups: str) -> str:
    return repr([each.value for each in CONSTANTS if each.group in groups])


@contextmanager
def unchanged_work_shared() -> Iterator[None]:
    """Cache the slow steps inside a `with` block. A key holds each varied constant that its step reads."""
    with (
        _remembered("simulation.collection.collector", "run_shots", lambda task, *span: (task.key, span)),
        _remembered(
            "compiler.placement.adapted_patches", "_pruned_code", lambda operators, *rest: (*operators, *rest)
        ),
        _remembered(
            "compiler.plan",
            "adapted_patches",
            lambda chip, side, _, drops_harmful: (chip.digest, side, drops_harmful, _values_of("adapting")),
        ),
    ):
        yield


def _program_of(frame: Frame) -> Hashable:
    pieces = frame.adaptation and frame.adaptation.pieces
    return pieces, tuple(frame.placement.qubit_ids), frame.options.reset, frame.all_gates.tobytes()


class _Simulator:
    """Measures frames on one true chip, each distinct frame once, on shots of its own."""

    def __init__(self, chip: Device, failures: int) -> None:
        self._chip = chip
        self._failures = failures
        self._verdicts: dict[Hashable, Verdict] = {}

    def verdict(self, frame: Frame) -> Verdict:
        """Return the frame's program as the decision, and its worse class's log hazard as the loss."""
        if (key := _program_of(frame)) not in self._verdicts:
            trial = Trial.of(frame_on_device(frame, self._chip), rounds=ROUNDS)
            decoder = DecoderChoice.for_experiment(trial.experiment, None)
            seed = _FIRST_FRESH_SEED + len(self._verdicts)
            tasks = measuring_tasks(trial.experiment, decoder, trial.policies, seed=seed, stream=FORECASTING)
            pilots = [run_shots(task, 0, _PILOT_SHOTS) for task in tasks]
            most = max(1, *(each.errors[0] for each in pilots))
            shots = round(self._failures * min(_PILOT_SHOTS / most, _MAX_SHOTS_PER_FAILURE))
            counts = [run_shots(task, _PILOT_SHOTS, _PILOT_SHOTS + shots) for task in tasks]
            failures = max(each.errors[0] for each in counts)
            hazard, variance = hazard_per_round(failures, shots, RateUnit.of_shot(ROUNDS, 1))
            self._verdicts[key] = Verdict(key, math.log(hazard), variance)
        return self._verdicts[key]


def compiling(failures: int, chip: dict[str, Any], options: dict[str, Any]) -> Decide:
    """Compile for a made-up chip. The decision includes the advice of a smaller patch, and `is_rate`."""
    device = made_up_chip(**chip)
    simulator = _Simulator(device, failures)
    plan: Any = import_module("chameleon_cli.compiler.plan")
    by_shapes: dict[Hashable, Verdict] = {}

    def compiled() -> Verdict:
        frame = compile(Calibration(device), workers=1, **options)
        verdict = simulator.verdict(frame)
        is_advised = any("smaller intact patch" in each for each in frame.warnings)
        is_rate = (frame.to_dict().get("estimate") or {}).get("is_rate")
        return verdict._replace(decision=(verdict.decision, is_advised, is_rate))

    def decide(constant: Constant | None) -> Verdict:
        if (constant and constant.group != "adapting") or not options["code"].startswith("surface:"):
            return compiled()
        # Adapting only lists the shapes, so the same list gives the same frame.
        side = int(options["code"].removeprefix("surface:"))
        found = plan.adapted_patches(device, side, no_progress, drops_harmful=bool(options.get("adapt")))
        shapes = tuple((each.circuits.adaptation.pieces, each.qubits.tobytes()) for each in found)
        if shapes not in by_shapes:
            by_shapes[shapes] = compiled()
        return by_shapes[shapes]

    return decide


def recompiling(failures: int, chip: dict[str, Any], seed: int, drift: float) -> Decide:
    """Recompile a deployed frame, after the chip has drifted and been calibrated with errors of 10%.

    A change is needless if it gains nothing on the true chip. One is missed if the frame is kept, though a
    fresh frame would gain `--min-gain`, with two standard errors to spare.
    """
    yesterday = made_up_chip(**chip)
    truth = drifted(yesterday, drift, seed)
    tonight = Calibration(drifted(truth, 0.1, seed + 100))
    simulator = _Simulator(truth, failures)
    deployed = compile(Calibration(yesterday), code="surface:3", workers=1)
    old, fresh = map(simulator.verdict, (deployed, compile(tonight, code="surface:3", workers=1)))
    assert old.loss is not None and fresh.loss is not None
    old_loss = old.loss
    sure_gain = old_loss - fresh.loss - 2 * math.sqrt(old.variance + fresh.variance)

    def decide(_: Constant | None) -> Verdict:
        new = simulator.verdict(compile(tonight, code="surface:3", previous=deployed, workers=1))
        assert new.loss is not None
        is_kept = new.decision == old.decision
        return new._replace(
            needless=int(not is_kept and new.loss >= old_loss),
            missed=int(is_kept and sure_gain > DEFAULT_MIN_GAIN),
        )

    return decide


def reporting(_: int, nights: int) -> Decide:
    """Run the nightly job on calibrations with errors of 20%. Every fourth night is 1.4 times as noisy."""
    chip = made_up_chip(5, 0)
    is_bad = [night % 4 == 3 for night in range(nights)]

    def decide(_: Constant | None) -> Verdict:
        with tempfile.TemporaryDirectory() as state:
            options: dict[str, Any] = {
                "code": "surface:3",
                "min_gain": 0.9,
                "check_shots": 2000,
                "workers": 1,
            }
            alarms = [
                "much worse"
                in nightly(
                    Calibration(drifted(chip, 0.2, night, 1.4 if bad else 1)), state=state, **options
                ).reason
                for night, bad in enumerate(is_bad)
            ]
        pairs = list(zip(alarms, is_bad, strict=True))
        return Verdict(alarms, needless=pairs.count((True, False)), missed=pairs.count((False, True)))

    return decide


def degrading(_: int, nights: int) -> Decide:
    """Compare two calibrations with errors of 30%. In the second, one qubit idles five times worse."""
    pairs = []
    chip = made_up_chip(5, 0)
    for night in range(nights):
        after = drifted(chip, 0.3, 2 * night + 1)
        qubit = list(chip.rates)[night % len(chip.rates)]
        px, py, pz = after.rates[qubit]
        after = replace(after, rates={**after.rates, qubit: (5 * px, 5 * py, 5 * pz)})
        pairs.append((KnownChip.from_calibration(drifted(chip, 0.3, 2 * night)), after, frozenset([qubit])))

    def decide(_: Constant | None) -> Verdict:
        found = [(set(known.with_calibration(after, "1").degraded), part) for known, after, part in pairs]
        return Verdict(
            found,
            needless=sum(bool(parts - {part}) for parts, part in found),
            missed=sum(part not in parts for parts, part in found),
        )

    return decide


def _parameters_of(chip: Device, like: Device) -> np.ndarray:
    readouts = [chip.errors[qubit].readout for qubit in like.rates]
    couplers = [(chip.couplers or {})[pair] for pair in like.couplers or ()]
    return np.concatenate([chip.rates_of(list(like.rates)).ravel(), np.array([*readouts, *couplers], float)])


def learning(_: int, seed: int, fault: str, side: int = 3) -> Decide:
    """Fit a chip whose calibration is off by 30% in each part, and twofold in T2.

    The loss is the distance from the true idle, readout and coupler errors. `fault` is "", "hot" or "leaks".
    """
    listed = made_up_chip(2 * side - 1, seed)
    truth = with_t2_scaled(drifted(listed, 0.3, seed), 2 if seed % 2 else 0.5)
    frame = compile(Calibration(listed), code=f"surface:{side}", workers=1)
    samplers: dict[str, Callable[..., np.ndarray]] = {
        "": lambda circuit, shots, seed: circuit.compile_sampler(seed=seed).sample(shots),
        "hot": with_hot_shots,
        "leaks": with_leaks,
    }
    circuits = [
        to_stim(frame_on_device(frame, truth), basis=each, noise="device", rounds=ROUNDS) for each in "xz"
    ]
    bits = [samplers[fault](each, LEARNING_SHOTS, 2 * seed + at) for at, each in enumerate(circuits)]
    with patch.object(import_module("chameleon_cli.api.learn"), "fit_chip", wraps=fit_chip) as spy:
        learn(frame, measurements=bits, rounds=ROUNDS)
    prior, counts = spy.call_args.args
    true_parameters = _parameters_of(truth, truth)
    fitting: Any = import_module("chameleon_cli.learning.chip_fit")
    usual_leakage = fitting.fit_leakage(counts)

    def decide(constant: Constant | None) -> Verdict:
        is_gathered = constant is None or constant.module == "learning.detector_sets"
        own = [count_run(each.run, prior, no_progress) for each in counts] if is_gathered else counts
        if constant is None or is_gathered or constant.group == "leakage":
            fit, chip = fit_chip(prior, own)
        else:
            with patch.object(fitting, "fit_leakage", return_value=usual_leakage):
                fit, chip = fit_chip(prior, own)
        parameters = _parameters_of(chip, truth)
        decision = np.concatenate([parameters, fit.errors, fit.is_seen])
        return Verdict(decision, math.log(np.linalg.norm(parameters - true_parameters)))

    return decide

"""Estimating the fraction of logical failures that repairing each part of a chip would avoid.

A *repair* makes one part of the error budget as good as the chip's median. `with_savings` estimates every
repair to first order, scores the most promising ones in full, and simulates the very best.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.noise.parameters import IDLE
from chameleon_cli.codes.css import CLASSES
from chameleon_cli.compiler.correction import hazard_per_round
from chameleon_cli.compiler.placement.patches import ChipMap
from chameleon_cli.compiler.score.budget import Budget, parts_of
from chameleon_cli.compiler.score.circuit_scorer import PlacedCircuit
from chameleon_cli.compiler.search.frame_search import FrameSearch
from chameleon_cli.compiler.target import Target
from chameleon_cli.frames.contents import Placement
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.sections import LONG_MEMORY_ROUNDS
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_tasks
from chameleon_cli.simulation.collection.pools import open_pool
from chameleon_cli.simulation.collection.task import CORRECTING
from chameleon_cli.simulation.decoders.choice import DecoderChoice
from chameleon_cli.support.folders import usable_cores
from chameleon_cli.support.rates import FEWEST_ROUNDS, LogicalRate

_RECOMPUTED_PARTS = 12
"""Only this many of the most promising repairs get a new score and a new frame. The other savings are small,
and are estimated to first order."""
_MAX_SLOTS_TO_CHOOSE_AGAIN = 150
"""A larger patch keeps its frame after a repair: a descent would take seconds, and one repair hardly changes
the best frame."""
_SIMULATED_REPAIRS = 3
_MIN_SAVING_TO_SIMULATE = 0.06
"""The score can be off twofold for a very bad part, such as a readout that errs one time in five. So this
many of the best repairs are simulated too, if they save enough for a short simulation to measure."""
_MAX_SIMULATED_FAILURES = 20_000
_MAX_SIMULATED_MICROSECONDS = 1.5e6
"""The simulation of one class of one repair stops at this many failures, or this much decoding time."""
_MAX_SIMULATED_LOCATIONS = 2_000
"""A circuit with more qubits times rounds would give too few failures in that time, and is not simulated."""
_RELATIVE_ERROR_OF_SCORE = 0.5
"""The uncertainty of a scored saving, when it is averaged with a simulated one."""


def _median_strengths(target: Target, placement: Placement) -> np.ndarray:
    """Return, for each noise parameter of a placement, the median of its kind over the whole chip."""
    device: Device = target.device
    couplers = target.circuits.physical_couplers(placement)
    working = [
        (min(pair), max(pair))
        for pair, error in (device.couplers or {}).items()
        if error is not None and pair <= device.rates.keys()
    ]
    chip = ChipMap(device, tuple(device.rates), working or couplers)
    of_qubits, of_couplers = target.strengths_on(chip)
    medians = np.median(of_qubits, axis=1)
    # The medians of three axes need not add up to a median qubit's total.
    medians[IDLE] *= np.median(of_qubits[IDLE].sum(axis=0)) / (medians[IDLE].sum() or 1.0)
    of_each_qubit = np.repeat(medians, len(placement.qubit_ids))
    return np.r_[of_each_qubit, [np.median(of_couplers)] * len(couplers) if couplers else []]


def _resets_driven_by_readout(
    placed: PlacedCircuit, names: list[tuple[str, str]], part_of: np.ndarray
) -> dict[int, int]:
    """Return a map from readout parts to the reset parts that are repaired along with them.

    A reset that is a readout and a conditional flip has the readout's error, and cannot be repaired alone.
    """
    strengths = np.bincount(part_of, placed.strengths)
    numbers = {name: number for number, name in enumerate(names)}
    pairs = (
        (number, numbers[qubit, "reset"]) for (qubit, kind), number in numbers.items() if kind == "readout"
    )
    return {readout: reset for readout, reset in pairs if strengths[readout] == strengths[reset]}


def _simulated_hazards(
    target: Target, placement: Placement, cases: Sequence[tuple[np.ndarray, np.ndarray]], scored_hazard: float
) -> list[tuple[float, float]]:
    """Return, for each of `cases`, the objective's simulated hazard per round and its logarithm's variance.

    The list is empty if the memory is too slow to simulate here, or fails too rarely or nearly at random.

    Args:
        cases: Pairs of the noise parameters' strengths and a frame.
        scored_hazard: The expected hazard per round, which sets a length that does not saturate.
    """
    memory = target.experiment.placed(target.device, placement)
    if not target.circuits.has_fixed_length:
        longest = LogicalRate.from_hazard(scored_hazard, target.round_unit).max_unsaturated_rounds()
        memory = memory.with_rounds(
            max(min(target.options.rounds or LONG_MEMORY_ROUNDS, longest), FEWEST_ROUNDS)
        )
    if not memory.chip or len(target.circuits.qubits) * memory.noise.rounds > _MAX_SIMULATED_LOCATIONS:
        return []
    decoder = DecoderChoice.for_experiment(memory)
    if decoder.is_slow:
        return []
    decoder.load_kernels()
    kinds = [kind for kind in target.options.objective.classes if kind in memory.classes]
    jobs = [
        Job(
            task=task,
            max_shots=math.ceil(_MAX_SIMULATED_MICROSECONDS / task.microseconds_per_shot()),
            max_errors=_MAX_SIMULATED_FAILURES,
        )
        for strengths, gates in cases
        for task in measuring_tasks(
            memory.with_strengths(strengths),
            decoder,
            {"frame": memory.inserted_gates(gates)},
            seed=0,
            stream=CORRECTING,
        )
        if task.memory.kind in kinds
    ]
    with open_pool(min(usable_cores(), len(jobs))) as pool:
        counts = iter(collect(jobs, pool, None, target.progress, "simulating the best repairs"))
    results = []
    for _ in cases:
        by_class = {kind: next(counts) for kind in kinds}
        worst = max(by_class.values(), key=lambda count: count.errors[0] / count.shots)
        if (
            not worst.errors[0]
            or LogicalRate.from_probability(worst.errors[0] / worst.shots, memory.shot_unit).is_saturated
        ):
            return []
        hazards = {
            kind: hazard_per_round(each.errors[0], each.shots, memory.shot_unit)
            for kind, each in by_class.items()
        }
        value = target.options.objective.of(*(hazards.get(kind, (0.0, 0.0))[0] for kind in CLASSES))
        results.append((value, max(hazards.values())[1]))
    return results


def _weighted_savings(scored: np.ndarray, simulated: Sequence[tuple[float, float]]) -> np.ndarray:
    """Return the mean of the scored and the simulated savings, each weighted by its precision.

    `simulated` has a (hazard, variance of its logarithm) for the unrepaired chip, and then for each repair.
    """
    (before, variance_before), *repaired = simulated
    ratios = np.array([hazard for hazard, _ in repaired]) / before
    variances = ratios**2 * (variance_before + np.array([variance for _, variance in repaired]))
    trust_in_score = variances / (variances + (_RELATIVE_ERROR_OF_SCORE * scored) ** 2)
    return np.asarray(trust_in_score * scored + (1 - trust_in_score) * (1 - ratios))


def with_savings(budget: Budget, target: Target, frame: Frame) -> Budget:
    """Return a frame's budget with each part's `saving`.

    Savings are measured from the best frame for the unrepaired chip. If they were measured from an outdated
    frame, every repair would be credited with the gain from compiling again.
    """
    placement, objective = frame.placement, frame.objective
    placed = target.circuit_at(placement)
    gates = target.circuits.code_gates(frame.all_gates)
    names, part_of = parts_of(placed, placement)
    medians = _median_strengths(target, placement)
    is_worse_than_median = np.bincount(part_of, placed.strengths - medians) > 0
    repaired = np.where(is_worse_than_median[part_of], medians, placed.strengths)
    score = target.score_of(placed)
    scores = np.array(placed.scores(gates))
    hazards_now = score.predicted_hazards(gates)
    # If a simulation corrected the frame's score, both `weights * scores` and `factors * hazards_now` are the
    # simulated hazards. Otherwise `weights` and `factors` are 1.
    is_weighted = frame.estimate and frame.estimate.weight_x is not None
    weights = np.array(frame.estimate.weights) if frame.estimate and is_weighted else np.ones(2)
    factors = weights * scores / np.maximum(hazards_now, 1e-300) if is_weighted else weights
    chooses_again = not frame.options.has_no_search and frame.code.n <= _MAX_SLOTS_TO_CHOOSE_AGAIN
    rates = target.circuits.code_rates(target.device.rates_of(placement.data))

    def best_with(strengths: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective's hazard under some strengths, and the frame that gives it."""
        changed = PlacedCircuit(placed.scorer, strengths)
        search = FrameSearch(
            target.scorer, placement, rates, target.options, target.score_of(changed.weighted(weights))
        )
        search.gates = start
        if chooses_again:
            search.polish()
        hazards = (factors * score.predicted_hazards(each, changed) for each in (start, search.gates))
        return min(objective.of(*each) for each in hazards), search.gates

    # Estimate every saving to first order, under the frame as it is.
    score_drops = [placed.savings(gates, one_class, part_of, repaired) for one_class in np.eye(2)]
    hazards_after = [
        factor * hazard * (1 - drop / (class_score or 1.0))
        for factor, hazard, drop, class_score in zip(factors, hazards_now, score_drops, scores, strict=True)
    ]
    savings = 1 - objective.of_arrays(*hazards_after) / (objective.of(*(factors * hazards_now)) or 1.0)

    # Score the most promising repairs in full, each with its own best frame.
    _, best_gates = best_with(placed.strengths, gates)
    hazard_before, _ = best_with(placed.strengths, best_gates)
    # Both classes count in this ranking. A part that burdens only the better class still saves something,
    # once the frame has shifted the balance.
    first_order_drops = weights @ score_drops
    reset_of = _resets_driven_by_readout(placed, names, part_of)
    repaired_cases = {}
    for done, part in enumerate(np.argsort(-first_order_drops)[:_RECOMPUTED_PARTS].tolist()):
        target.progress("trying repairs", done / _RECOMPUTED_PARTS)
        if is_worse_than_median[part] and hazard_before:
            strengths = np.where(
                np.isin(part_of, (part, reset_of.get(part, part))), repaired, placed.strengths
            )
            hazard, own_gates = best_with(strengths, best_gates)
            savings[part] = 1 - hazard / hazard_before
            repaired_cases[part] = strengths, own_gates

    # Simulate the best repairs. A reset that a readout drives is left out, as it cannot be repaired alone.
    repairable = repaired_cases.keys() - reset_of.values()
    best_parts = sorted(repairable, key=lambda part: (-savings[part], part))[:_SIMULATED_REPAIRS]
    if to_simulate := [part for part in best_parts if savings[part] > _MIN_SAVING_TO_SIMULATE]:
        cases = [(placed.strengths, best_gates), *(repaired_cases[part] for part in to_simulate)]
        if hazards := _simulated_hazards(target, placement, cases, float(max(factors * hazards_now))):
            savings[to_simulate] = _weighted_savings(savings[to_simulate], hazards)

    savings[list(reset_of.values())] = 0
    by_name = dict(
        zip(names, (savings.clip(0, 1) * is_worse_than_median * (hazard_before > 0)).tolist(), strict=True)
    )
    parts = [replace(part, saving=by_name[part.id, part.kind]) for part in budget.parts]
    return replace(budget, parts=parts, repairs_change_frame=chooses_again)

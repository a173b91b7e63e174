"""The `splitting` study: checking the rare-event estimator against exact enumeration and against counting."""

import itertools
import math
from dataclasses import replace

import numpy as np

from chameleon_cli.bench.averages import Estimate, estimate_columns
from chameleon_cli.bench.cells import Scope, method_recipes
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Row, StudyResult, study
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.loader import load_code
from chameleon_cli.simulation.collection.collector import Job, measuring_tasks
from chameleon_cli.simulation.collection.task import Task
from chameleon_cli.simulation.collection.worker import prepared_task
from chameleon_cli.simulation.splitting import estimate_by_splitting

_ENUMERATED = (
    ("surface:5", "capacity", 1e-4),
    ("color:5", "phenomenological", 6e-6),
    ("bb18", "capacity", 2e-6),
)
"""(code, noise model, p), with p so low that nearly all failures have few enough faults to enumerate."""
_COUNTED = (
    ("surface:5", "phenomenological", 0.002),
    ("color:5", "phenomenological", 0.001),
    ("bb18", "phenomenological", 4e-4),
)
"""The same, with p high enough for failures to be counted."""
_MAX_FAULT_SETS = 3_000_000
"""The most sets of one size that are decoded. More would tighten the reference, but take time and memory."""


def _task(scope: Scope, code: CssCode, model: str, rate: float) -> Task:
    """Return the task of the undeformed code's class x, on the scope's first map."""
    cell = scope.cell(
        code,
        scope.fields(["willow"])[0],
        scope.seeds(1)[0],
        method_recipes(),
        rate=rate,
        model=model,
        decoder="bposd-fast",
    )
    policies = {"css": np.zeros(code.n, int)}
    return measuring_tasks(cell.experiment, cell.decoder, policies, seed=cell.seed)[0]


def _enumerated(task: Task) -> Estimate:
    """Return the failure rate from decoding every set of faults, up to the largest size that can be listed.

    A set has at most one fault at each location. The top of the interval assumes that all larger sets fail.
    """
    prepared = prepared_task(task)
    mechanisms = prepared.error_model.mechanisms
    (judge,) = prepared.judges.values()
    relevant = np.flatnonzero(judge.framed.column_of >= 0)
    probabilities = mechanisms.probabilities(task.policies["css"])[relevant]
    quiet = 1 - np.bincount(mechanisms.sites[relevant], probabilities)
    odds = probabilities / quiet[mechanisms.sites[relevant]]
    total = 0.0
    size = 1
    while size <= len(relevant) and math.comb(len(relevant), size) <= _MAX_FAULT_SETS:
        sets = np.array(list(itertools.combinations(range(len(relevant)), size)))
        sets = sets[(np.diff(mechanisms.sites[relevant][sets]) > 0).all(axis=1)]
        events = np.c_[np.arange(len(sets)).repeat(size), relevant[sets].ravel()].astype(np.int32)
        total += (
            odds[sets[judge.failures(events, len(sets), classify=False)[0]]].prod(axis=1).sum() * quiet.prod()
        )
        size += 1
    return Estimate(
        float(total), float(total), float(total + probabilities.sum() ** size / math.factorial(size))
    )


def _ratio(found: Estimate, reference: Estimate) -> Estimate:
    """Return the ratio of two independent estimates, with the uncertainty of both."""
    ratio = found.value / reference.value
    down = math.hypot(math.log(found.value / found.low), math.log(reference.high / reference.value))
    up = math.hypot(math.log(found.high / found.value), math.log(reference.value / reference.low))
    return Estimate(ratio, ratio * math.exp(-down), ratio * math.exp(up))


def _row(
    context: StudyContext, task: Task, method: str, truth: Estimate, seeds: int, precision: float
) -> Row:
    """Estimate a task's rate by splitting with several seeds, and return how it compares with `truth`."""
    tasks = [replace(task, seed=task.seed + seed) for seed in range(seeds)]
    found = [
        each["css"]
        for each in estimate_by_splitting(tasks, context.pool, context.progress, precision=precision)
    ]
    estimates = [
        Estimate(each.ler, each.low, each.high) for each in found if each.ler and each.low and each.high
    ]
    covering = sum(each.low <= truth.high and truth.low <= each.high for each in estimates)
    first = estimates[0] if estimates else None
    return {
        "code": task.memory.code.name,
        "noise": task.memory.noise.model,
        "decoder": task.decoder.name,
        "reference": method,
        **estimate_columns("its rate", truth),
        **estimate_columns("by splitting", first),
        **estimate_columns("ratio", _ratio(first, truth) if first and truth.value else None),
        "seeds": seeds,
        "converged": len(estimates),
        "covering": covering,
    }


@study("splitting", "The rare-event estimator (splitting) against enumeration and counting")
def splitting(context: StudyContext, results: list[Measured]) -> StudyResult:
    """Summarise the comparisons with enumeration, and then those with counting."""
    scope = context.scope
    summary = []
    scale = scope.preset.chip_scale * scope.scale
    enumerated = list(_ENUMERATED)
    counted = list(_COUNTED)
    if scope.only_codes or scope.preset.is_smoke:
        names = scope.only_codes or ["surface:3"]
        enumerated, counted = ([(name, "capacity", rate) for name in names] for rate in (1e-5, 0.003))
    for index, (name, model, rate) in enumerate(enumerated):
        task = _task(scope, load_code(name), model, rate)
        seeds = scope.preset.pick(smoke=2, laptop=25, paper=1000) if index == 0 else 1
        summary.append(_row(context, task, "enumeration", _enumerated(task), seeds, 0.15))
    for name, model, rate in counted:
        task = _task(scope, load_code(name), model, rate)
        job = Job(task=task, max_shots=round(1e8 * scale), max_errors=max(20, round(150 * scale)))
        ((counts,),) = context.collect([[job]], f"counting failures of {name}")
        truth = Estimate.counted(counts.errors[0], counts.shots)
        summary.append(_row(context, task, "counting", truth, 1, 0.15))
    return StudyResult(
        summary=summary,
        chart=Chart(
            "points", "code", ["ratio"], "rate by splitting / reference rate", panel="reference", level=1
        ),
        notes=[
            "Splitting estimates failure rates that are too low to count. Here it estimates the undeformed "
            "code's class x, where a reference rate ('its rate') is known. 'by splitting' is the first "
            "seed's estimate, and 'covering' counts the seeds whose 95% interval overlaps the reference's."
        ],
    )

"""Whether splitting is right: against enumeration, against counting, and over many seeds."""

import itertools
import math
from dataclasses import replace

import numpy as np

from chameleon_cli.bench.averages import Estimate, columns
from chameleon_cli.bench.cells import Scope, methods
from chameleon_cli.bench.measurements import Measured, StudyContext
from chameleon_cli.bench.study import Chart, Row, StudyResult, study
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.loader import load_code
from chameleon_cli.simulation.collection.collector import Job, measuring_tasks
from chameleon_cli.simulation.collection.task import Task
from chameleon_cli.simulation.collection.worker import prepared
from chameleon_cli.simulation.splitting import split

_ENUMERATED = (
    ("surface:5", "capacity", 1e-4),
    ("color:5", "phenomenological", 6e-6),
    ("bb18", "capacity", 2e-6),
)
_COUNTED = (
    ("surface:5", "phenomenological", 0.002),
    ("color:5", "phenomenological", 0.001),
    ("bb18", "phenomenological", 4e-4),
)
_MOST_SETS = 3_000_000


def _task(scope: Scope, code: CssCode, model: str, rate: float) -> Task:
    cell = scope.cell(
        code,
        scope.fields(["willow"])[0],
        scope.seeds(1)[0],
        methods(),
        rate=rate,
        model=model,
        decoder="bposd-fast",
    )
    policies = {"css": np.zeros(code.n, int)}
    return measuring_tasks(cell.experiment, cell.decoder, policies, seed=cell.seed)[0]


def _enumerated(task: Task) -> Estimate:
    """Decode every set of faults on different sites, up to the largest size that can be listed. The interval
    allows for all the larger sets failing."""
    ready = prepared(task)
    mechanisms = ready.error_model.mechanisms
    (judge,) = ready.judges.values()
    felt = np.flatnonzero(judge.framed.column_of >= 0)
    chances = mechanisms.probabilities(task.policies["css"])[felt]
    quiet = 1 - np.bincount(mechanisms.sites[felt], chances)
    odds = chances / quiet[mechanisms.sites[felt]]
    total = 0.0
    size = 1
    while size <= len(felt) and math.comb(len(felt), size) <= _MOST_SETS:
        sets = np.array(list(itertools.combinations(range(len(felt)), size)))
        sets = sets[(np.diff(mechanisms.sites[felt][sets]) > 0).all(axis=1)]
        events = np.c_[np.arange(len(sets)).repeat(size), felt[sets].ravel()].astype(np.int32)
        total += (
            odds[sets[judge.failures(events, len(sets), classify=False)[0]]].prod(axis=1).sum() * quiet.prod()
        )
        size += 1
    return Estimate(float(total), float(total), float(total + chances.sum() ** size / math.factorial(size)))


def _over(found: Estimate, reference: Estimate) -> Estimate:
    """With the uncertainty of both, which are independent."""
    ratio = found.value / reference.value
    down = math.hypot(math.log(found.value / found.low), math.log(reference.high / reference.value))
    up = math.hypot(math.log(found.high / found.value), math.log(reference.value / reference.low))
    return Estimate(ratio, ratio * math.exp(-down), ratio * math.exp(up))


def _row(
    context: StudyContext, task: Task, method: str, truth: Estimate, seeds: int, precision: float
) -> Row:
    tasks = [replace(task, seed=task.seed + seed) for seed in range(seeds)]
    found = [each["css"] for each in split(tasks, context.pool, context.progress, precision=precision)]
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
        **columns("its rate", truth),
        **columns("by splitting", first),
        **columns("ratio", _over(first, truth) if first and truth.value else None),
        "seeds": seeds,
        "converged": len(estimates),
        "covering": covering,
    }


@study("splitting", "Splitting against exact enumeration and direct sampling")
def splitting(context: StudyContext, results: list[Measured]) -> StudyResult:
    scope = context.scope
    summary = []
    share = scope.preset.chip_share * scope.scale
    enumerated = list(_ENUMERATED)
    counted = list(_COUNTED)
    if scope.only_codes or scope.preset.is_brief:
        names = scope.only_codes or ["surface:3"]
        enumerated, counted = ([(name, "capacity", rate) for name in names] for rate in (1e-5, 0.003))
    for index, (name, model, rate) in enumerate(enumerated):
        task = _task(scope, load_code(name), model, rate)
        seeds = scope.preset.pick(smoke=2, laptop=25, paper=1000) if index == 0 else 1
        summary.append(_row(context, task, "enumeration", _enumerated(task), seeds, 0.15))
    for name, model, rate in counted:
        task = _task(scope, load_code(name), model, rate)
        job = Job(task=task, max_shots=round(1e8 * share), max_errors=max(20, round(150 * share)))
        ((counts,),) = context.collect([[job]], f"counting failures of {name}")
        truth = Estimate.counted(counts.errors[0], counts.shots)
        summary.append(_row(context, task, "counting", truth, 1, 0.15))
    return StudyResult(
        summary=summary,
        chart=Chart("points", "code", ["ratio"], "splitting over the reference", panel="reference", level=1),
        notes=[
            "The undeformed code's class x. The rate by splitting is that of the first seed; 'covering' "
            "counts the seeds whose 95% interval meets the reference."
        ],
    )

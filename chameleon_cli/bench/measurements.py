"""Compiling and measuring cells."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from chameleon_cli.bench.cells import Cell, Scope
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.compiler.choice import choose_gates
from chameleon_cli.compiler.score.idle_scorer import Scorer
from chameleon_cli.frames.fixed_patterns import BASELINES, baseline_gates
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import Pool, run_all
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.simulation.verdicts.verdict import ClassResult
from chameleon_cli.support.progress import Progress

Value = TypeVar("Value")

_FRUGAL_STEPS = 20
_FIRST_STEP = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Measured:
    """A cell, with each policy's gates and the counts of each class. `resolved_events` resolve it."""

    cell: Cell
    gates: dict[str, np.ndarray]
    counts: dict[ErrorClass, Counts]
    resolved_events: int

    @property
    def has_rivals(self) -> bool:
        """Whether it ran the rules that the paper's gains are over."""
        return not self.gates.keys().isdisjoint(("local", "paper-local"))

    def index(self, policy: str) -> int:
        return list(self.gates).index(policy)

    def events(self, policy: str, kind: ErrorClass, type_a: bool = False) -> int:
        counts = self.counts[kind]
        return (counts.type_a if type_a else counts.errors)[self.index(policy)]

    def worse_class(self, policy: str, type_a: bool = False) -> ErrorClass:
        return max(CLASSES, key=lambda kind: self.events(policy, kind, type_a) / self.counts[kind].shots)

    def worst(self, policy: str, type_a: bool = False) -> float:
        kind = self.worse_class(policy, type_a)
        return self.events(policy, kind, type_a) / self.counts[kind].shots

    def fewest_events(self, type_a: bool = False, kind: ErrorClass | None = None) -> int:
        """Of any policy, in its worse class or in `kind`."""
        return min(
            self.events(policy, kind or self.worse_class(policy, type_a), type_a) for policy in self.gates
        )

    def is_resolved(self, type_a: bool = False, kind: ErrorClass | None = None) -> bool:
        return self.fewest_events(type_a, kind) >= self.resolved_events

    def led_by(self, policy: str) -> "Measured":
        """With another policy as ours. Only the first has its shared failures counted, so none are assumed,
        which widens the intervals."""
        if self.index(policy) == 0:
            return self
        order = sorted(range(len(self.gates)), key=lambda index: index != self.index(policy))
        none = (0,) * len(order)
        return replace(
            self,
            gates={policy: self.gates[policy], **self.gates},
            counts={
                kind: replace(
                    counts,
                    errors=tuple(counts.errors[i] for i in order),
                    type_a=tuple(counts.type_a[i] for i in order),
                    undecided=tuple(counts.undecided[i] for i in order),
                    shared=none,
                    shared_type_a=none,
                )
                for kind, counts in self.counts.items()
            },
        )

    def rows(self) -> Iterable[dict[str, Any]]:
        """Tidy: one for each policy and class."""
        for index, policy in enumerate(self.gates):
            for kind, counts in self.counts.items():
                result = asdict(ClassResult.from_counts(counts, index, self.cell.experiment.shot_unit))
                yield {
                    **self.cell.keys,
                    "noise": self.cell.noise.model,
                    "decoder": self.cell.decoder.name,
                    "type_a_rule": self.cell.type_a,
                    "policy": policy,
                    "class": kind,
                    **{key: result[key] for key in ("shots", "errors", "ler", "low", "high")},
                    **{f"type_a_{key}": value for key, value in result["type_a"].items()},
                    "resolved": self.is_resolved(),
                    "type_a_resolved": self.is_resolved(type_a=True),
                }


def compile_gates(code: CssCode, rates: np.ndarray, recipes: dict[str, Options]) -> dict[str, np.ndarray]:
    scorer = Scorer.from_code(code)
    return {
        name: baseline_gates(how.method, code, rates)
        if how.method in BASELINES
        else choose_gates(scorer, rates, how).gates
        for name, how in recipes.items()
    }


@dataclass(frozen=True, kw_only=True)
class StudyContext:
    """What a running study works with: its scope, its workers, its file of counts and its progress bar."""

    scope: Scope
    pool: Pool
    store: CountStore
    progress: Progress

    def map(
        self, function: Callable[..., Value], arguments: Sequence[tuple[Any, ...]], activity: str
    ) -> list[Value]:
        return run_all(self.pool, function, arguments, self.progress, activity)

    def collect(self, groups: Sequence[Sequence[Job]], activity: str) -> list[list[Counts]]:
        counts = iter(
            collect(
                [job for group in groups for job in group], self.pool, self.store, self.progress, activity
            )
        )
        return [[next(counts) for _ in group] for group in groups]

    def measure(self, cells: Sequence[Cell]) -> list[Measured]:
        frames = self._frames(cells)
        jobs = [
            measuring_jobs(
                cell.experiment,
                cell.decoder,
                gates,
                seed=cell.seed,
                max_shots=cell.max_shots,
                type_a=cell.type_a,
                max_errors=max(cell.events, cell.stops_at or 0),
                counts_type_a=cell.counts_type_a,
                labels=cell.keys,
            )
            for cell, gates in zip(cells, frames, strict=True)
        ]
        in_full = iter(
            self.collect(
                [own for cell, own in zip(cells, jobs, strict=True) if not cell.stops_at], "sampling"
            )
        )
        return [
            self._until_resolved(cell, gates, own)
            if cell.stops_at
            else self._measured(cell, gates, next(in_full))
            for cell, gates, own in zip(cells, frames, jobs, strict=True)
        ]

    def _measured(self, cell: Cell, gates: dict[str, np.ndarray], counts: Sequence[Counts]) -> Measured:
        by_class = dict(zip(CLASSES, counts, strict=True))
        return Measured(
            cell=cell, gates=gates, counts=by_class, resolved_events=self.scope.preset.resolved_events
        )

    def _until_resolved(self, cell: Cell, gates: dict[str, np.ndarray], jobs: Sequence[Job]) -> Measured:
        """Both classes advance together by fixed steps, so a resumed run stops where a whole one does."""
        step = math.ceil(cell.max_shots / _FRUGAL_STEPS)
        shots = step * max(
            _FIRST_STEP, *(math.ceil(self.store.counts(job.task).shots / step) for job in jobs)
        )
        activity = f"resolving {cell.code.name} on {cell.field}, map {cell.seed}"
        done = 0.0
        while True:
            self.progress(activity, done)
            so_far = [replace(job, max_shots=min(shots, cell.max_shots)) for job in jobs]
            result = self._measured(cell, gates, collect(so_far, self.pool, self.store))
            done = result.fewest_events(cell.counts_type_a) / (cell.stops_at or 1)
            if done >= 1 or shots >= cell.max_shots:
                return result
            shots += step

    def _frames(self, cells: Sequence[Cell]) -> list[dict[str, np.ndarray]]:
        tasks = [
            (
                cell.code,
                cell.rates,
                {
                    name: how
                    for name, how in cell.policies.items()
                    if isinstance(how, Options) and how.method != "cdsc"
                },
            )
            for cell in cells
        ]
        frames = self.map(compile_gates, tasks, "compiling frames")
        searches = [
            (random_search(cell), cell, gates)
            for cell, gates in zip(cells, frames, strict=True)
            if "cdsc" in cell.policies
        ]
        jobs = [search.jobs(selection_shots(self.scope, cell)) for search, cell, _ in searches]
        for (search, _, gates), counts in zip(
            searches, self.collect(jobs, "choosing CDSC frames"), strict=True
        ):
            gates["cdsc"] = search.winner(counts)
        return [
            {name: how if isinstance(how, np.ndarray) else gates[name] for name, how in cell.policies.items()}
            for cell, gates in zip(cells, frames, strict=True)
        ]


def random_search(cell: Cell) -> RandomSearch:
    return RandomSearch(experiment=cell.experiment, decoder=cell.decoder, seed=cell.seed)


def selection_shots(scope: Scope, cell: Cell) -> int:
    """A row that runs long to settle a small gain does not need CDSC to choose any better."""
    shots = min(cell.max_shots, scope.preset.shots_for(cell.code) * scope.scale)
    return max(8, round(shots * scope.preset.selection_share))


def timed(function: Callable[[], Value]) -> tuple[float, Value]:
    started = time.perf_counter()
    value = function()
    return time.perf_counter() - started, value

"""Measuring cells: `StudyContext.measure` compiles each policy's frame, samples, and returns `Measured`s."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from chameleon_cli.bench.cells import Cell, Scope
from chameleon_cli.codes.css import CLASSES, CssCode, ErrorClass
from chameleon_cli.compiler.choice import choose_gates
from chameleon_cli.compiler.score.idle_scorer import IdleScorer
from chameleon_cli.frames.fixed_patterns import CIRCUIT_FREE_PATTERNS, fixed_pattern_gates
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.cdsc import RandomSearch
from chameleon_cli.simulation.collection.collector import Job, collect, measuring_jobs
from chameleon_cli.simulation.collection.pools import Pool, run_all
from chameleon_cli.simulation.collection.store import CountStore
from chameleon_cli.simulation.collection.task import Counts
from chameleon_cli.simulation.verdicts.verdict import ClassResult
from chameleon_cli.support.progress import Progress

Value = TypeVar("Value")

_SAMPLING_STEPS = 20
"""A cell with `stops_at` takes its shots in this many steps. More would overshoot less, but pause more."""
_STEPS_BEFORE_FIRST_CHECK = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Measured:
    """A cell after sampling. Wherever `type_a` is an argument, it means that only Type-A failures count.

    Attributes:
        gates: Each policy's frame, in the order of the policies in `counts`.
        counts: The shots and failures of each class.
        resolved_events: The failures that every policy needs before the cell counts as resolved.
    """

    cell: Cell
    gates: dict[str, np.ndarray]
    counts: dict[ErrorClass, Counts]
    resolved_events: int

    @property
    def has_rivals(self) -> bool:
        """Whether the cell ran the fixed patterns that the paper's advantages are over."""
        return not self.gates.keys().isdisjoint(("local", "paper-local"))

    def index(self, policy: str) -> int:
        """Return a policy's position in the tuples of `counts`."""
        return list(self.gates).index(policy)

    def events(self, policy: str, kind: ErrorClass, type_a: bool = False) -> int:
        """Return the number of a policy's failures in one class."""
        counts = self.counts[kind]
        return (counts.type_a if type_a else counts.errors)[self.index(policy)]

    def worse_class(self, policy: str, type_a: bool = False) -> ErrorClass:
        """Return the class in which a policy fails more often per shot."""
        return max(CLASSES, key=lambda kind: self.events(policy, kind, type_a) / self.counts[kind].shots)

    def worst_rate(self, policy: str, type_a: bool = False) -> float:
        """Return a policy's failures per shot in its worse class."""
        kind = self.worse_class(policy, type_a)
        return self.events(policy, kind, type_a) / self.counts[kind].shots

    def min_events(self, type_a: bool = False, kind: ErrorClass | None = None) -> int:
        """Return the smallest count of failures of any policy, in class `kind` or else in its worse class."""
        return min(
            self.events(policy, kind or self.worse_class(policy, type_a), type_a) for policy in self.gates
        )

    def is_resolved(self, type_a: bool = False, kind: ErrorClass | None = None) -> bool:
        """Return whether every policy has enough failures for the cell to enter an average."""
        return self.min_events(type_a, kind) >= self.resolved_events

    def with_first_policy(self, policy: str) -> "Measured":
        """Return the same result with `policy` first, so that it is the one compared with the rest.

        Failures that two policies share were counted only for the original first policy. They are taken to be
        zero for the new one, which widens the intervals.
        """
        if self.index(policy) == 0:
            return self
        order = sorted(range(len(self.gates)), key=lambda index: index != self.index(policy))
        zeros = (0,) * len(order)
        return replace(
            self,
            gates={policy: self.gates[policy], **self.gates},
            counts={
                kind: replace(
                    counts,
                    errors=tuple(counts.errors[i] for i in order),
                    type_a=tuple(counts.type_a[i] for i in order),
                    undecided=tuple(counts.undecided[i] for i in order),
                    shared=zeros,
                    shared_type_a=zeros,
                )
                for kind, counts in self.counts.items()
            },
        )

    def rows(self) -> Iterable[dict[str, Any]]:
        """Yield a row of NAME.csv for each policy and class."""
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
    """Return each recipe's frame, of shape (n,), chosen on the idle-only score for rates of shape (n, 3)."""
    scorer = IdleScorer.from_code(code)
    return {
        name: fixed_pattern_gates(recipe.method, code, rates)
        if recipe.method in CIRCUIT_FREE_PATTERNS
        else choose_gates(scorer, rates, recipe).gates
        for name, recipe in recipes.items()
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
        """Return `function(*each)` for each tuple of arguments, computed on the workers."""
        return run_all(self.pool, function, arguments, self.progress, activity)

    def collect(self, groups: Sequence[Sequence[Job]], activity: str) -> list[list[Counts]]:
        """Run all the groups of jobs at once, resuming from saved counts, and return counts grouped alike."""
        counts = iter(
            collect(
                [job for group in groups for job in group], self.pool, self.store, self.progress, activity
            )
        )
        return [[next(counts) for _ in group] for group in groups]

    def measure(self, cells: Sequence[Cell]) -> list[Measured]:
        """Compile and sample every cell, and return the results in the same order."""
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
        fixed_budget_counts = iter(
            self.collect(
                [cell_jobs for cell, cell_jobs in zip(cells, jobs, strict=True) if not cell.stops_at],
                "sampling",
            )
        )
        return [
            self._sample_in_steps(cell, gates, cell_jobs)
            if cell.stops_at
            else self._measured(cell, gates, next(fixed_budget_counts))
            for cell, gates, cell_jobs in zip(cells, frames, jobs, strict=True)
        ]

    def _measured(self, cell: Cell, gates: dict[str, np.ndarray], counts: Sequence[Counts]) -> Measured:
        by_class = dict(zip(CLASSES, counts, strict=True))
        return Measured(
            cell=cell, gates=gates, counts=by_class, resolved_events=self.scope.preset.resolved_events
        )

    def _sample_in_steps(self, cell: Cell, gates: dict[str, np.ndarray], jobs: Sequence[Job]) -> Measured:
        """Sample a cell until it has `stops_at` failures, or runs out of shots.

        Both classes advance together by fixed steps, so a resumed run stops where an uninterrupted one does.
        """
        step = math.ceil(cell.max_shots / _SAMPLING_STEPS)
        shots = step * max(
            _STEPS_BEFORE_FIRST_CHECK, *(math.ceil(self.store.counts(job.task).shots / step) for job in jobs)
        )
        activity = f"resolving {cell.code.name} on {cell.field}, map {cell.seed}"
        done = 0.0
        while True:
            self.progress(activity, done)
            so_far = [replace(job, max_shots=min(shots, cell.max_shots)) for job in jobs]
            result = self._measured(cell, gates, collect(so_far, self.pool, self.store))
            done = result.min_events(cell.counts_type_a) / (cell.stops_at or 1)
            if done >= 1 or shots >= cell.max_shots:
                return result
            shots += step

    def _frames(self, cells: Sequence[Cell]) -> list[dict[str, np.ndarray]]:
        """Return the gates of each policy of each cell. Only CDSC's take sampling to find."""
        tasks = [
            (
                cell.code,
                cell.rates,
                {
                    name: recipe
                    for name, recipe in cell.policies.items()
                    if isinstance(recipe, Options) and recipe.method != "cdsc"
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
            {
                name: recipe if isinstance(recipe, np.ndarray) else gates[name]
                for name, recipe in cell.policies.items()
            }
            for cell, gates in zip(cells, frames, strict=True)
        ]


def random_search(cell: Cell) -> RandomSearch:
    """Return the CDSC search for a cell, which simulates random frames and keeps the best."""
    return RandomSearch(experiment=cell.experiment, decoder=cell.decoder, seed=cell.seed)


def selection_shots(scope: Scope, cell: Cell) -> int:
    """Return the shots in each class on which CDSC tries a candidate.

    They are a fraction of the cell's shots, or of the preset's usual shots if those are fewer. A row of the
    main table that runs longer, to resolve a small advantage, does not need CDSC to choose any better.
    """
    shots = min(cell.max_shots, scope.preset.shots_for(cell.code) * scope.scale)
    return max(8, round(shots * scope.preset.selection_fraction))


def timed(function: Callable[[], Value]) -> tuple[float, Value]:
    """Call a function, and return the wall-clock seconds that it took and its result."""
    started = time.perf_counter()
    value = function()
    return time.perf_counter() - started, value

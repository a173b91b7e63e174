"""Cells, which are the units that most studies measure, and the `Scope` that makes them.

A cell is one code on one noise map, with the policies to compare there. A scope is a preset together with
the user's choice of codes, fields and seeds.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from chameleon_cli.bench import published
from chameleon_cli.bench.presets import PAPER_MAPS, Preset, paper_rate
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.calibration.chip.settings import Settings
from chameleon_cli.calibration.loader import load_device
from chameleon_cli.calibration.synthetic import PAPER_FIELDS, is_synthetic, resample, xyz_field
from chameleon_cli.circuits.memory.experiment import MemoryExperiment
from chameleon_cli.circuits.noise.models import Noise
from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.loader import load_code
from chameleon_cli.frames.fixed_patterns import fixed_pattern_gates
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.decoders.choice import DecoderChoice

DEVICES = ("berlin", "miami", "willow")
FIELDS = (*PAPER_FIELDS, "xyz:10")
"""The four fields of the paper's main table."""

PAPER_RIVALS = ("css", "xzzx", "zxxz", "local")
"""The fixed patterns that the paper's advantages are over. Its table lists CDSC too, but not as a rival."""
NO_MARGIN = "cem-no-margin"
"""The paper's search with a margin of 0, so that it takes its six-gate frame whenever that scores lower."""

Recipe = Options | np.ndarray
"""The options with which to compile a policy's frame, or the frame's gates themselves."""


@cache
def paper_device(name: str, *, idle_only: bool = False) -> Device:
    """Return a chip, read as the paper reads it.

    On IBM's chips, the idle window is then the readout alone, and the rates include gate noise unless
    `idle_only` is set.
    """
    device = load_device(name, Settings(), n=0)
    if device.origin not in ("berlin", "miami", "boston", "ibm-csv", "ibm-json"):
        return device
    return load_device(name, Settings(gate_noise=not idle_only, waits_for_reset=False), n=0)


def table_as_map(name: str, n: int) -> np.ndarray | None:
    """Return a field's rates, of shape (n, 3), if the field is itself a map. Otherwise return None.

    That is so for a table with no layout and exactly n rows, one for each of a code's qubits.
    """
    if is_synthetic(name) or (device := paper_device(name)).has_layout or len(device.rates) != n:
        return None
    return np.array(list(device.rates.values()))


def noise_map(name: str, code: CssCode, rate: float, seed: int, *, idle_only: bool = False) -> np.ndarray:
    """Return the map that a seed draws from a field: (px, py, pz) for each data qubit, of shape (n, 3).

    Args:
        name: The field: a shipped chip, a calibration file or xyz:ETA.
        code, seed: The code whose qubits get rates, and the seed of the draw.
        rate: The mean total error rate p to which the draw is scaled.
        idle_only: Whether to leave gate noise out of the rates, as for a circuit whose gates have their own.
    """
    device = (
        xyz_field(name, code.n, rate, seed)
        if is_synthetic(name)
        else resample(paper_device(name, idle_only=idle_only), code.n, rate, seed, len(code.checks))
    )
    return np.array(list(device.rates.values()))


@dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """One code on one noise map, and the policies that a study compares there.

    Attributes:
        field, seed: Where the map was drawn from, and its seed, which also seeds the shots.
        policies: The recipe for each policy. All share their shots, and the first is compared with the rest.
        type_a: The rule that sorts failures into Types A and B, as in `validate --type-a`.
        max_shots: The maximum shots for each class.
        events: A class stops once every policy has this many failures.
        counts_type_a: Whether only Type-A failures count towards `events` and `stops_at`.
        stops_at: If given, both classes stop once every policy has this many failures in its worse class.
        nominal_rate: The p that the map was drawn for, where the map's own mean differs from it.
        labels: Further columns that tell this cell from the study's others.
        departures: The ways in which the cell differs from the paper's experiment, in words.
    """

    experiment: MemoryExperiment
    field: str
    seed: int
    decoder: DecoderChoice
    policies: Mapping[str, Recipe]
    type_a: str
    max_shots: int
    events: int
    counts_type_a: bool
    stops_at: int | None = None
    nominal_rate: float | None = None
    labels: Mapping[str, Any]
    departures: tuple[str, ...]

    @property
    def code(self) -> CssCode:
        return self.experiment.code

    @property
    def rates(self) -> np.ndarray:
        """The map: (px, py, pz) for each data qubit, of shape (n, 3)."""
        return self.experiment.rates

    @property
    def noise(self) -> Noise:
        return self.experiment.noise

    @property
    def rate(self) -> float:
        """The physical error rate p: the nominal one if there is one, or else the map's mean total rate."""
        return self.nominal_rate or float(f"{self.rates.sum(axis=1).mean():.6g}")

    @property
    def keys(self) -> dict[str, Any]:
        """The columns that identify this cell in a table."""
        return {"code": self.code.name, "field": self.field, "map": self.seed, "p": self.rate, **self.labels}


@dataclass(frozen=True, kw_only=True, eq=False)
class Scope:
    """A preset, together with the user's choices of what to run.

    Attributes:
        only_codes, only_fields, only_seeds: If not empty, these replace a study's usual ones.
        scale: A factor on the preset's shots.
        runs: The folder of a real chip's runs, for the real-chip study.
    """

    preset: Preset
    only_codes: tuple[str, ...] = ()
    only_fields: tuple[str, ...] = ()
    only_seeds: tuple[int, ...] = ()
    scale: float = 1.0
    runs: Path | None = None
    _codes: dict[str, CssCode] = field(default_factory=dict, repr=False)

    @property
    def is_narrowed(self) -> bool:
        """Whether the user chose codes or fields."""
        return bool(self.only_codes or self.only_fields)

    def codes(self, usual: Sequence[str]) -> list[CssCode]:
        """Return the user's codes, or else the `usual` ones with the preset's stand-ins."""
        names = self.only_codes or dict.fromkeys(self.preset.stand_ins.get(name, name) for name in usual)
        return [self._codes.get(name) or self._codes.setdefault(name, load_code(name)) for name in names]

    def fields(self, usual: Sequence[str]) -> Sequence[str]:
        """Return the user's fields, or else the `usual` ones."""
        return self.only_fields or usual

    def seeds(self, count: int) -> Sequence[int]:
        """Return the user's seeds, or else the first `count`."""
        return self.only_seeds or range(count)

    def maps(
        self,
        codes: Sequence[str],
        fields: Sequence[str],
        count: int | None = None,
        *,
        max_maps: int = PAPER_MAPS,
    ) -> Iterator[tuple[CssCode, str, int]]:
        """Yield (code, field, seed) for each map to run.

        Args:
            codes, fields: The study's usual ones.
            count: The number of maps of each field. By default it is the preset's.
            max_maps: A limit on the preset's number of maps.
        """
        for code in self.codes(codes):
            for name in self.fields(fields):
                wanted_maps = count or min(
                    max_maps, self.preset.maps_by_code.get(code.name, self.preset.maps)
                )
                for seed in self.seeds(wanted_maps if table_as_map(name, code.n) is None else 1):
                    yield code, name, seed

    def cell(
        self,
        code: CssCode,
        field_name: str,
        seed: int,
        policies: Mapping[str, Recipe],
        *,
        published_rate: float | None = None,
        rate: float | None = None,
        boosted: bool = False,
        rates: np.ndarray | None = None,
        shot_factor: float = 1.0,
        event_factor: int = 1,
        model: str = "phenomenological",
        gate_error: float | None = None,
        decoder: str = "bposd-paper-fast",
        counts_type_a: bool = True,
        labels: Mapping[str, Any] | None = None,
    ) -> Cell:
        """Return the cell of a code on one map of a field, with the preset's budget.

        Args:
            code, field_name, seed, policies, labels: As in `Cell`.
            published_rate: The p of the paper's experiment, if it is not that of the main table.
            rate: The p to run at. By default it is the paper's, unless the preset raises it.
            boosted: Whether the preset's `boost` applies to that default.
            rates: A map to use as it is, of shape (n, 3), instead of drawing one.
            shot_factor: A factor on the preset's shots. The smoke preset ignores it.
            event_factor: A factor on the preset's failures.
            model, gate_error: The noise model, and the p of SI1000 if the model is "circuit".
            decoder: The decoder for codes that need BP+OSD. Other codes keep their default decoder.
            counts_type_a: As in `Cell`. If it is off, colour codes are also spared the paper's joint rule for
                Type A, which is slow at high p.
        """
        preset = self.preset
        departures = []
        flip = nominal = None
        if rates is None:
            wanted = published_rate or paper_rate(code)
            if (rates := table_as_map(field_name, code.n)) is not None:
                # As in the paper, measurements flip at the nominal p whatever the map's own mean.
                rate = flip = rate or wanted
                rates = rates * (rate / paper_rate(code))
            else:
                rate = rate or preset.rates.get(code.name) or wanted * (preset.boost if boosted else 1)
                rates = noise_map(field_name, code, rate, seed, idle_only=model == "circuit")
                if field_name in PAPER_FIELDS:
                    flip = nominal = rate
            if abs(rate - wanted) > 1e-12:
                departures.append(f"p = {rate:g}, not {wanted:g}")
        flip = flip if model == "phenomenological" else None
        noise = Noise.from_choices(code, rates, model, measure_flip=flip, gate_error=gate_error)
        experiment = MemoryExperiment(code=code, rates=rates, noise=noise)
        choice = DecoderChoice.for_experiment(experiment)
        if choice.traits.algorithm == "bposd":
            choice = DecoderChoice.for_experiment(experiment, decoder)
        return Cell(
            experiment=experiment,
            field=field_name,
            seed=seed,
            nominal_rate=nominal,
            decoder=choice,
            type_a="joint" if counts_type_a and choice.name == "chromobius" else "own",
            events=event_factor * preset.events,
            counts_type_a=counts_type_a,
            policies=policies,
            max_shots=max(
                16, round(preset.shots_for(code) * (1 if preset.is_smoke else shot_factor) * self.scale)
            ),
            labels=labels or {},
            departures=tuple(departures),
        )


def method_recipes(*names: str, seed: int = 0) -> dict[str, Recipe]:
    """Return a recipe for each of these values of `compile --method`, under the method's own name."""
    return {name: Options(method=name, seed=seed) for name in names}


def published_searches(code: CssCode, seed: int) -> dict[str, Recipe]:
    """Return the recipes for the paper's search.

    The paper's rows at p = 0.005 seem to have had no margin, so those codes run with and without a margin.
    """
    searches = method_recipes("cem", seed=seed)
    if paper_rate(code) == 0.005:
        return {NO_MARGIN: Options(method="cem", margin=0, seed=seed), **searches}
    return searches


def with_paper_rivals(cell: Cell) -> Cell:
    """Return the cell with `PAPER_RIVALS` added to its policies.

    On colour codes the authors' fixed patterns put H on other qubits than ours do. Theirs are used there,
    under names such as "paper-xzzx".
    """
    rivals = method_recipes(*PAPER_RIVALS, seed=cell.seed)
    if checkerboard := published.COLOR_CHECKERBOARDS.get(cell.code.name):
        theirs = replace(cell.code, checkerboard=checkerboard)
        rivals = method_recipes("css", seed=cell.seed)
        rivals |= {
            f"paper-{name}": fixed_pattern_gates(name, theirs, cell.rates) for name in PAPER_RIVALS[1:]
        }
    return replace(cell, policies={**cell.policies, **rivals})

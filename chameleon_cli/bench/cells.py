"""A cell: one code on one noise map, and the policies compared there."""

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
from chameleon_cli.frames.fixed_patterns import baseline_gates
from chameleon_cli.frames.options import Options
from chameleon_cli.simulation.decoders.choice import DecoderChoice

DEVICES = ("berlin", "miami", "willow")
FIELDS = (*PAPER_FIELDS, "xyz:10")


PAPER_RIVALS = ("css", "xzzx", "zxxz", "local")
"""The policies that the paper's gains are over. Its tables also list CDSC, but its gains leave that out."""
NO_MARGIN = "cem-no-margin"

Recipe = Options | np.ndarray
"""How to compile a policy's frame, or the frame itself."""


@cache
def paper_device(name: str, *, idle_only: bool = False) -> Device:
    """As the paper reads a chip: on IBM's, qubits wait for the readout alone and rates include gate noise."""
    device = load_device(name, Settings(), n=0)
    if device.origin not in ("berlin", "miami", "boston", "ibm-csv", "ibm-json"):
        return device
    return load_device(name, Settings(gate_noise=not idle_only, waits_for_reset=False), n=0)


def own_map(name: str, n: int) -> np.ndarray | None:
    """A plain table with a row for each of a code's qubits is a map already, and is not drawn from."""
    if is_synthetic(name) or (device := paper_device(name)).has_layout or len(device.rates) != n:
        return None
    return np.array(list(device.rates.values()))


def noise_map(name: str, code: CssCode, rate: float, seed: int, *, idle_only: bool = False) -> np.ndarray:
    device = (
        xyz_field(name, code.n, rate, seed)
        if is_synthetic(name)
        else resample(paper_device(name, idle_only=idle_only), code.n, rate, seed, len(code.checks))
    )
    return np.array(list(device.rates.values()))


@dataclass(frozen=True, kw_only=True, eq=False)
class Cell:
    """One code on one noise map, and the policies that a study compares there. The first policy is ours.

    Attributes:
        events: A class stops once every policy has so many failures, of Type A if it `counts_type_a`.
        stops_at: If given, both classes stop once every policy has so many in its worse class.
        labels: What else sets this cell apart.
        departures: How it differs from the paper's own experiment.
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
        return self.experiment.rates

    @property
    def noise(self) -> Noise:
        return self.experiment.noise

    @property
    def rate(self) -> float:
        return self.nominal_rate or float(f"{self.rates.sum(axis=1).mean():.6g}")

    @property
    def keys(self) -> dict[str, Any]:
        return {"code": self.code.name, "field": self.field, "map": self.seed, "p": self.rate, **self.labels}


@dataclass(frozen=True, kw_only=True, eq=False)
class Scope:
    """A preset as the user narrowed it. `scale` multiplies its shots, and `runs` holds a real chip's."""

    preset: Preset
    only_codes: tuple[str, ...] = ()
    only_fields: tuple[str, ...] = ()
    only_seeds: tuple[int, ...] = ()
    scale: float = 1.0
    runs: Path | None = None
    _codes: dict[str, CssCode] = field(default_factory=dict, repr=False)

    @property
    def is_narrowed(self) -> bool:
        return bool(self.only_codes or self.only_fields)

    def codes(self, usual: Sequence[str]) -> list[CssCode]:
        names = self.only_codes or dict.fromkeys(self.preset.stand_ins.get(name, name) for name in usual)
        return [self._codes.get(name) or self._codes.setdefault(name, load_code(name)) for name in names]

    def fields(self, usual: Sequence[str]) -> Sequence[str]:
        return self.only_fields or usual

    def seeds(self, count: int) -> Sequence[int]:
        return self.only_seeds or range(count)

    def maps(
        self,
        codes: Sequence[str],
        fields: Sequence[str],
        count: int | None = None,
        *,
        at_most: int = PAPER_MAPS,
    ) -> Iterator[tuple[CssCode, str, int]]:
        """`count` maps of each field, or else as many as the preset has."""
        for code in self.codes(codes):
            for name in self.fields(fields):
                most = count or min(at_most, self.preset.maps_of.get(code.name, self.preset.maps))
                for seed in self.seeds(most if own_map(name, code.n) is None else 1):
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
        share: float = 1.0,
        events: int = 1,
        model: str = "phenomenological",
        gate_error: float | None = None,
        decoder: str = "bposd-paper-fast",
        counts_type_a: bool = True,
        labels: Mapping[str, Any] | None = None,
    ) -> Cell:
        """`share` and `events` multiply the preset's shots and failures. `decoder` is for BP+OSD's codes.
        Without `counts_type_a`, colour codes are spared the paper's joint rule, which is slow at high p."""
        preset = self.preset
        departures = []
        flip = nominal = None
        if rates is None:
            wanted = published_rate or paper_rate(code)
            if (rates := own_map(field_name, code.n)) is not None:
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
            events=events * preset.events,
            counts_type_a=counts_type_a,
            policies=policies,
            max_shots=max(16, round(preset.shots_for(code) * (1 if preset.is_brief else share) * self.scale)),
            labels=labels or {},
            departures=tuple(departures),
        )


def methods(*names: str, seed: int = 0) -> dict[str, Recipe]:
    return {name: Options(method=name, seed=seed) for name in names}


def published_searches(code: CssCode, seed: int) -> dict[str, Recipe]:
    """The paper's search. Its rows at p = 0.005 seem to have had no margin, so those are run both ways."""
    searches = methods("cem", seed=seed)
    if paper_rate(code) == 0.005:
        return {NO_MARGIN: Options(method="cem", margin=0, seed=seed), **searches}
    return searches


def with_paper_rivals(cell: Cell) -> Cell:
    """Adds the rules that the paper's gains are over. On colour codes they turn other qubits than ours do."""
    rivals = methods(*PAPER_RIVALS, seed=cell.seed)
    if turned := published.COLOR_CHECKERBOARDS.get(cell.code.name):
        theirs = replace(cell.code, checkerboard=turned)
        rivals = methods("css", seed=cell.seed)
        rivals |= {f"paper-{name}": baseline_gates(name, theirs, cell.rates) for name in PAPER_RIVALS[1:]}
    return replace(cell, policies={**cell.policies, **rivals})

"""The budgets of the `smoke`, `laptop` and `paper` presets, and where each departs from the paper."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from chameleon_cli.codes.css import CssCode

PAPER_MAPS = 5
PAPER_EVENTS = 500
"""The paper's main table averages 5 maps of each field, and counts 500 Type-A failures in each class."""


def paper_rate(code: CssCode) -> float:
    """Return the mean physical error rate p at which the paper's main table runs a code."""
    return 0.005 if code.family in ("surface", "color") and (code.distance or 0) <= 5 else 0.01


Value = TypeVar("Value")


class RowPlan(NamedTuple):
    """The budget of one row of the main table, which is one code on one field.

    Attributes:
        events: A map stops once every policy has this many Type-A failures in its worse class.
        strict_maps: The number of maps, from the first, that also run our search, all our fixed patterns and
            CDSC. The other maps run only the paper's own policies.
        has_rivals: Whether those other maps run the paper's rivals. If not, they give rates but no advantage.
        left_out: Policies that no map runs.
    """

    events: int
    strict_maps: int = PAPER_MAPS
    has_rivals: bool = True
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Preset:
    """The budget of all the studies.

    Attributes:
        maps: The number of maps of each field, unless a study sets its own.
        events: A class of a cell stops once every policy has this many failures.
        resolved_events: A cell is resolved, and so enters averages, once every policy has this many failures
            in its worse class.
        shots: The maximum shots for each class of a cell, by the code's name or family.
        selection_fraction: The fraction of a cell's shots on which the random search CDSC tries a candidate.
        rates: A raised p for some codes, used wherever a study does not fix p.
        boost: A factor on p, for the studies whose failures would otherwise be too rare to count.
        maps_by_code: A smaller number of maps for some codes.
        stand_ins: For some large codes, the smaller code that is run instead.
        main_table: Budgets by "code, field", or by code. A row without one uses `events` and `shots`.
        chip_scale: A factor on the failures or shots of the studies that do not sample cells, such as those
            under a chip's own noise.
    """

    name: str
    maps: int
    events: int
    resolved_events: int
    shots: Mapping[str, int]
    selection_fraction: float
    rates: Mapping[str, float] = field(default_factory=dict)
    boost: float = 1.0
    maps_by_code: Mapping[str, int] = field(default_factory=dict)
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    main_table: Mapping[str, RowPlan] = field(default_factory=dict)
    chip_scale: float = 1.0

    @property
    def is_smoke(self) -> bool:
        return self.name == "smoke"

    def pick(self, *, smoke: Value, laptop: Value, paper: Value) -> Value:
        """Return the argument that is named after this preset. Studies use this for budgets of their own."""
        return {"smoke": smoke, "laptop": laptop, "paper": paper}[self.name]

    def maps_to_match_paper(self, count: int = PAPER_MAPS) -> int:
        """Return `count`, the number of maps in one of the paper's means. `smoke` keeps its single map."""
        return self.maps if self.is_smoke else count

    def shots_for(self, code: CssCode) -> int:
        """Return the maximum shots for each class of a cell. An unlisted code gets the smallest budget."""
        return self.shots.get(code.name) or self.shots.get(code.family) or min(self.shots.values())


PRESETS = {
    "smoke": Preset(
        name="smoke",
        maps=1,
        events=300,
        resolved_events=30,
        shots={"surface": 25_000, "color": 12_000, "bb": 800},
        selection_fraction=0.1,
        rates={"surface:3": 0.015, "surface:5": 0.02, "color:3": 0.015, "color:5": 0.02, "bb18": 0.025},
        stand_ins={"surface:7": "surface:5", "color:7": "color:5", "bb36": "bb18", "bb72": "bb18"},
        chip_scale=0.02,
    ),
    "laptop": Preset(
        name="laptop",
        maps=3,
        events=500,
        resolved_events=100,
        shots={
            "surface:3": 1_500_000,
            "surface:5": 4_000_000,
            "surface:7": 1_000_000,
            "color:3": 1_200_000,
            "color:5": 3_000_000,
            "bb18": 40_000,
            "bb36": 300_000,
            "bb72": 1_000_000,
            "css": 100_000,
        },
        selection_fraction=0.02,
        boost=3.0,
        maps_by_code={"bb72": 1},
        # Rows with cheap shots run long enough to resolve a small advantage. The costliest give only rates.
        main_table={
            "surface:3": RowPlan(1_000),
            "surface:3, paper-berlin": RowPlan(20_000, strict_maps=2),
            "surface:5": RowPlan(120, strict_maps=2),
            "surface:5, paper-berlin": RowPlan(500, strict_maps=1),
            "surface:5, paper-miami": RowPlan(500, strict_maps=1),
            "surface:7": RowPlan(100, strict_maps=1, left_out=("xy",)),
            "color:3": RowPlan(1_000),
            "color:3, paper-miami": RowPlan(6_000, strict_maps=2),
            "color:5": RowPlan(100, strict_maps=1),
            "bb18": RowPlan(100, strict_maps=2),
            "bb36": RowPlan(24, strict_maps=0, has_rivals=False, left_out=("xy", "cdsc")),
            "bb72": RowPlan(23, strict_maps=0, has_rivals=False, left_out=("xy", "cdsc", "cem")),
        },
    ),
    "paper": Preset(
        name="paper",
        maps=PAPER_MAPS,
        events=PAPER_EVENTS,
        resolved_events=PAPER_EVENTS,
        shots={"surface": 10**9},
        selection_fraction=1e-3,
        chip_scale=10.0,
    ),
}


def patch_stride(preset: Preset) -> int:
    """Return n such that the studies of placements try every nth patch of a chip."""
    return 12 if preset.is_smoke else 1

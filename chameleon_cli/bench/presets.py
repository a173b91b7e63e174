"""How much each preset spends, and where it departs from the paper to afford it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from chameleon_cli.codes.css import CssCode

PAPER_MAPS = 5
PAPER_EVENTS = 500


def paper_rate(code: CssCode) -> float:
    return 0.005 if code.family in ("surface", "color") and (code.distance or 0) <= 5 else 0.01


Value = TypeVar("Value")


class RowPlan(NamedTuple):
    """What one row of the main table may spend.

    Attributes:
        events: A map stops once every policy has so many Type-A failures in its worse class.
        strict_maps: So many maps, from the first, run our search and our stricter policies.
        has_rivals: Whether the other maps run the rules that the paper's gain is over, or give only rates.
        left_out: Policies that no map runs.
    """

    events: int
    strict_maps: int = PAPER_MAPS
    has_rivals: bool = True
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Preset:
    """What the studies may spend.

    Attributes:
        maps, maps_of: The maps of each field, and fewer for some codes, where a study does not say.
        events, shots: A class of a cell stops at so many failures for every policy, or at its code's shots.
        resolved_events: A cell is resolved with so many in the worse class of each policy.
        selection_share: Of a cell's shots, for judging each of CDSC's candidates.
        rates: A raised p for some codes, in every study.
        boost: It multiplies p in the studies whose rates would otherwise be too low to count.
        stand_ins: Smaller codes that replace large ones.
        main_table: Plans by "code, field" or by code. A row without one runs in full.
        chip_share: It scales the failures that are counted under a chip's own noise.
    """

    name: str
    maps: int
    events: int
    resolved_events: int
    shots: Mapping[str, int]
    selection_share: float
    rates: Mapping[str, float] = field(default_factory=dict)
    boost: float = 1.0
    maps_of: Mapping[str, int] = field(default_factory=dict)
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    main_table: Mapping[str, RowPlan] = field(default_factory=dict)
    chip_share: float = 1.0

    @property
    def is_brief(self) -> bool:
        return self.name == "smoke"

    def pick(self, *, smoke: Value, laptop: Value, paper: Value) -> Value:
        """For a budget that is one study's own."""
        return {"smoke": smoke, "laptop": laptop, "paper": paper}[self.name]

    def papers_maps(self, count: int = PAPER_MAPS) -> int:
        """For a figure that is set beside the paper's mean over so many maps."""
        return self.maps if self.is_brief else count

    def shots_for(self, code: CssCode) -> int:
        return self.shots.get(code.name) or self.shots.get(code.family) or min(self.shots.values())


PRESETS = {
    "smoke": Preset(
        name="smoke",
        maps=1,
        events=300,
        resolved_events=30,
        shots={"surface": 25_000, "color": 12_000, "bb": 800},
        selection_share=0.1,
        rates={"surface:3": 0.015, "surface:5": 0.02, "color:3": 0.015, "color:5": 0.02, "bb18": 0.025},
        stand_ins={"surface:7": "surface:5", "color:7": "color:5", "bb36": "bb18", "bb72": "bb18"},
        chip_share=0.02,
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
        selection_share=0.02,
        boost=3.0,
        maps_of={"bb72": 1},
        # A small gain is settled where shots are cheap. Where they are dear, only the rates are.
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
        selection_share=1e-3,
        chip_share=10.0,
    ),
}


def every_nth_patch(preset: Preset) -> int:
    return 12 if preset.is_brief else 1
